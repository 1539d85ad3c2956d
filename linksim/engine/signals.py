"""What a wire carries."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

Shape = tuple[int, ...]


class Kind(Enum):
    """The type of a port. A chunk on a wire has the axes (drop, item, *the item's shape)."""

    SAMPLES = "samples"  # an item is one complex sample for each antenna
    GRID = "symbol grid"  # an item is one symbol time: complex values by (stream, subcarrier)
    LABELS = "symbol labels"  # as a grid, with each symbol's bits packed into a byte
    BITS = "bits"  # one bit to a byte
    SOFT_BITS = "soft bits"  # ln(P(0) / P(1))

    @property
    def dtype(self) -> type:
        if self is Kind.SOFT_BITS:
            return np.float32
        return np.uint8 if self in (Kind.LABELS, Kind.BITS) else np.complex128


@dataclass(frozen=True)
class Signal:
    """A wire's kind, the shape of one item, and the ticks that an item lasts."""

    kind: Kind
    shape: Shape
    period: int = 1

    def __str__(self) -> str:
        return f"{self.kind.value} of shape {self.shape} every {self.period} ticks"


def samples(antennas: int = 1) -> Signal:
    """One complex sample for each antenna at every tick."""
    return Signal(Kind.SAMPLES, (antennas,))
