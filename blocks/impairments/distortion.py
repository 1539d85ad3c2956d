"""The paper's model of all hardware flaws."""

import math

from linksim.arrays import Array
from linksim.engine.block import Block, parameter


class Distortion(Block):
    """Adds Gaussian noise whose variance is μ times the input's power, sample by sample.

    This is z_x of `E:receivesignal` and z_y of `E:distorted-y`. As the noise is circular,
    x·noise is distributed like |x|·noise.
    """

    level: float = parameter(0.0, "μ, as a ratio of powers", ge=0)

    def step(self, x: Array, noise: Array, y: Array) -> None:
        for antenna in range(len(y)):
            y[antenna] = x[antenna] + math.sqrt(self.level) * x[antenna] * noise[antenna]
