"""Meters that count wrong bits."""

import math
from functools import lru_cache

import numpy as np

from linksim.arrays import Array
from linksim.engine.block import Setup, Tiled, parameter, state
from linksim.engine.jit import Call, inline, kernel, lean_kernel, wide_vectors
from linksim.engine.kernel_arrays import flat_as
from linksim.engine.signals import Kind, Shape
from linksim.engine.tiles import Chunk, Items, Tape, steady, values
from linksim.measure.readings import Count, Readings

from .base import SymbolMeter, same_shapes


class BerMeter(SymbolMeter, Tiled):
    """Counts wrong bits, and behind a `Decoder` wrong blocks too.

    In a link it gives the metric `ber`, and behind a `Decoder` also `bler`.

    Ports:
        - In: `decided` and `sent`, bits (stream, subcarrier, bit) or payloads (stream, bit).

    Attributes:
        errors: The wrong bits so far, as (drop, stream).
        bits: The bits compared so far, in each stream of each drop.
        block_errors: Behind a `Decoder`, the blocks with a wrong bit, as (drop, stream).
        blocks: Behind a `Decoder`, the blocks compared so far, in each stream of each drop.

    Examples:
        QPSK at an Es/N0 of 0 dB has a bit error rate of Q(1) = 0.159:

        >>> from linksim import Band, Graph, Simulation, blocks
        >>> band, qam, graph = Band(64, 48, 16), blocks.Qam(4), Graph()
        >>> bits = graph.add("bits", blocks.RandomBits(band, qam))
        >>> x = graph.add("x", blocks.Modulator(band), graph.add("symbols", qam, bits))
        >>> z = graph.add("z", blocks.Demodulator(band), graph.add("y", blocks.Awgn(0, band), x))
        >>> decided = graph.add("decided", blocks.Demapper(qam), z)
        >>> _ = graph.add("ber", blocks.BerMeter(), decided, bits)
        >>> simulation = Simulation(graph)
        >>> simulation.run(1000 * band.symbol_ticks)
        >>> simulation["ber"].bits, simulation["ber"].read().round(2).tolist()
        (96000, [[0.16]])
    """

    inputs = {"decided": Kind.BITS, "sent": Kind.BITS}
    metric: str = parameter("ber", "The name under which a link reports the bit error rate.")
    errors: Array = state()
    bits: int = state(0)
    block_errors: Array = state()
    blocks: int = state(0)

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return same_shapes(*inputs)

    def start(self, setup: Setup) -> None:
        self.errors, self.block_errors = np.zeros((2, setup.drops, setup.shapes[0][0]), np.int64)

    def tile(self, tape: Tape, decided: Chunk, sent: Chunk) -> None:
        if len(decided.shape) == 4:  # an item is a whole block
            wrong = np.count_nonzero(values(decided) != values(sent), axis=3)
            self.errors += wrong.sum(axis=1)
            self.block_errors += np.count_nonzero(wrong, axis=1)
            self.blocks += decided.shape[1]
            self.bits += decided.shape[1] * decided.shape[3]
            return
        counted = self._counted(*decided.shape[1::2])
        tape.note(_compare, *map(Items, (decided, self._late(sent), counted[None])), self.errors)
        self.bits += int(counted.sum()) * decided.shape[-1]

    def read(self) -> Array:
        """The share of wrong bits, as (drop, stream)."""
        self._require(self.bits)
        return self.errors / self.bits

    def readings(self) -> Readings:
        self._require(self.bits)
        counts = {self.metric: Count(self.errors, np.full(self.errors.shape, self.bits))}
        if self.blocks:
            counts["bler"] = Count(self.block_errors, np.full(self.errors.shape, self.blocks))
        return Readings(metrics=counts)


