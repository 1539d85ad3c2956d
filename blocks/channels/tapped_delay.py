"""A MIMO channel, convolved in time."""

import math

import numpy as np

from linksim.arrays import Array
from linksim.engine.block import Setup, Tiled, state, state_fields
from linksim.engine.jit import Call, inline, lean_kernel, wide_vectors
from linksim.engine.kernel_arrays import flat
from linksim.engine.quads import filled, load, move, partwise, store, turned
from linksim.engine.signals import Shape
from linksim.engine.tiles import Chunk, Items, Tape, values
from linksim.network.hop import Motion

from ..filters import filter_shapes

_BLOCK = 144
# Between knots the fastest ray turns this far, so a straight line is off by under −85 dB.
_KNOT_RADIANS = 0.02
# Of all the knots and drops that are worked on at once.
_MOST_TAPS = 2**20


class TappedDelayLine(Tiled):
    """y[t] = Σ_l H_l(t) x[t − l·spacing], with taps as (drop, receiver, transmitter, tap).

    With `motion`, the taps are computed at fixed knots in time and joined by straight lines.
    """

    taps: np.ndarray
    spacing: int = 1
    motion: Motion | None = None
    rows: Array = state()
    terms: tuple[Array, Array, Array] | None = state()
    tick: int = state(0)
    tick_rate_hz: float = state()

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return filter_shapes(self.taps, inputs[0])

    def start(self, setup: Setup) -> None:
        memory = (self.taps.shape[-1] - 1) * self.spacing
        self.rows = np.zeros((setup.drops, *setup.shapes[0], memory + _BLOCK), np.complex128)
        self.tick_rate_hz = setup.sample_rate_hz

    @property
    def _knot(self) -> int:
        """The ticks from one knot to the next; 0 at rest."""
        if self.motion is None:
            return 0
        fastest_hz = max(self.motion.top_doppler_hz, 1e-9)
        return max(math.floor(_KNOT_RADIANS * self.tick_rate_hz / (2 * np.pi * fastest_hz)), 1)

    def tile(self, tape: Tape, x: Chunk) -> Chunk:
        ticks, knot, first, taps = x.shape[1], self._knot, self.tick, self.taps[:, None]
        if self.motion is not None:
            numbers = np.arange(first // knot, (first + ticks - 1) // knot + 2)
            if len(numbers) > max(_MOST_TAPS // taps.size, 3):
                halves = np.array_split(values(x), 2, axis=1)
                return np.concatenate([values(self.tile(tape, half)) for half in halves], axis=1)
            taps = np.stack([self.motion.taps_at(k * knot / self.tick_rate_hz) for k in numbers], 1)
        self.tick += ticks
        y = tape.pending(ticks, taps.shape[2])
        clock = np.full((tape.drops, 1), first % max(knot, 1))
        if self.terms is None or self.motion is not None or "taps" in state_fields(type(self)):
            self.terms = _nonzero_terms(taps.astype(y.dtype, copy=False), self.spacing)
        self.rows, sums = self.rows.astype(y.dtype, copy=False), tape.work(2 * _BLOCK, y.dtype)
        tape.note(_convolve, *self.terms, knot, clock, self.rows, sums, Items(x), Items(y))
        return y


def _nonzero_terms(taps: Array, spacing: int) -> tuple[Array, Array, Array]:
    """From (drop, knot, receiver, sender, tap): the gains (drop, knot, receiver, term), where in
    the rows each term reads, and how many terms of each receiver are not always zero. Those come
    first."""
    senders, length = taps.shape[3:]
    memory, gains = (length - 1) * spacing, taps.reshape(*taps.shape[:3], -1)
    starts = np.arange(senders)[:, None] * (memory + _BLOCK) + memory - np.arange(length) * spacing
    used = gains.any(axis=1)
    order = np.argsort(~used, axis=-1, kind="stable")
    return np.take_along_axis(gains, order[:, None], -1), starts.ravel()[order], used.sum(axis=-1)


@lean_kernel
def _convolve(call: Call) -> None:
    """Works on short blocks, with each sender's past and present samples in a row of their own.

    `clock` holds the ticks since the first knot. Unless `knot` is 0, they lie so many ticks apart.
    """
    wide_vectors()
    gains, starts, terms, knot, clock, rows, sums, x, y = call[0]
    receivers, (senders, row), given, made = y.shape[1], rows.shape, flat(x), flat(y)
    lines, memory, first = flat(rows), row - _BLOCK, 0
    while first < len(x):
        count, before, offset = min(_BLOCK, len(x) - first), 0, 0
        if knot:
            before, offset = clock[0] // knot, clock[0] % knot
            count = min(count, knot - offset)
        for sender in range(senders):
            _copy(given, first * senders + sender, senders, lines, sender * row + memory, 1, count)
        for out in range(receivers):
            for end in range(2 if knot else 1):
                _sum(gains[before + end, out], starts[out], terms[out], lines, count, sums, end)
            for t in range(count * (knot > 0)):
                sums[t] += (offset + t) / knot * (sums[_BLOCK + t] - sums[t])
            _copy(sums, 0, 1, made, first * receivers + out, receivers, count)
        for sender in range(senders):
            for at in range(sender * row, sender * row + memory):
                move(lines, at + count, lines, at)
        first, clock[0] = first + count, clock[0] + count


@inline
def _copy(
    source: Array, start: int, step: int, target: Array, at: int, stride: int, count: int
) -> None:
    if step == stride == 1:
        for t in range(count):
            target[np.uint64(at + t)] = source[np.uint64(start + t)]
        return
    for t in range(0, count - 3, 4):
        for k in range(4):
            move(source, start + step * (t + k), target, at + stride * (t + k))
    for t in range(count & -4, count):
        move(source, start + step * t, target, at + stride * t)


@inline
def _sum(
    gains: Array, starts: Array, terms: int, rows: Array, count: int, sums: Array, half: int
) -> None:
    """Twelve outputs at a time, whose sums by the gains' real and imaginary parts just fit the
    registers."""
    zero = filled(rows.real.dtype.type(0))
    for t in range(0, count, 12):
        a = b = c = aj = bj = cj = zero
        for k in range(terms):
            real, imag, at = filled(gains[k].real), filled(gains[k].imag), starts[k] + t
            x = load(rows, at)
            a, aj = a + partwise(x, real), aj + partwise(x, imag)
            x = load(rows, at + 4)
            b, bj = b + partwise(x, real), bj + partwise(x, imag)
            x = load(rows, at + 8)
            c, cj = c + partwise(x, real), cj + partwise(x, imag)
        store(sums, half * _BLOCK + t, a + turned(aj))
        store(sums, half * _BLOCK + t + 4, b + turned(bj))
        store(sums, half * _BLOCK + t + 8, c + turned(cj))
