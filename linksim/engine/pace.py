"""When the items on a wire start."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction


@dataclass(frozen=True)
class Pace:
    """An item lasts so many `beats` of `ticks`. The first beat of `every` lasts `extra` more.

    These are NR's symbols at 5 MHz, of which the 1st, the 8th, ... have a longer prefix:

    >>> symbols = Pace(548, extra=4, every=7)
    >>> symbols.start(1), symbols.start(14), symbols.begun(552), symbols.begun(553)
    (552, 7680, 1, 2)
    """

    ticks: int = 1
    extra: int = 0
    every: int = 1
    beats: int = 1

    def start(self, item: int) -> int:
        """The tick at which that item starts, counted from 0."""
        beats = item * self.beats
        return beats * self.ticks - (-beats // self.every) * self.extra

    def begun(self, tick: int) -> int:
        """How many items start before that tick."""
        if not self.extra:
            return -(-tick // (self.ticks * self.beats))
        cycles, rest = divmod(tick - 1, self.every * self.ticks + self.extra)
        beats = cycles * self.every + 1 + max(rest - self.extra, 0) // self.ticks
        return -(-beats // self.beats)

    def ended(self, tick: int) -> int:
        """How many items are whole at that tick."""
        return self.begun(tick + 1) - 1

    def until(self, now: int, items: int) -> int:
        """The ticks from now until so many further items have passed."""
        return self.start(self.begun(now) + items) - now

    @property
    def mean(self) -> float:
        return self.beats * (self.ticks + self.extra / self.every)

    @property
    def cycle(self) -> int:
        """The ticks after which its lengths repeat."""
        return self.start(self.every // math.gcd(self.every, self.beats))

    def times(self, factor: Fraction | int) -> "Pace":
        """Of items that are so many times as long. Raises `ValueError` if those are not whole."""
        length = Fraction((self.beats if self.extra else self.ticks) * factor)
        if length.denominator != 1:
            raise ValueError(f"items of {self} cannot be made {factor} times as long")
        return replace(self, beats=int(length)) if self.extra else Pace(int(length))

    def shared_with(self, other: "Pace") -> "Pace":
        """Of the shortest groups that hold whole items of both."""
        if not (self.extra or other.extra):
            return Pace(math.lcm(self.ticks, other.ticks))
        return replace(self if self.extra else other, beats=math.lcm(self.beats, other.beats))

    def __str__(self) -> str:
        return f"{self.mean:g} ticks on average" if self.extra else f"{self.ticks} ticks"


EVERY_TICK = Pace()