class BitMeter(SymbolMeter, Tiled):
    """Decides on the nearest Gray QAM point, and counts its bits that differ from the sent ones.

    A subcarrier with no gain carries no bits, unless it is `active`: then they were sent into a
    blocked channel, and the receiver's guesses count.
    """

    inputs = {"equalised": Kind.GRID, "gain": Kind.GRID, "sent": Kind.GRID}
    bits: int
    tallies: dict[int, Array] = state({})
    active: Array = state()
    """(drop, user, subcarrier): where data is sent."""

    def start(self, setup: Setup) -> None:
        self.active = np.zeros((setup.drops, *setup.shapes[0]), bool)

    def tile(self, tape: Tape, equalised: Chunk, gain: Chunk, sent: Chunk) -> None:
        drops, symbols, users, subcarriers = equalised.shape
        tally = self.tallies.setdefault(self.design, np.zeros((drops, users, 2), np.int64))
        compared = (Items(equalised), steady(gain), Items(self._late(sent)))
        counted = Items(self._counted(symbols, subcarriers)[None])
        work = (tape.work(subcarriers, kind) for kind in (np.uint16, np.bool_))
        tape.note(
            _decide, *compared, counted, self.active, *_axes(self.bits, subcarriers), tally, *work
        )

    def count(self, design: int = 0) -> Count:
        errors, symbols = np.moveaxis(self.tallies[design], -1, 0)
        return Count(errors, self.bits * symbols)


@lru_cache(maxsize=16)
def _axes(bits: int, subcarriers: int) -> tuple[Array, float]:
    """The levels of I and of Q in turn, and the factor that puts them 1 apart."""
    along, across = 2.0 ** ((bits + 1) // 2), 2.0 ** (bits // 2)
    return np.tile([[along, across]], subcarriers), math.sqrt((along**2 + across**2 - 2) / 3) / 2


@inline
def _level(value: float, scale: float, levels: float) -> np.int32:
    """The number of the nearest level along one axis."""
    return np.int32(min(max(value * scale + levels / 2, 0.0), levels - 0.5))


@lean_kernel
def _decide(call: Call) -> None:
    """In passes over numbers of one size each, which fill the vector lanes."""
    wide_vectors()
    z, gain, sent, counted, active, levels, scale, tally, pairs, live = call[0]
    count, unlike = z.shape[2], flat_as(pairs, np.uint8)
    for row in range(len(z) * z.shape[1]):
        user, symbol = row // len(z), row % len(z)
        got, s = flat_as(z[symbol, user], None), flat_as(sent[symbol, user], None)
        g, sends, used = (
            gain[min(symbol, len(gain) - 1), user * count :],
            active[user],
            counted[symbol],
        )
        for n in range(count * (symbol < len(gain))):
            live[n] = sends[n] | (g[n].real != 0) | (g[n].imag != 0)
        for i in range(len(got)):
            unlike[i] = _level(got[i], scale, levels[i]) ^ _level(s[i], scale, levels[i])
        errors = symbols = np.int32(0)
        for n in range(count):
            # Gray's code is linear, so this is where the two labels differ, in I and in Q.
            wrong = np.uint16(pairs[n] ^ pairs[n] >> 1 & 0x0F0F)
            twos = np.uint16(wrong - (wrong >> 1 & 0x0505))  # counts the ones, two bits at a time
            fours = np.uint16((twos & 0x0303) + (twos >> 2 & 0x0303))
            carried = np.uint16(used[n] & live[n])
            errors = np.int32(errors + np.uint16(carried * ((fours & 15) + (fours >> 8))))
            symbols = np.int32(symbols + carried)
        tally[user, 0] += errors
        tally[user, 1] += symbols


@kernel
def _compare(call: Call) -> None:
    wide_vectors()
    decided, sent, counted, errors = call[0]
    bits = decided.shape[3]
    for symbol, stream in np.ndindex(decided.shape[:2]):
        got, wanted, wrong = decided[symbol, stream].ravel(), sent[symbol, stream].ravel(), 0
        for i in range(len(got)):
            wrong += got[i] != wanted[i]
        for n in range(counted.shape[1]):
            for i in range(n * bits, (n + (not counted[symbol, n])) * bits):
                wrong -= got[i] != wanted[i]
        errors[stream] += wrong
