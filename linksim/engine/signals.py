"""What a wire carries."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from linksim.engine.pace import EVERY_TICK, Pace

Shape = tuple[int, ...]


class Kind(Enum):
    """The type of a port. A chunk on a wire has the axes (drop, item, *the item's shape)."""

    SAMPLES = "samples"  # an item is one complex sample for each antenna
    GRID = "symbol grid"  # an item is one symbol time: complex values by (stream, subcarrier)
    POWERS = "power grid"  # as a symbol grid, but real
    BITS = "bits"  # one bit to a byte
    SOFT_BITS = "soft bits"  # ln(P(0) / P(1))

    @property
    def dtype(self) -> type:
        real = {Kind.POWERS: np.float64, Kind.BITS: np.uint8, Kind.SOFT_BITS: np.float32}
        return real.get(self, np.complex128)


@dataclass(frozen=True)
class Signal:
    """A wire's kind, the shape of one item, and when its items start."""

    kind: Kind
    shape: Shape
    pace: Pace = EVERY_TICK

    @property
    def period(self) -> float:
        """The ticks that an item lasts, on average if they differ."""
        return self.pace.mean if self.pace.extra else self.pace.ticks

    def __str__(self) -> str:
        return f"{self.kind.value} of shape {self.shape} every {self.pace}"


def samples(antennas: int = 1) -> Signal:
    """One complex sample for each antenna at every tick."""
    return Signal(Kind.SAMPLES, (antennas,))
