"""Symbol grids: where they come from, and how they are spread over antennas."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from linksim.arrays import Array
from linksim.engine.block import Block, Setup, parameter, state
from linksim.engine.jit import kernel, wide_vectors
from linksim.engine.pace import Pace
from linksim.engine.random import Stream
from linksim.engine.signals import Kind, Shape
from linksim.network.band import Band

from .constellation import constellation
from .qam import Qam, as_qam

GRID = Kind.GRID


class GridSource(Block, kw_only=False):
    """The base of blocks that start a stream of symbols."""

    inputs = {}
    outputs = {"symbols": GRID}
    band: Band

    def output_pace(self, given: Pace) -> Pace:
        return self.band.pace


def _qam_or_none(given: Any) -> Qam | None:
    return None if isinstance(given, str) and given.lower() == "gaussian" else as_qam(given)


class RandomSymbols(GridSource, kw_only=False):
    """→ independent symbols (stream, subcarrier) of unit mean energy: QAM, or "gaussian"."""

    modulation: Annotated[Any, BeforeValidator(_qam_or_none)]
    streams: int = parameter(1, ge=1)
    random: Stream = state()

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [(self.streams, self.band.subcarriers)]

    def start(self, setup: Setup) -> None:
        self.random = setup.random

    def process(self, items: int) -> Array:
        if not self.modulation:
            return self.random.normal(items, *self.shapes()[0])
        octets = np.ascontiguousarray(self.random.octets(items, *self.shapes()[0]))
        symbols = np.empty(octets.shape, np.complex128)
        _look_up(constellation(self.modulation.bits_per_symbol), octets.ravel(), symbols.ravel())
        return symbols


@kernel
def _look_up(points: Array, octets: Array, symbols: Array) -> None:
    mask = np.uint8(len(points) - 1)
    for i in range(len(octets)):
        symbols[i] = points[octets[i] & mask]


class KnownSymbols(GridSource):
    """Plays a grid (drop, symbol, stream, subcarrier) once."""

    grid: np.ndarray
    played: int = state(0)

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [self.grid.shape[2:]]

    def process(self, items: int) -> Array:
        self.played += items
        return self.grid[:, self.played - items : self.played]


class Lag(Block):
    """Holds a grid back by whole symbols, to meet the same symbols behind a receiver."""

    inputs = outputs = {"symbols": GRID}
    symbols: int

    @property
    def hold_items(self) -> int:
        return self.symbols

    def process(self, symbols: Array) -> Array:
        return symbols


class Precoder(Block):
    """x = W s on every subcarrier. It sends nothing while it is `muted`."""

    inputs = outputs = {"symbols": GRID}
    antennas: int
    weights: Array = state()
    muted: bool = state(False)

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [(self.antennas, inputs[0][1])]

    def start(self, setup: Setup) -> None:
        self.weights = np.zeros((setup.drops, self.antennas, *setup.shapes[0]), np.complex128)

    def load(self, precoder: Array) -> None:
        """Takes W as (drop, subcarrier, antenna, stream)."""
        self.weights[:] = np.moveaxis(precoder, 1, -1)

    def process(self, symbols: Array) -> Array:
        shape = (*symbols.shape[:2], self.antennas, symbols.shape[-1])
        if self.muted:
            return np.zeros(shape, np.complex128)
        spread = np.empty(shape, np.complex128)
        _spread(self.weights, np.ascontiguousarray(symbols), spread)
        return spread


@kernel
def _spread(weights: Array, symbols: Array, spread: Array) -> None:
    wide_vectors()
    for drop, symbol, antenna in np.ndindex(spread.shape[:3]):
        out, w, s = spread[drop, symbol, antenna], weights[drop, antenna], symbols[drop, symbol]
        for n in range(len(out)):
            out[n] = w[0, n] * s[0, n]
        for stream in range(1, len(s)):
            for n in range(len(out)):
                out[n] += w[stream, n] * s[stream, n]
