"""The paper's model of all hardware flaws."""

import math

from linksim.arrays import Array
from linksim.engine.block import Block, Setup, parameter, state
from linksim.engine.lanes import in_lanes


class Distortion(Block):
    """Adds Gaussian noise whose variance is μ times the input's power, sample by sample.

    This is z_x of the paper's Eq. (1) and z_y of Eq. (2). As the noise is circular,
    x·noise is distributed like |x|·noise.
    """

    level: float = parameter(0.0, "μ, as a ratio of powers over the whole simulated band", ge=0)
    spread: float = state()

    def start(self, setup: Setup) -> None:
        self.spread = math.sqrt(self.level)

    @in_lanes
    def step(self, x: Array, noise: Array, y: Array) -> None:
        for antenna in range(len(y)):
            y[antenna] = x[antenna] + self.spread * x[antenna] * noise[antenna]
