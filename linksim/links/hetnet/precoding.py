"""From a drop to a scheme's designs: sounding, the scheme itself, and a check of what it gave."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from linksim.arrays import Array, power
from linksim.errors import warn
from linksim.links.hetnet.doubting import with_doubt
from linksim.links.hetnet.keys import CellSettings
from linksim.links.hetnet.sounding import known_channels
from linksim.network.design import Cell, Design
from linksim.network.drop import Channels, Drop
from linksim.registry import lookup
from linksim.theory.macro import zero_forcing
from linksim.theory.reception import missed_share, reception
from linksim.units import from_db
from linksim.user_code import calling, shaped


@dataclass
class Designer:
    scenario: CellSettings
    drop: Drop
    seen_through: Callable[[Channels], Channels] = lambda known: known
    """What the station's own hardware makes of the channels, if it allows for that."""
    _first: dict[str, Sequence[Design]] = field(default_factory=dict)
    _fixed: set[str] = field(default_factory=set)

    def designs(self, scheme: str, time_s: float = 0.0) -> Sequence[Design]:
        """The designs that take effect at a time, made from channels of `knowledge.age_ms`."""
        if time_s and scheme not in self._fixed:
            return self._made(scheme, time_s)
        if scheme not in self._first:
            self._first[scheme] = self._made(scheme, 0.0)
        return self._first[scheme]

    def fix(self, scheme: str, designs: Sequence[Design]) -> None:
        """Has these stand for the scheme's, at all times."""
        self._first[scheme] = designs
        self._fixed.add(scheme)

    def is_fixed(self, scheme: str) -> bool:
        return scheme in self._fixed

    def cell(self, time_s: float = 0.0) -> Cell:
        return self._cell(time_s) if time_s else self._first_cell

    def _made(self, scheme: str, time_s: float) -> Sequence[Design]:
        cell = self.cell(time_s)
        function = lookup("scheme", scheme)
        with calling("scheme", function):
            made = function(cell)
            designs = [made] if isinstance(made, Design) else made
            if not isinstance(designs, Sequence) or not all(isinstance(d, Design) for d in designs):
                raise ValueError("it must return a Design, or a list of them")
            shares = [design.share for design in designs]
            if not (abs(sum(shares) - 1) < 1e-9 and min(shares) > 0):
                raise ValueError(f"its designs' shares {shares} must be above 0 and sum to 1")
            return [self._checked(design, cell) for design in designs]

    @cached_property
    def _first_cell(self) -> Cell:
        return self._cell(0.0)

    def _cell(self, time_s: float) -> Cell:
        drop = self.drop.at(time_s - self.scenario.knowledge.age_ms / 1000)
        usual = zero_forcing(drop)
        sounded: list[Channels] = []

        def sound(macro: Array) -> Channels:
            if sounded and np.array_equal(macro, usual):
                return sounded[0]
            known = known_channels(self.scenario, drop, macro, f"{time_s:.9f}")
            if self.scenario.knowledge.robust:
                known = with_doubt(self.scenario, self.drop, macro, known, time_s)
            known = self.seen_through(known)
            sounded.extend([known] if macro is usual else [])
            return known

        return Cell(drop, usual, sound)

    def _checked(self, design: Design, cell: Cell) -> Design:
        pico, (drops, subcarriers, _, streams) = self.scenario.pico, cell.macro.shape
        shapes = {
            "macro": cell.macro.shape,
            "data": (drops, subcarriers, pico.tx_antennas, pico.users),
            "forwarding": (
                drops,
                pico.tx_antennas,
                pico.rx_antennas,
                None if cell.radio.band.is_ofdm else 1,
            ),
            "subtracted": (drops, subcarriers, pico.users, streams),
        }
        arrays: dict = {
            name: shaped(name, getattr(design, name), shape, complex)
            for name, shape in shapes.items()
            if getattr(design, name) is not None or name in ("macro", "data")
        }
        for name, array in arrays.items():
            if not np.isfinite(array).all():
                raise ValueError(f"its {name} holds NaN or infinity")
        if power(arrays["data"]).sum(axis=(1, 2, 3)).max() > 1.01 * cell.radio.pico_power:
            warn("a scheme's data precoders take more than pico.power_dbm")
        if design.decoders is not None:
            arrays["decoders"] = (
                shaped("decoders", design.decoders, (drops, pico.users), float) != 0
            )
            if streams > 1 or design.subtracted is not None:
                raise ValueError("its decoders need macro.users = 1, and no subtracted beside them")
        if "forwarding" in arrays:
            arrays["forwarding"] = arrays["forwarding"] * np.sqrt(from_db(pico.forward_gain_db))
        return self.as_decoded(replace(design, **arrays), cell)

    def as_decoded(self, design: Design, cell: Cell) -> Design:
        """An ideal code stands or falls by the true SINR, whatever the station believed."""
        if design.decoders is None or cell.radio.macro_code:
            return design
        true = reception(self.seen_through(cell.drop.channels(design.macro)), design, cell.radio)
        decodable = missed_share(true.macro_sinr, cell.radio) == 0
        return replace(design, decoders=design.decoders & decodable)
