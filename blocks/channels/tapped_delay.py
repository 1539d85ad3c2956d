"""A MIMO channel, convolved in time."""

import math

import numpy as np

from linksim.arrays import Array
from linksim.engine.block import Setup, Tiled, state
from linksim.engine.jit import Call, inline, kernel, wide_vectors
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
    past: Array = state()
    tick: int = state(0)
    tick_rate_hz: float = state()

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return filter_shapes(self.taps, inputs[0])

    def start(self, setup: Setup) -> None:
        memory = (self.taps.shape[-1] - 1) * self.spacing
        self.past = np.zeros((setup.drops, memory, *setup.shapes[0]), np.complex128)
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
        taps, self.past = taps.astype(y.dtype, copy=False), self.past.astype(y.dtype, copy=False)
        tape.note(_convolve, taps, knot, clock, self.spacing, self.past, Items(x), Items(y))
        return y


@kernel
def _convolve(call: Call) -> None:
    """Works on short blocks, with each sender's samples in a row of their own.

    `taps` has the axes (knot, receiver, transmitter, tap), and `clock` the ticks since the first
    knot. Unless `knot` is 0, they lie so many ticks apart.
    """
    wide_vectors()
    taps, knot, clock, spacing, past, x, y = call[0]
    receivers, senders, memory = y.shape[1], x.shape[1], len(past)
    row, given, made = memory + _BLOCK, x.ravel(), y.ravel()
    rows, sums = np.zeros(senders * row, y.dtype), np.empty((2, _BLOCK), y.dtype)
    gains, starts, terms = _nonzero_terms(taps, clock[0] // max(knot, 1) * (knot > 0), spacing, row)
    for sender in range(senders):
        _copy(past.ravel(), sender, senders, rows, sender * row, 1, memory)
    first = 0
    while first < len(x):
        count, offset = min(_BLOCK, len(x) - first), clock[0] % max(knot, 1)
        if knot:
            count = min(count, knot - offset)
            if first and not offset:
                gains, starts, terms = _nonzero_terms(taps, clock[0] // knot, spacing, row)
        for sender in range(senders):
            _copy(given, first * senders + sender, senders, rows, sender * row + memory, 1, count)
        for receiver in range(receivers):
            for end in range(len(gains)):
                _sum(
                    gains[end, receiver], starts[receiver], terms[receiver], rows, count, sums[end]
                )
            for t in range(count * (knot > 0)):
                sums[0, t] += (offset + t) / knot * (sums[1, t] - sums[0, t])
            _copy(sums[0], 0, 1, made, first * receivers + receiver, receivers, count)
        for sender in range(senders):
            _copy(rows, sender * row + count, 1, rows, sender * row, 1, memory)
        first, clock[0] = first + count, clock[0] + count
    for sender in range(senders):
        _copy(rows, sender * row, 1, past.ravel(), sender, senders, memory)


@inline
def _nonzero_terms(taps: Array, knot: int, spacing: int, row: int) -> tuple[Array, Array, Array]:
    """For each receiver: its taps that are not zero, at that knot and any next one, where each
    reads, and how many they are."""
    ends = taps[knot : knot + 2]
    _, receivers, senders, length = taps.shape
    gains = np.empty((len(ends), receivers, senders * length), taps.dtype)
    starts, terms = np.empty((receivers, senders * length), np.int64), np.zeros(receivers, np.int64)
    for receiver in range(receivers):
        for sender in range(senders):
            for tap in range(length):
                if ends[0, receiver, sender, tap] != 0 or ends[-1, receiver, sender, tap] != 0:
                    for end in range(len(ends)):
                        gains[end, receiver, terms[receiver]] = ends[end, receiver, sender, tap]
                    starts[receiver, terms[receiver]] = sender * row + (length - 1 - tap) * spacing
                    terms[receiver] += 1
    return gains, starts, terms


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
def _sum(gains: Array, starts: Array, terms: int, rows: Array, count: int, sums: Array) -> None:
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
        store(sums, t, a + turned(aj))
        store(sums, t + 4, b + turned(bj))
        store(sums, t + 8, c + turned(cj))
