"""What the pico station sends to learn its leak, and the guard against oscillation."""

import math

import numpy as np

from linksim.arrays import Array
from linksim.engine.block import Block, Setup, state


def orthogonal_pilots(antennas: int, taps: int, repeats: int, prefix: int) -> Array:
    """(sample, antenna) of unit total power: the paper's unitary C, for a leak of several taps.

    Each antenna sends a Zadoff-Chu sequence, shifted by `taps` from its neighbour's, so that
    all antennas at all those lags are orthogonal. `prefix` samples lead in cyclically.
    """
    length = antennas * taps
    k = (np.arange(-prefix, repeats * length)[:, None] - taps * np.arange(antennas)) % length
    return np.exp(-1j * np.pi * k * (k + length % 2) / length) / math.sqrt(antennas)


class PilotSwitch(Block):
    """Passes its input on, except while it has pilots to `send` in its place."""

    waiting: Array = state()

    def start(self, setup: Setup) -> None:
        self.waiting = np.zeros((1, 0, *setup.shapes[0]))

    def send(self, samples: Array) -> None:
        """Takes (drop or 1, sample, antenna)."""
        self.waiting = samples

    def process(self, x: Array) -> Array:
        count = min(self.waiting.shape[1], x.shape[1])
        if not count:
            return x
        y = x.copy()
        y[:, :count], self.waiting = self.waiting[:, :count], self.waiting[:, count:]
        return y


class Saturation(Block):
    """Limits each antenna's power, and notes that it had to. It keeps an unstable loop finite."""

    most_power: float
    reached: bool = state(False)

    def step(self, x: Array, y: Array) -> None:
        for antenna in range(len(y)):
            y[antenna] = x[antenna]
            strength = x[antenna].real ** 2 + x[antenna].imag ** 2
            if strength > self.most_power:
                y[antenna] *= math.sqrt(self.most_power / strength)
                self.reached = True
