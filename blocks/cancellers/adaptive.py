"""A canceller that follows a changing self-interference channel."""

import numpy as np

from linksim.arrays import Array, power
from linksim.engine.block import Setup, parameter, state
from linksim.engine.lanes import in_lanes, squared, where
from linksim.engine.plugin_bases import Canceller, canceller

from .fitting import check_unknowns, fit_filter


@canceller("nlms")
class Nlms(Canceller):
    """Normalised least mean squares: starts from the training's fit, and adapts at every sample.

        cleaned = received − wᵀx,  w ← w + μ · cleaned · conj(x) / ‖x‖²

    x holds the last `taps` samples sent on all antennas, and ‖x‖² is taken as no less than its mean
    in the training. Whatever else is received disturbs the adaptation, the wanted signal included.
    That leaves a residual of up to μ/2 of that power: 43 dB below it by default. In return, it
    follows a change of the self-interference channel within about antennas · taps / μ samples.

    Ports:
        - In: `sent`, samples (transmit antenna), and `received`, samples (receive antenna).
        - Out: `cleaned`, samples (receive antenna).

    Examples:
        Untrained and with μ = 0.5, it halves what is left at every sample:

        >>> from linksim import Graph, Simulation, blocks
        >>> graph = Graph()
        >>> sent = graph.add("sent", blocks.Playback([1, 1, 1, 1]))
        >>> cleaned = graph.add("cleaned", blocks.Nlms(step_size=0.5), sent, sent)
        >>> simulation = Simulation(graph, probes=["cleaned"])
        >>> simulation.run(4)
        >>> simulation.probes["cleaned"].values.real.ravel().tolist()
        [1.0, 0.5, 0.25, 0.125]
    """

    taps: int = parameter(
        1, "The number of taps, one tick apart, for each pair of antennas.", ge=1, le=1024
    )
    step_size: float = parameter(
        1e-4,
        "The step size μ, which trades the residual against the speed of tracking.",
        ge=0,
        lt=2,
    )
    estimate: Array = state()
    past: Array = state()
    usual_energy: float = state(0)

    @property
    def memory_samples(self) -> int:
        return self.taps - 1

    def start(self, setup: Setup) -> None:
        (sending,), (listening,) = setup.shapes
        check_unknowns(self.taps, sending)
        self.estimate = np.zeros((setup.drops, listening, sending, self.taps), np.complex128)
        self.past = np.zeros((setup.drops, sending, self.taps), np.complex128)

    def fit(self, sent: Array, received: Array) -> None:
        self.estimate = fit_filter(sent, received, self.taps)
        self.usual_energy = self.taps * power(sent).mean(axis=1).sum(axis=1)

    @in_lanes
    def step(self, sent: Array, received: Array, cleaned: Array) -> None:
        estimate, past = self.estimate, self.past
        antennas, taps = past.shape
        energy = 0.0
        for a in range(antennas):
            for tap in range(taps - 1, -1, -1):
                past[a, tap] = past[a, tap - 1] if tap else sent[a]
                energy += squared(past[a, tap])
        # Dividing by a near-silent moment's own energy would throw the estimate far off.
        energy = max(energy, self.usual_energy)
        gain = where(energy > 1e-300, self.step_size / max(energy, 1e-300), 0.0)
        for out in range(len(cleaned)):
            error = received[out]
            for a in range(antennas):
                for tap in range(taps):
                    error -= estimate[out, a, tap] * past[a, tap]
            cleaned[out] = error
            for a in range(antennas):
                for tap in range(taps):
                    x = past[a, tap]
                    estimate[out, a, tap] += gain * error * complex(x.real, -x.imag)
