"""Meters that count wrong bits."""

import numpy as np

from linksim.arrays import Array
from linksim.engine.block import Setup, Tiled, parameter, state
from linksim.engine.jit import Call, inline, kernel, wide_vectors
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
        tape.note(_decide, *compared, counted, self.active, self.bits, tally)

    def count(self, design: int = 0) -> Count:
        errors, symbols = np.moveaxis(self.tallies[design], -1, 0)
        return Count(errors, self.bits * symbols)


@inline
def _gray_label(value: float, scale: float, levels: int) -> np.int32:
    """The Gray code of the nearest level along one axis."""
    level = np.int32(min(max(value * scale + levels / 2, 0.0), levels - 0.5))
    return level ^ (level >> 1)


@kernel
def _decide(call: Call) -> None:
    wide_vectors()
    z, gain, sent, counted, active, bits, tally = call[0]
    along, across = 1 << ((bits + 1) // 2), 1 << (bits // 2)
    scale = np.sqrt((along**2 + across**2 - 2) / 3) / 2
    for symbol, user in np.ndindex(z.shape[:2]):
        got, s, used = z[symbol, user], sent[symbol, user], counted[symbol]
        g, sends = gain[min(symbol, len(gain) - 1), user * len(got) :], active[user]
        errors = symbols = 0
        for n in range(len(got)):
            i = _gray_label(got[n].real, scale, along) ^ _gray_label(s[n].real, scale, along)
            q = _gray_label(got[n].imag, scale, across) ^ _gray_label(s[n].imag, scale, across)
            pairs = (i | q << 4) - ((i | q << 4) >> 1 & 0x55)  # counts the ones, two bits at a time
            fours = (pairs & 0x33) + (pairs >> 2 & 0x33)
            carried = used[n] & (sends[n] | (g[n].real != 0) | (g[n].imag != 0))
            errors += carried * ((fours & 15) + (fours >> 4))
            symbols += carried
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
