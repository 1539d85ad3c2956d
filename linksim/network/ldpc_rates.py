"""NR's MCS and CQI tables for link adaptation, with the AWGN curves of our LDPC decoder."""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Literal

import numpy as np

from linksim.arrays import Array
from linksim.network.adaptation import Cqi, Rates
from linksim.network.model_tables import data_rows
from linksim.network.nr_rates import code_blocks, cqi_table, mcs_table, quantised_payload_bits

# Of the decoder behind the curves.
LDPC_ITERATIONS = 20
# Above this code rate, deep fades cost the code more than the information that they take. The slope
# is from `scripts/calibrate_cqi.py --unevenness`.
EVEN_RATE, UNEVENNESS_SLOPE = 0.5, 0.45

# A receiver need not decode a block above this code rate: 3GPP TS 38.214, clause 5.1.3.
HIGHEST_RATE = 0.95


@dataclass(frozen=True)
class LdpcRate(Cqi):
    @property
    def unevenness(self) -> float:
        return UNEVENNESS_SLOPE * max(self.code_rate - EVEN_RATE, 0)

    def payloads(self, elements: Array) -> Array:
        return self._sizes(elements)[0]

    def code_blocks(self, elements: Array) -> tuple[Array, Array]:
        _, count, size = self._sizes(elements)
        return count, size

    def measured(self) -> Array:
        rows = data_rows("ldpc_curves.csv")
        own = (rows[:, 0] == self.bits_per_symbol) & (rows[:, 1] == 1024 * self.code_rate)
        return rows[own, 2:]

    def _sizes(self, elements: Array) -> Array:
        counts, places = np.unique(np.ravel(elements), return_inverse=True)
        sizes = np.array([_sizes(self, int(count)) for count in counts], int).reshape(-1, 3)
        return sizes[places].T.reshape(3, *np.shape(elements))


@lru_cache(maxsize=2**14)
def _sizes(rate: LdpcRate, elements: int) -> tuple[int, int, int]:
    """The payload, its code blocks, and the bits of each with its CRC. No payload may fit."""
    if elements * rate.efficiency < 24:
        return 0, 1, 0
    payload = quantised_payload_bits(elements * rate.efficiency, rate.code_rate)
    count, size = code_blocks(payload, rate.code_rate)
    fits = count * size <= HIGHEST_RATE * elements * rate.bits_per_symbol
    return (payload, count, size) if fits else (0, 1, 0)


@cache
def ldpc_rates(kind: Literal["mcs", "cqi"], table: int) -> Rates:
    """An MCS has the index that is one above its own, since 0 stands for sending nothing."""
    entries = (mcs_table if kind == "mcs" else cqi_table)(table).values()
    return {n: LdpcRate(n, e.bits_per_symbol, e.code_rate) for n, e in enumerate(entries, 1)}
