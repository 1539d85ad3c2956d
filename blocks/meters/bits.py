"""Meters that count wrong bits."""

import numpy as np

from linksim.arrays import Array
from linksim.engine.block import Setup, state
from linksim.engine.jit import inline, kernel, wide_vectors
from linksim.engine.signals import Kind, Shape
from linksim.measure.readings import Count, Readings

from ..modem.equaliser import compact
from .base import SymbolMeter, same_shapes


class BerMeter(SymbolMeter):
    """decided bits, sent bits → `read()`: the share of wrong bits as (drop, stream).

    `errors` and `bits` hold the counts, and behind a `Decoder`, `block_errors` and `blocks` too.
    In a link it gives `ber`, and then `bler`.
    """

    inputs = {"decided": Kind.BITS, "sent": Kind.BITS}
    metric: str = "ber"
    errors: Array = state()
    bits: int = state(0)
    block_errors: Array = state()
    blocks: int = state(0)

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return same_shapes(*inputs)

    def start(self, setup: Setup) -> None:
        self.errors, self.block_errors = np.zeros((2, setup.drops, setup.shapes[0][0]), np.int64)

    def process(self, decided: Array, sent: Array) -> None:
        if decided.ndim == 4:  # an item is a whole block
            wrong = np.count_nonzero(decided != sent, axis=3)
            self.errors += wrong.sum(axis=1)
            self.block_errors += np.count_nonzero(wrong, axis=1)
            self.blocks += decided.shape[1]
            self.bits += decided.shape[1] * decided.shape[3]
            return
        counted = self._counted(*decided.shape[1::2])
        wrong = decided != self._late(sent)
        if not counted.all():
            wrong &= counted[:, None, :, None]
        for row in np.ndindex(self.errors.shape):
            self.errors[row] += np.count_nonzero(wrong[row[0], :, row[1]])
        self.bits += int(counted.sum()) * decided.shape[-1]

    def read(self) -> Array:
        self._require(self.bits)
        return self.errors / self.bits

    def readings(self) -> Readings:
        self._require(self.bits)
        counts = {self.metric: Count(self.errors, np.full(self.errors.shape, self.bits))}
        if self.blocks:
            counts["bler"] = Count(self.block_errors, np.full(self.errors.shape, self.blocks))
        return Readings(metrics=counts)


class BitMeter(SymbolMeter):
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

    def process(self, equalised: Array, gain: Array, sent: Array) -> None:
        drops, symbols, users, subcarriers = equalised.shape
        tally = self.tallies.setdefault(self.design, np.zeros((drops, users, 2), np.int64))
        equalised, sent = np.ascontiguousarray(equalised), np.ascontiguousarray(self._late(sent))
        counted = self._counted(symbols, subcarriers)
        _decide(equalised, compact(gain), sent, counted, self.active, self.bits, tally)

    def count(self, design: int = 0) -> Count:
        errors, symbols = np.moveaxis(self.tallies[design], -1, 0)
        return Count(errors, self.bits * symbols)


@inline
def _gray_label(value: float, scale: float, levels: int) -> np.int32:
    """The Gray code of the nearest level along one axis."""
    level = np.int32(min(max(value * scale + levels / 2, 0.0), levels - 0.5))
    return level ^ (level >> 1)


@kernel
def _decide(
    z: Array, gain: Array, sent: Array, counted: Array, active: Array, bits: int, tally: Array
) -> None:
    wide_vectors()
    along, across = 1 << ((bits + 1) // 2), 1 << (bits // 2)
    scale = np.sqrt((along**2 + across**2 - 2) / 3) / 2
    for drop, symbol, user in np.ndindex(z.shape[:3]):
        got, s, used = z[drop, symbol, user], sent[drop, symbol, user], counted[symbol]
        g, sends = gain[drop, min(symbol, gain.shape[1] - 1), user], active[drop, user]
        errors = symbols = 0
        for n in range(len(got)):
            i = _gray_label(got[n].real, scale, along) ^ _gray_label(s[n].real, scale, along)
            q = _gray_label(got[n].imag, scale, across) ^ _gray_label(s[n].imag, scale, across)
            pairs = (i | q << 4) - ((i | q << 4) >> 1 & 0x55)  # counts the ones, two bits at a time
            fours = (pairs & 0x33) + (pairs >> 2 & 0x33)
            carried = used[n] & (sends[n] | (g[n].real != 0) | (g[n].imag != 0))
            errors += carried * ((fours & 15) + (fours >> 4))
            symbols += carried
        tally[drop, user, 0] += errors
        tally[drop, user, 1] += symbols
