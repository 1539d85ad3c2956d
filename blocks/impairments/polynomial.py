"""Power amplifiers with memory."""

import math
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from linksim.arrays import Array
from linksim.engine.block import Setup, parameter, state
from linksim.engine.lanes import in_lanes, squared
from linksim.engine.plugin_bases import Impairment, impairment
from linksim.units import from_db

# The state always has this much room, so that a sweep over the order or the taps compiles once.
MAX_ORDER, MAX_TAPS = 15, 32
_ROWS = (MAX_ORDER + 1) // 2


class Polynomial(Impairment):
    """Runs a memory polynomial. A subclass says where its coefficients come from."""

    weights: Array = state()
    pending: Array = state()
    rows: int = state()
    length: int = state()
    drive: float = state()

    def model(self) -> tuple[Array, float]:
        """The coefficients with the axes (odd order, tap), and the back-off in dB."""
        raise NotImplementedError

    @property
    def delay(self) -> int:
        return int(np.argmax(abs(self.model()[0][0])))

    def memory_ticks(self, rate_hz: float) -> int:
        """How many past ticks an output depends on, which a canceller's taps must cover too."""
        return self.model()[0].shape[1] - 1

    def start(self, setup: Setup) -> None:
        coefficients, backoff_db = self.model()
        self.rows, self.length = coefficients.shape
        self.drive = from_db(-backoff_db)
        self.weights = np.zeros((MAX_TAPS, _ROWS), np.complex128)
        self.weights[: self.length, : self.rows] = coefficients.T / coefficients[0].sum()
        self.pending = np.zeros(MAX_TAPS + 1, np.complex128)

    @in_lanes
    def step(self, x: complex) -> complex:
        # A polynomial diverges beyond the amplitudes that it was fitted to.
        load = self.drive * squared(x)
        x, load = x * (1 / math.sqrt(max(load, 1.0))), min(load, 1.0)
        # pending[m] is what the samples so far add to the output m samples from now.
        for tap in range(self.length):
            gain = 0j
            for row in range(self.rows - 1, -1, -1):
                gain = gain * load + self.weights[tap, row]
            self.pending[tap] = self.pending[tap + 1] + gain * x
        return self.pending[0]


def _table(rows: list[list[complex]]) -> list[list[complex]]:
    if not 1 <= len(rows) <= _ROWS or not all(1 <= len(row) <= MAX_TAPS for row in rows):
        raise ValueError(f"should be 1 to {_ROWS} rows (odd orders), each of 1 to {MAX_TAPS} taps")
    if not abs(sum(rows[0])) > 1e-9 * sum(map(abs, rows[0])):
        raise ValueError("the first row adds up to the small-signal gain, which should not be 0")
    return rows


@impairment("memory-polynomial")
class MemoryPolynomial(Polynomial):
    """An amplifier with memory, as a polynomial of odd orders in the last few samples.

        y[t] = Σ_k Σ_m c[k, m] · v[t − m] · |v[t − m] / A|^2k / Σ_m c[0, m]

    v is x with its envelope limited to A, where A² = 10^(backoff_db / 10): the coefficients hold
    for amplitudes up to 1, and beyond that the amplifier saturates. The division makes the
    small-signal gain 1 at the carrier. The taps are one tick apart, so oversampling shortens the
    memory. `fit_amplifier` finds coefficients from a measurement.

    Ports:
        - In and out: samples (antenna), on a scale where the operating power is 1.

    Examples:
        An impulse at saturation gives (1 − 0.25) / 1.25, and a tick later 0.25 / 1.25:

        >>> from linksim import Graph, Simulation, blocks
        >>> amplifier = blocks.MemoryPolynomial(coefficients=[[1, 0.25], [-0.25]], backoff_db=0)
        >>> graph = Graph()
        >>> y = graph.add("y", amplifier, graph.add("x", blocks.Playback([1])))
        >>> simulation = Simulation(graph, probes=["y"])
        >>> simulation.run(3)
        >>> abs(simulation.probes["y"].values).round(6).ravel().tolist()
        [0.6, 0.2, 0.0]
    """

    coefficients: Annotated[list[list[complex]], AfterValidator(_table)] = parameter(
        [[1 + 0j]],
        "The table c has a row of up to 32 taps for each order 1, 3, ..., 15. In TOML, write it "
        'as `[[1], ["-0.1+0.02j"]]`.',
    )
    backoff_db: float = parameter(
        math.inf,
        "The input power at which it saturates, in dB over the operating power. With inf, only "
        "the linear taps act.",
        ge=-100,
        allow_inf_nan=True,
    )

    def model(self) -> tuple[Array, float]:
        table = np.zeros((len(self.coefficients), max(map(len, self.coefficients))), complex)
        for row, taps in zip(table, self.coefficients, strict=True):
            row[: len(taps)] = taps
        return table, self.backoff_db
