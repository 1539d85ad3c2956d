"""Cancellers that model the transmitter's flaws along with the leak."""

from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from linksim.arrays import Array, power
from linksim.engine.block import Setup, parameter, state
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
    """Subtracts a constant and filters of x and x*, so also an I/Q image and a DC offset."""

    taps: int = parameter(1, "taps of each term's filter", ge=1, le=1024)
    training: int = parameter(
        0, "samples of training in a link; 0: about 1000, fewer for a small model", ge=0, le=10**6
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

    def step(self, sent: Array, received: Array, cleaned: Array) -> None:
        terms, antennas = self.terms, len(sent)
        for antenna in range(antennas):
            x = sent[antenna]
            envelope, harmonic = x.real**2 + x.imag**2, x
            # An order's terms are those of the order before times |x|², then x^p and x*^p.
            first, count = 0, 0
            while first * antennas < len(terms):
                for term in range(first, first + count):
                    here = term * antennas + antenna
                    terms[here] = envelope * terms[here - count * antennas]
                terms[(first + count) * antennas + antenna] = harmonic
                terms[(first + count + 1) * antennas + antenna] = np.conj(harmonic)
                first, count, harmonic = first + count + 2, count + 2, harmonic * x * x
        filter_sample(self, terms, cleaned)
        for antenna in range(len(cleaned)):
            cleaned[antenna] = received[antenna] - cleaned[antenna] - self.constant[antenna]


@canceller("polynomial")
class PolynomialCanceller(WidelyLinear):
    """Parallel Hammerstein: a filter for each x^q · x*^(p − q) of odd order p, and a constant.

    It models an amplifier behind an unbalanced mixer, on each transmit antenna. A nonlinear term
    that the training cannot tell from noise is left out.
    """

    order: Annotated[int, AfterValidator(_odd)] = parameter(7, "highest odd order", ge=1, le=13)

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
