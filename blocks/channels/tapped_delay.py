"""A MIMO channel, convolved in time."""

import math

import numpy as np

from linksim.arrays import Array
from linksim.engine.block import Block, Setup, state
from linksim.engine.jit import inline, kernel, wide_vectors
from linksim.engine.signals import Shape
from linksim.network.drop import Motion

from ..basic import filter_shapes

_BLOCK = 256
# Between knots the fastest ray turns this far, so a straight line is off by under −85 dB.
_KNOT_RADIANS = 0.02


class TappedDelayLine(Block):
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

    def process(self, x: Array) -> Array:
        if self.motion is None:
            y = self._filtered(self.taps, x)
            self._remember(x)
            return y
        fastest_hz = max(self.motion.top_doppler_hz, 1e-9)
        knot = max(math.floor(_KNOT_RADIANS * self.tick_rate_hz / (2 * np.pi * fastest_hz)), 1)
        cuts = range(knot - self.tick % knot, x.shape[1], knot)
        pieces, after = [], self.motion.taps_at(self.tick // knot * knot / self.tick_rate_hz)
        for piece in np.split(x, cuts, axis=1):
            number, offset = divmod(self.tick, knot)
            before, after = after, self.motion.taps_at((number + 1) * knot / self.tick_rate_hz)
            progress = (offset + np.arange(piece.shape[1]))[:, None] / knot
            drift = self._filtered(after - before, piece)
            pieces.append(self._filtered(before, piece) + progress * drift)
            self._remember(piece)
        return np.concatenate(pieces, axis=1)

    def _filtered(self, taps: Array, x: Array) -> Array:
        y = np.empty((*x.shape[:2], taps.shape[1]), np.complex128)
        taps = np.ascontiguousarray(taps, np.complex128)
        _convolve(taps, self.spacing, self.past, np.ascontiguousarray(x), y)
        return y

    def _remember(self, x: Array) -> None:
        kept = x[:, max(x.shape[1] - self.past.shape[1], 0) :]
        self.past = np.concatenate([self.past[:, kept.shape[1] :], kept], axis=1)
        self.tick += x.shape[1]


@kernel
def _convolve(taps: Array, spacing: int, past: Array, x: Array, y: Array) -> None:
    """Works on short blocks with real and imaginary parts apart, which the compiler vectorises."""
    wide_vectors()
    drops, receivers, senders, _ = taps.shape
    memory = past.shape[1]
    row = memory + _BLOCK
    real, imag = np.zeros(senders * row), np.zeros(senders * row)
    sum_real, sum_imag = np.empty(_BLOCK), np.empty(_BLOCK)
    for drop in range(len(x)):
        gains, starts, terms = _nonzero_terms(taps[drop % drops], spacing, row)
        for sender in range(senders):
            _split(past[drop], sender, real[sender * row :], imag[sender * row :])
        for first in range(0, x.shape[1], _BLOCK):
            block, out = x[drop, first : first + _BLOCK], y[drop, first : first + _BLOCK]
            count = len(block)
            for sender in range(senders):
                _split(block, sender, real[sender * row + memory :], imag[sender * row + memory :])
            for receiver in range(receivers):
                for t in range(count):
                    sum_real[t] = sum_imag[t] = 0.0
                for k in range(0, terms[receiver], 4):
                    four = gains[receiver, k : k + 4], starts[receiver, k : k + 4]
                    _add_four(four[0], four[1], real, imag, sum_real[:count], sum_imag)
                for t in range(count):
                    out[t, receiver] = complex(sum_real[t], sum_imag[t])
            for sender in range(senders):
                for t in range(sender * row, sender * row + memory):
                    real[t], imag[t] = real[t + count], imag[t + count]


@inline
def _nonzero_terms(taps: Array, spacing: int, row: int) -> tuple[Array, Array, Array]:
    """For each receiver: its taps that are not zero, where each reads, and how many they are."""
    receivers, senders, length = taps.shape
    gains = np.zeros((receivers, senders * length + 3), np.complex128)
    starts, terms = np.zeros(gains.shape, np.uint64), np.zeros(receivers, np.int64)
    for receiver, sender, tap in np.ndindex(taps.shape):
        if taps[receiver, sender, tap] != 0:
            gains[receiver, terms[receiver]] = taps[receiver, sender, tap]
            starts[receiver, terms[receiver]] = sender * row + (length - 1 - tap) * spacing
            terms[receiver] += 1
    return gains, starts, terms


@inline
def _split(samples: Array, antenna: int, real: Array, imag: Array) -> None:
    for t in range(len(samples)):
        real[t], imag[t] = samples[t, antenna].real, samples[t, antenna].imag


@inline
def _add_four(
    gains: Array, starts: Array, real: Array, imag: Array, sum_real: Array, sum_imag: Array
) -> None:
    """Four taps to a pass, so that the sums are loaded and stored a quarter as often."""
    g0, g1, g2, g3 = gains[0], gains[1], gains[2], gains[3]
    s0, s1, s2, s3 = starts[0], starts[1], starts[2], starts[3]
    for t in range(np.uint64(len(sum_real))):
        total = complex(sum_real[t], sum_imag[t])
        total += g0 * complex(real[s0 + t], imag[s0 + t])
        total += g1 * complex(real[s1 + t], imag[s1 + t])
        total += g2 * complex(real[s2 + t], imag[s2 + t])
        total += g3 * complex(real[s3 + t], imag[s3 + t])
        sum_real[t], sum_imag[t] = total.real, total.imag
