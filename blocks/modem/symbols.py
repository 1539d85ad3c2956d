"""Symbol grids: where they come from, and how they are spread over antennas."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from linksim.arrays import Array
from linksim.engine.block import Block, Setup, Tiled, parameter, state
from linksim.engine.jit import Call, lean_kernel, wide_vectors
from linksim.engine.kernel_arrays import flat_as
from linksim.engine.pace import Pace
from linksim.engine.random import Stream, next_words
from linksim.engine.signals import Kind, Shape
from linksim.engine.tiles import Chunk, Items, Tape
from linksim.network.band import Band

from .constellation import constellation
from .qam import Qam, as_qam

GRID = Kind.GRID


class GridSource(Block, kw_only=False):
    """The base of blocks that start a stream of symbols."""

    inputs = {}
    outputs = {"symbols": GRID}
    band: Band = parameter(..., "The band, which sets the subcarriers and the length of a symbol.")

    def output_pace(self, given: Pace) -> Pace:
        return self.band.pace


def _qam_or_none(given: Any) -> Qam | None:
    return None if isinstance(given, str) and given.lower() == "gaussian" else as_qam(given)


class RandomSymbols(GridSource, Tiled, kw_only=False):
    """A source of independent data symbols of unit mean energy, for a link that needs no bits.

    Ports:
        - Out: symbols (stream, subcarrier), once every symbol.

    Examples:
        The points of 16-QAM have the energies 2, 10 and 18, over their mean of 10:

        >>> from linksim import Band, Graph, Simulation, blocks
        >>> band, graph = Band(64, 48, 16), Graph()
        >>> symbols = graph.add("s", blocks.RandomSymbols(band, "16qam", streams=2))
        >>> simulation = Simulation(graph, probes=["s"])
        >>> simulation.run(3 * band.symbol_ticks)
        >>> grid = simulation.probes["s"].values  # (drop, symbol, stream, subcarrier)
        >>> grid.shape, sorted(set((abs(grid) ** 2).round(6).ravel().tolist()))
        ((1, 3, 2, 48), [0.2, 1.0, 1.8])
    """

    modulation: Annotated[Any, BeforeValidator(_qam_or_none)] = parameter(
        ...,
        'The constellation: a `Qam`, its order or its name, or "gaussian" for circular Gaussian '
        "symbols.",
    )
    streams: int = parameter(1, "The number of spatial streams.", ge=1)
    random: Stream = state()

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [(self.streams, self.band.subcarriers)]

    def start(self, setup: Setup) -> None:
        self.random = setup.random

    def tile(self, tape: Tape, items: int) -> Chunk:
        shape = (self.streams, self.band.subcarriers)
        if not self.modulation:
            return self.random._normal_on(tape, items, *shape)
        symbols, words = tape.pending(items, *shape), -(-math.prod(shape) // 8)
        points = constellation(self.modulation.bits_per_symbol).astype(symbols.dtype)[None]
        cursor, work = self.random._cursor(items * words), tape.work(words, np.uint64)
        tape.note(_pick, cursor, points, Items(symbols, flat=True), work)
        return symbols


@lean_kernel
def _pick(call: Call) -> None:
    """By the bytes that `Stream.octets` gives."""
    wide_vectors()
    cursor, points, symbols, words = call[0]
    octets, mask = flat_as(words, np.uint8), np.uint8(len(points) - 1)
    for item in range(len(symbols)):
        next_words(cursor, words)
        for i in range(symbols.shape[1]):
            symbols[item, i] = points[octets[i] & mask]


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


class Precoder(Tiled):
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

    def tile(self, tape: Tape, symbols: Chunk) -> Chunk:
        spread = tape.pending(symbols.shape[1], self.antennas, symbols.shape[-1])
        weights = self.weights.astype(spread.dtype, copy=False)
        tape.note(
            _spread, 0 * weights[:1] if self.muted else weights, Items(symbols), Items(spread)
        )
        return spread


@lean_kernel
def _spread(call: Call) -> None:
    wide_vectors()
    weights, symbols, spread = call[0]
    for symbol in range(len(spread)):
        for antenna in range(len(weights)):
            out, w, s = spread[symbol, antenna], weights[antenna], symbols[symbol]
            for n in range(len(out)):
                out[n] = w[0, n] * s[0, n]
            for stream in range(1, len(s)):
                for n in range(len(out)):
                    out[n] += w[stream, n] * s[stream, n]
