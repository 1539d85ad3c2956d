"""Cancellers that model the transmitter's flaws along with the self-interference channel."""

from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from linksim.arrays import Array, power
from linksim.engine.block import Setup, parameter, state
from linksim.engine.lanes import in_lanes, squared
from linksim.engine.plugin_bases import Canceller, canceller
from linksim.errors import InputError

from ..filters import FilterState, filter_sample, load_weights
from .fitting import check_unknowns, fit_terms, normal_equations

# A long capture is fitted in pieces, because its terms take twenty times its memory.
_PIECE_SAMPLES = 2**15


def _odd(order: int) -> int:
    if order % 2 == 0:
        raise ValueError("should be odd, since even orders fall outside the band")
    return order


@canceller("widely-linear")
class WidelyLinear(FilterState, Canceller):
    """Subtracts a constant and filters of x and its conjugate: also an I/Q image and a DC offset.

        cleaned[t] = received[t] − c − Σ_l (A[l] · x[t − l] + B[l] · conj(x[t − l]))

    x is what was sent. `fit` finds A, B and c by least squares, from a noise-like training.

    Ports:
        - In: `sent`, samples (transmit antenna), and `received`, samples (receive antenna).
        - Out: `cleaned`, samples (receive antenna).

    Examples:
        It removes an image and an offset, which a linear canceller would leave:

        >>> import numpy as np
        >>> from linksim import Graph, Simulation, blocks
        >>> x = np.random.default_rng(1).normal(size=(1, 100, 1, 2)) @ [1, 1j]
        >>> y = 0.5 * x + 0.1 * x.conj() + 0.2
        >>> graph = Graph()
        >>> wires = graph.add("x", blocks.Playback(x)), graph.add("y", blocks.Playback(y))
        >>> left = graph.add("left", blocks.WidelyLinear(), *wires)
        >>> simulation = Simulation(graph, probes=["left"])
        >>> simulation["left"].fit(x[:, :50], y[:, :50])
        >>> simulation.run(100)
        >>> print(abs(simulation.probes["left"].values).max() < 1e-9)
        True
    """

    taps: int = parameter(
        1, "The number of taps, one tick apart, in the filter of each term.", ge=1, le=1024
    )
    training: int = parameter(
        0,
        "The length of a link's training, in samples. With 0 it is about 1000: fewer for a small "
        "model, and more for a large one.",
        ge=0,
        le=10**6,
    )
    constant: Array = state()
    terms: Array = state()

    @property
    def highest_order(self) -> int:
        return 1

    @property
    def term_count(self) -> int:
        """Each odd order p has the p + 1 terms x^q · x*^(p − q)."""
        return (self.highest_order + 1) * (self.highest_order + 3) // 4

    @property
    def memory_samples(self) -> int:
        return self.taps - 1

    def training_samples(self, antennas: int) -> int:
        unknowns = self.term_count * antennas * self.taps + 1
        if 0 < self.training < 2 * unknowns:
            raise InputError(
                f"training = {self.training} samples is too few for the canceller's {unknowns} "
                f"coefficients: it needs {2 * unknowns} or more"
            )
        # The estimate's error is about the noise times unknowns / samples.
        return self.training or min(100 * unknowns, max(1000, 10 * unknowns))

    def start(self, setup: Setup) -> None:
        (sending,), (listening,) = setup.shapes
        columns = self.term_count * sending
        check_unknowns(self.taps, columns)
        self.constant = np.zeros((setup.drops, listening), np.complex128)
        self.terms = np.zeros((setup.drops, columns), np.complex128)
        self.start_filter(setup.drops, listening, columns, self.taps)

    def fit(self, sent: Array, received: Array) -> None:
        # No term needs scaling, since the fit treats each by its own size, as long as the squares
        # of the highest stay within the range of a float.
        peak = abs(sent).max()
        if peak and abs(np.log10(peak)) * 2 * self.highest_order > 260:
            raise InputError(
                f"a signal that peaks at {peak:.1e} is out of range for a canceller of order "
                f"{self.highest_order}: scale it towards 1"
            )
        for drop, outputs in enumerate(received):
            gram, cross = self._normal_equations(sent[drop], outputs)
            filters, self.constant[drop] = fit_terms(
                gram, cross, outputs, self.taps, self.term_count, certain=2
            )
            load_weights(self.weights[drop : drop + 1], filters[None])

    def _normal_equations(self, x: Array, outputs: Array) -> tuple[Array, Array]:
        wanted = np.column_stack([outputs - outputs.mean(axis=0), np.ones(len(outputs))])
        gram = cross = np.zeros(())
        for first in range(0, len(outputs), _PIECE_SAMPLES):
            last = first + _PIECE_SAMPLES
            terms = odd_terms(x[first : last + self.memory_samples], self.highest_order)
            piece = normal_equations(terms[None], wanted[None, first:last], self.taps)
            gram, cross = gram + piece[0][0], cross + piece[1][0]
        return gram, cross

    @in_lanes
    def step(self, sent: Array, received: Array, cleaned: Array) -> None:
        terms, antennas = self.terms, len(sent)
        for antenna in range(antennas):
            x = sent[antenna]
            envelope, harmonic = squared(x), x
            # An order's terms are those of the order before times |x|², then x^p and x*^p.
            first, count = 0, 0
            while first * antennas < len(terms):
                for term in range(first, first + count):
                    here = term * antennas + antenna
                    terms[here] = envelope * terms[here - count * antennas]
                terms[(first + count) * antennas + antenna] = harmonic
                terms[(first + count + 1) * antennas + antenna] = complex(
                    harmonic.real, -harmonic.imag
                )
                first, count, harmonic = first + count + 2, count + 2, harmonic * x * x
        filter_sample(self, terms, cleaned)
        for antenna in range(len(cleaned)):
            cleaned[antenna] = received[antenna] - cleaned[antenna] - self.constant[antenna]


