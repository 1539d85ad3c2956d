"""What a design has to know of the codes: that of its own users, and the macro station's."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from linksim.arrays import Array
from linksim.network.adaptation import CQI_TABLE, Cqi, Rates
from linksim.network.information import effective_db
from linksim.network.schedule import SubframeFormat

# The share of the macro station's blocks that a design may expect a user to miss.
MACRO_BLER = 1e-3
# Of the lowest CQI and the highest.
LEAST_RATE, MOST_RATE = 0.15, 5.55


@dataclass(frozen=True)
class Throughput:
    """How the link picks and sends its users' transport blocks."""

    subframe: SubframeFormat
    target_bler: float = 0.1
    cqi: int | None = None
    """Its index in the table, if it is fixed."""
    table: Rates = field(default_factory=lambda: CQI_TABLE, hash=False)

    @property
    def orders(self) -> list[int]:
        """The sizes of the constellations in use."""
        entries = [self.table[self.cqi]] if self.cqi else self.table.values()
        return sorted({2**entry.bits_per_symbol for entry in entries})


@dataclass(frozen=True)
class MacroCode:
    """One turbo-coded block on all data elements of each subframe, at `rate` bits in each."""

    rate: float
    subframe: SubframeFormat

    @cached_property
    def entry(self) -> Cqi:
        """It has the modulation and the error curves of the nearest CQI."""
        nearest = min(CQI_TABLE.values(), key=lambda entry: abs(entry.efficiency - self.rate))
        return replace(nearest, code_rate=self.rate / nearest.bits_per_symbol)

    @cached_property
    def elements(self) -> Array:
        """On each subcarrier."""
        return self.subframe.data_mask.sum(axis=0)

    @property
    def payload_bits(self) -> int:
        return int(self.entry.payloads(self.elements.sum()))

    def flat_db(self, sinr: Array) -> Array:
        """The effective SINR of (..., subcarrier)."""
        return effective_db(self.entry.bits_per_symbol, *np.broadcast_arrays(sinr, self.elements))

    def error_rate(self, flat_db: Array) -> Array:
        return self.entry.error_rate(flat_db, np.full(flat_db.shape, self.elements.sum()))

    @cached_property
    def needed_db(self) -> float:
        """The effective SINR at which `MACRO_BLER` holds."""
        tried = np.arange(-15, 35, 0.01)
        return float(tried[np.argmax(self.error_rate(tried) <= MACRO_BLER)])
