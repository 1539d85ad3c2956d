"""Thermal noise."""

import math

from linksim.arrays import Array
from linksim.engine.block import Block, Setup, parameter, state
from linksim.engine.random import Stream


class Awgn(Block):
    """Adds white circular Gaussian noise."""

    power: float = parameter(0.0, "for each antenna, over the whole simulated band", ge=0)
    random: Stream = state()

    def start(self, setup: Setup) -> None:
        self.random = setup.random

    def process(self, x: Array) -> Array:
        return self.random.added_to(x, math.sqrt(self.power))
