"""What a wire carries."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from linksim.engine.pace import EVERY_TICK, Pace

Shape = tuple[int, ...]


class Kind(Enum):
    """What a port carries. `Graph.add` joins only ports of the same kind.

    A chunk on a wire has the axes (drop, item, ...), and an item is one tick or one symbol.

    Examples:
        A block that takes symbols and gives their powers:

        >>> from linksim import Band, Block, Graph, Kind, blocks
        >>> class Energy(Block):
        ...     inputs = {"symbols": Kind.GRID}
        ...     outputs = {"energy": Kind.POWERS}
        ...     def process(self, symbols):
        ...         return abs(symbols) ** 2
        >>> graph = Graph()
        >>> symbols = graph.add("symbols", blocks.RandomSymbols(Band(64, 48, 16), "qpsk"))
        >>> print(graph.add("energy", Energy(), symbols).signal)
        power grid of shape (1, 48) every 80 ticks
    """

    SAMPLES = "samples"
    """One complex amplitude for each antenna, every tick."""
    GRID = "symbol grid"
    """Complex values by (stream or antenna, subcarrier), every symbol. A channel has both axes."""
    POWERS = "power grid"
    """As `GRID`, but real and linear: noise powers or SINRs."""
    BITS = "bits"
    """One bit to a byte: (stream, subcarrier, bit) every symbol, or (stream, bit) for a payload."""
    SOFT_BITS = "soft bits"
    """Log-likelihood ratios ln(P(0) / P(1)), with the axes of `BITS`."""

    @property
    def dtype(self) -> type:
        """The NumPy type of its arrays."""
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
