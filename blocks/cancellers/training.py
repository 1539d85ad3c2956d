"""What a full-duplex station sends to learn its self-interference, and its limiter."""

import math

import numpy as np

from linksim.arrays import Array
from linksim.engine.block import Block, Setup, Tiled, state
from linksim.engine.lanes import anywhere, in_lanes, squared, where
from linksim.engine.tiles import Chunk, Tape, values
from linksim.measure.readings import Readings

_LATCH_SAMPLES = 256


def orthogonal_pilots(antennas: int, taps: int, repeats: int, prefix: int) -> Array:
    """(sample, antenna) of unit total power: the paper's unitary C, for a channel of several taps.

    Each antenna sends a Zadoff-Chu sequence, shifted by `taps` from its neighbour's, so that
    all antennas at all those lags are orthogonal. `prefix` samples lead in cyclically.
    """
    length = antennas * taps
    k = (np.arange(-prefix, repeats * length)[:, None] - taps * np.arange(antennas)) % length
    return np.exp(-1j * np.pi * k * (k + length % 2) / length) / math.sqrt(antennas)


class PilotSwitch(Tiled):
    """Passes its input on, except while it has pilots to `send` in its place."""

    waiting: Array = state()

    def start(self, setup: Setup) -> None:
        self.waiting = np.zeros((1, 0, *setup.shapes[0]))

    def send(self, samples: Array) -> None:
        """Takes (drop or 1, sample, antenna)."""
        self.waiting = samples

    def tile(self, tape: Tape, x: Chunk) -> Chunk:
        count = min(self.waiting.shape[1], x.shape[1])
        if not count:
            return x
        y = values(x).copy() if count < x.shape[1] else np.empty(x.shape, np.complex128)
        y[:, :count], self.waiting = self.waiting[:, :count], self.waiting[:, count:]
        return y


class Saturation(Block):
    """Limits each antenna's power, which keeps an unstable loop finite, and notes an oscillation.

    That is a sample beyond `runaway_power`, or a loop that has latched at a lower limit: it is
    there most of the time, where a stable one gets there only at its peaks.
    """

    most_power: float
    runaway_power: float
    oscillated: bool = state(False)
    limited_share: float = state(0.0)

    def readings(self) -> Readings:
        return Readings(metrics={"oscillating": np.array(self.oscillated)})

    @in_lanes
    def step(self, x: Array, y: Array) -> None:
        peak = 0.0
        for antenna in range(len(y)):
            y[antenna], peak = x[antenna], max(peak, squared(x[antenna]))
        limited = peak > self.most_power
        counts = limited | (self.limited_share > 1e-3)
        if anywhere(counts):
            for antenna in range(len(y)):
                y[antenna] *= math.sqrt(self.most_power / max(squared(x[antenna]), self.most_power))
            change = (where(limited, 1.0, 0.0) - self.limited_share) / _LATCH_SAMPLES
            self.limited_share += where(counts, change, 0.0)
            self.oscillated |= limited & (peak > self.runaway_power) | (self.limited_share > 0.5)