@canceller("polynomial")
class PolynomialCanceller(WidelyLinear):
    """A parallel Hammerstein canceller, for an amplifier behind an unbalanced mixer.

        cleaned[t] = received[t] − c − Σ_p Σ_q Σ_l W_pq[l] · x[t − l]^q · conj(x[t − l])^(p − q)

    x is what each antenna sent, p runs over the odd orders, and q from 0 to p. `fit` finds the
    filters W and the constant c by least squares, from a noise-like training. It leaves out a
    nonlinear term that the training cannot tell from noise.

    Ports:
        - In: `sent`, samples (transmit antenna), and `received`, samples (receive antenna).
        - Out: `cleaned`, samples (receive antenna).

    Examples:
        It removes an amplifier's third-order distortion:

        >>> import numpy as np
        >>> from linksim import Graph, Simulation, blocks
        >>> x = np.random.default_rng(1).normal(size=(1, 200, 1, 2)) @ [1, 1j]
        >>> y = x - 0.02 * x * abs(x) ** 2
        >>> graph = Graph()
        >>> wires = graph.add("x", blocks.Playback(x)), graph.add("y", blocks.Playback(y))
        >>> left = graph.add("left", blocks.PolynomialCanceller(order=3), *wires)
        >>> simulation = Simulation(graph, probes=["left"])
        >>> simulation["left"].fit(x[:, :100], y[:, :100])
        >>> simulation.run(200)
        >>> print(abs(simulation.probes["left"].values).max() < 1e-9)
        True
    """

    order: Annotated[int, AfterValidator(_odd)] = parameter(
        7, "The highest order p, which must be odd.", ge=1, le=13
    )

    @property
    def highest_order(self) -> int:
        return self.order


def odd_terms(x: Array, order: int) -> Array:
    """What `step` filters, all at once: from (sample, antenna) to (sample, term and antenna)."""
    x = np.ascontiguousarray(x.T)
    envelope, harmonic = power(x), x
    latest: list[Array] = []
    terms: list[Array] = []
    for _ in range(1, order + 1, 2):
        latest = [envelope * term for term in latest] + [harmonic, harmonic.conj()]
        terms += latest
        harmonic = harmonic * x * x
    return np.concatenate(terms).T
