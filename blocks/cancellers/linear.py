"""The paper's canceller, and none at all."""

import numpy as np

from linksim.arrays import Array
from linksim.engine.block import Setup, parameter, state
from linksim.engine.plugin_bases import Canceller, canceller

from ..filters import FilterState, filter_sample, load_weights
from .fitting import check_unknowns, fit_filter


@canceller("least-squares")
class LeastSquares(FilterState, Canceller):
    """The paper's canceller of Eqs. (5) and (8): fits a filter to the leak, and subtracts."""

    taps: int = parameter(1, "taps of the estimate; in a link, pico.leak_taps", ge=1, le=1024)
    estimate: Array = state()

    @property
    def memory_samples(self) -> int:
        return self.taps - 1

    def start(self, setup: Setup) -> None:
        (sending,), (listening,) = setup.shapes
        check_unknowns(self.taps, sending)
        self.start_filter(setup.drops, listening, sending, self.taps)
        room = self.weights.shape[-1] // sending
        self.estimate = np.zeros((setup.drops, listening, sending, room), np.complex128)

    def fit(self, sent: Array, received: Array) -> None:
        self.estimate[..., : self.taps] = fit_filter(sent, received, self.taps)
        load_weights(self.weights, self.linear_taps())

    def linear_taps(self) -> Array:
        return self.estimate[..., : self.taps].copy()

    def step(self, sent: Array, received: Array, cleaned: Array) -> None:
        filter_sample(self, sent, cleaned)
        for antenna in range(len(cleaned)):
            cleaned[antenna] = received[antenna] - cleaned[antenna]


@canceller("none")
class NoCanceller(Canceller):
    """Leaves the leak in."""

    def linear_taps(self) -> Array:
        return np.zeros((1, 1, 1, 1))

    def step(self, sent: Array, received: Array, cleaned: Array) -> None:
        for antenna in range(len(cleaned)):
            cleaned[antenna] = received[antenna]
