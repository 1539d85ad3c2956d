"""The link's timetable: what each symbol of a subframe is for, and which design it uses."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Literal

import numpy as np

from linksim.arrays import Array
from linksim.engine.pace import Pace
from linksim.errors import InputError
from linksim.network.band import Band

PHASE_PILOT_SPACING = 25
# The second reference symbol by the slot's length: TS 38.211, table 6.4.1.1.3-3, type A, pos1.
_SECOND_REFERENCE = {8: 7, 9: 7, 10: 9, 11: 9, 12: 9, 13: 11, 14: 11}


@dataclass(frozen=True)
class SubframeFormat:
    """What each symbol of a subframe is for: a training, time to settle, the body, and a tail.

    The blocks of one link share a format, so that they agree on where pilots and data lie. Only the
    body's data is measured. Settling and the tail let filters and loops fill and empty, and are not
    counted as air time. Positions count symbols from 0, at the subframe's start.

    Examples:
        One training symbol comes before a body of 14, of which 12 carry data on 300 subcarriers:

        >>> from linksim import Band, SubframeFormat
        >>> subframe = SubframeFormat(Band(512, 300, 36), symbols=14, pilots=True, training=1)
        >>> subframe.length, subframe.pilot_symbols, int(subframe.data_mask.sum())
        (15, [4, 11], 3600)
    """

    band: Band
    """The numerology of its symbols."""
    symbols: int = 14
    """Symbols in the body, pilots included."""
    pilots: bool | Literal["type-1"] = False
    """With True, two symbols of the body are all pilots: the 4th and 11th of 14, as in LTE's
    uplink. With "type-1" they are the 3rd and the 12th, and hold NR's demodulation reference
    signals."""
    phase_pilots: bool = False
    """With `pilots`, every 25th subcarrier is one too, and gives each symbol's common phase."""
    training: int = 0
    """Symbols in which a full-duplex station learns its self-interference."""
    settle: int = 0
    """Symbols between the training and the body."""
    lag: int = 0
    """Whole symbols by which the link delays the signal, besides the band's own pulses."""
    _received: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.band, Band):
            raise InputError(f"a SubframeFormat takes a Band first, not {self.band!r:.40}")
        if self.pilots not in (False, True, "type-1"):
            raise InputError(f'SubframeFormat.pilots = {self.pilots!r}: should be True or "type-1"')
        if self.is_type_1 and (self.phase_pilots or not self.band.is_nr or self.subcarriers % 12):
            raise InputError(
                'SubframeFormat.pilots = "type-1" needs a Band.nr, and goes without phase_pilots'
            )
        least = {"symbols": 3 if self.pilots else 1, "training": 0, "settle": 0, "lag": 0}
        for name, bound in least.items():
            if not (isinstance(value := getattr(self, name), Integral) and int(value) >= bound):
                raise InputError(
                    f"SubframeFormat.{name} = {value!r}: should be a whole number, at least {bound}"
                )

    @property
    def is_type_1(self) -> bool:
        """Whether its pilots are NR's demodulation reference signals."""
        return self.pilots == "type-1"

    @property
    def subcarriers(self) -> int:
        """How many subcarriers the band uses."""
        return self.band.subcarriers

    @property
    def lead(self) -> int:
        """Symbols from the training's end to the body, as it is sent."""
        return self.settle + self.band.lag_symbols

    @property
    def tail(self) -> int:
        """How many symbols after it was sent the body is received."""
        return self.lag + self.band.lag_symbols

    @property
    def first(self) -> int:
        """The position of the body's first symbol."""
        return self.training + self.lead + self._received * self.tail

    @property
    def length(self) -> int:
        """All its symbols, from the training to the tail."""
        return self.training + self.lead + self.symbols + self.tail

    @property
    def pace(self) -> Pace:
        """When the subframes start: `pace.start(n)` is the ticks that the first n take."""
        return self.band.pace.times(self.length)

    @property
    def ticks(self) -> int:
        """Length of the first subframe in ticks. Where they differ, as in NR, it is the longest."""
        return self.band.pace.start(self.length)

    @cached_property
    def as_received(self) -> "SubframeFormat":
        """The subframe behind the demodulator, where its body comes last."""
        return replace(self, _received=True)

    @property
    def body(self) -> slice:
        """The positions of the body's symbols, as a slice."""
        return slice(self.first, self.first + self.symbols)

    @property
    def pilot_symbols(self) -> list[int]:
        """The positions of the two pilot symbols, or an empty list without pilots."""
        if self.is_type_1 and self.symbols in _SECOND_REFERENCE:
            return [self.first + 2, self.first + _SECOND_REFERENCE[self.symbols]]
        quarters = (1, 3) if self.pilots else ()
        return [self.first + self.symbols * quarter // 4 for quarter in quarters]

    @cached_property
    def pilot_mask(self) -> Array:
        """True where an element of the grid is kept for pilots, as (symbol, subcarrier)."""
        mask = np.zeros((self.length, self.subcarriers), bool)
        if self.pilots and self.phase_pilots and self.subcarriers > 1:
            first = min(PHASE_PILOT_SPACING, self.subcarriers) // 2
            mask[self.body, first::PHASE_PILOT_SPACING] = True
        mask[self.pilot_symbols] = True
        return mask

    @cached_property
    def data_mask(self) -> Array:
        """True where an element carries data and is measured, as (symbol, subcarrier)."""
        mask = ~self.pilot_mask
        mask[: self.body.start] = mask[self.body.stop :] = False
        return mask


@dataclass(frozen=True)
class Subframe:
    """One subframe's place in a run."""

    design: int
    """Which of the scheme's designs it uses."""
    symbols: int
    """Of its body. Only a run's last subframe can be short."""
    middle_s: float
    designed_s: float
    """When its precoders took effect."""
    trains: bool = True
    """If not, its training symbols pass unused, and are no air time."""


@dataclass(frozen=True)
class Schedule:
    """A drop's subframes, dealt out among a scheme's designs by their shares."""

    format: SubframeFormat
    symbols: int
    shares: tuple[float, ...] = (1.0,)
    refresh_s: float = math.inf
    coherence_s: float = 0.0
    """For how long one training holds."""

    @property
    def symbol_s(self) -> float:
        return self.format.band.symbol_s

    @property
    def training_period(self) -> int:
        """In subframes."""
        spare = self.coherence_s / self.symbol_s - self.format.training
        return max(int(spare // self.format.symbols), 1)

    @property
    def air_time_s(self) -> float:
        """Of one subframe, with its pilots, its prefixes and its share of a training."""
        return (self.format.training / self.training_period + self.format.symbols) * self.symbol_s

    def __iter__(self) -> Iterator[Subframe]:
        each, owed = self.format, np.zeros(len(self.shares))
        designed_s, refreshes = 0.0, 0
        for number, done in enumerate(range(0, self.symbols, each.symbols)):
            owed += self.shares
            design = int(np.argmax(owed))
            owed[design] -= 1
            start_s = number * each.length * self.symbol_s
            if start_s // self.refresh_s > refreshes:
                designed_s, refreshes = start_s, int(start_s // self.refresh_s)
            symbols = min(each.symbols, self.symbols - done)
            middle_s = start_s + (each.first + each.lag + symbols / 2) * self.symbol_s
            yield Subframe(design, symbols, middle_s, designed_s, not number % self.training_period)

    def check(self) -> None:
        """Refuses a run that is too short to measure each design."""
        symbols = [0] * len(self.shares)
        for subframe in self:
            symbols[subframe.design] += subframe.symbols
            if min(symbols) >= 2:
                return
        rarest, body = min(self.shares), self.format.symbols
        enough = math.ceil(1 / rarest) * math.ceil(2 / body) * body
        raise InputError(
            f"waveform.symbols = {self.symbols} is too few for a scheme that alternates between "
            f"subframes of {body} symbols, and gives one design a share of {rarest:g}, as "
            f"macro.blank_share does: raise it to {enough}, or lower waveform.subframe_symbols"
        )
