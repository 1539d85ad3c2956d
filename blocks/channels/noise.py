"""Thermal noise."""

import math

from linksim.arrays import Array
from linksim.engine.block import Block, parameter


class Awgn(Block):
    """Adds white circular Gaussian noise."""

    power: float = parameter(0.0, "for each antenna, over the whole simulated band", ge=0)

    def step(self, x: Array, noise: Array, y: Array) -> None:
        for antenna in range(len(y)):
            y[antenna] = x[antenna] + math.sqrt(self.power) * noise[antenna]
