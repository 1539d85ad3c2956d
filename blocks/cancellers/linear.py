"""The paper's canceller, and none at all."""

import numpy as np

from linksim.arrays import Array
from linksim.engine.block import Setup, parameter, state
from linksim.engine.lanes import in_lanes
from linksim.engine.plugin_bases import Canceller, canceller

from ..filters import FilterState, filter_sample, load_weights
from .fitting import check_unknowns, fit_filter


@canceller("least-squares")
class LeastSquares(FilterState, Canceller):
    """The paper's canceller: fits a filter to the self-interference channel, and subtracts.

        cleaned[t] = received[t] − Σ_l Ĥ[l] · sent[t − l]

    `fit` chooses the taps Ĥ that leave the least power over the training, and they stay until the
    next one. With one tap, these are the paper's (5) `E:CE` and (8) `E:yp`.

    Ports:
        - In: `sent`, samples (transmit antenna), and `received`, samples (receive antenna).
        - Out: `cleaned`, samples (receive antenna).

    Examples:
        It learns a channel of two taps, and then leaves nothing:

        >>> import numpy as np
        >>> from linksim import Graph, Simulation, blocks
        >>> graph = Graph()
        >>> x = graph.add("x", blocks.Playback(np.random.default_rng(1).normal(size=40)))
        >>> y = graph.add("y", blocks.Fir([0.5, 0.25]), x)
        >>> left = graph.add("left", blocks.LeastSquares(taps=2), x, y)
        >>> simulation = Simulation(graph, probes=["x", "y", "left"])
        >>> simulation.run(20)
        >>> sent, received = (simulation.probes[name].values for name in "xy")
        >>> simulation["left"].fit(sent, received[:, 1:])
        >>> simulation["left"].linear_taps().real.round(6).ravel().tolist()
        [0.5, 0.25]
        >>> simulation.run(20)
        >>> print(abs(simulation.probes["left"].values[:, 20:]).max() < 1e-9)
        True
    """

    taps: int = parameter(
        1,
        "The number of taps, one tick apart, for each pair of antennas. A link's default follows "
        "`pico.leak_taps`.",
        ge=1,
        le=1024,
    )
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

    @in_lanes
    def step(self, sent: Array, received: Array, cleaned: Array) -> None:
        filter_sample(self, sent, cleaned)
        for antenna in range(len(cleaned)):
            cleaned[antenna] = received[antenna] - cleaned[antenna]


@canceller("none")
class NoCanceller(Canceller):
    """Leaves the self-interference in, as the baseline for the other cancellers.

        cleaned[t] = received[t]

    Ports:
        - In: `sent`, samples (transmit antenna), and `received`, samples (receive antenna).
        - Out: `cleaned`, samples (receive antenna).

    Examples:
        >>> from linksim import Graph, Simulation, blocks
        >>> graph = Graph()
        >>> sent = graph.add("sent", blocks.Playback([1, 2]))
        >>> cleaned = graph.add("cleaned", blocks.NoCanceller(), sent, sent)
        >>> simulation = Simulation(graph, probes=["cleaned"])
        >>> simulation.run(2)
        >>> simulation.probes["cleaned"].values.real.ravel().tolist()
        [1.0, 2.0]
    """

    def linear_taps(self) -> Array:
        return np.zeros((1, 1, 1, 1))

    @in_lanes
    def step(self, sent: Array, received: Array, cleaned: Array) -> None:
        for antenna in range(len(cleaned)):
            cleaned[antenna] = received[antenna]
