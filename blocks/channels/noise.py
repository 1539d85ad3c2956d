"""Thermal noise."""

import math

from linksim.arrays import Array
from linksim.engine.block import Block, Setup, parameter, state


class Awgn(Block):
    """Adds white circular Gaussian noise."""

    power: float = parameter(0.0, "for each antenna, over the whole simulated band", ge=0)
    spread: float = state()

    def start(self, setup: Setup) -> None:
        self.spread = math.sqrt(self.power)

    def step(self, x: Array, noise: Array, y: Array) -> None:
        for antenna in range(len(y)):
            y[antenna] = x[antenna] + self.spread * noise[antenna]
