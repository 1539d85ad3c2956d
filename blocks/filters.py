"""Transversal filters that work sample by sample, so that they can stand in a loop."""

from typing import Any

import numpy as np

from linksim.arrays import Array
from linksim.engine.block import Block, Setup, parameter, state
from linksim.engine.jit import inline
from linksim.engine.lanes import in_lanes
from linksim.engine.signals import Shape
from linksim.errors import InputError

from .basic import ComplexArray


class FilterState(Block):
    """The state on which `filter_sample` works, for `Fir` and the cancellers."""

    weights: Array = state()
    history: Array = state()
    length: int = state()
    newest: int = state(0)

    def start_filter(self, drops: int, outputs: int, inputs: int, taps: int) -> None:
        """The state's sizes are compiled in. They leave room for more taps, so that a sweep
        compiles once, except that a single tap gets code without a history."""
        room = 1 if taps == 1 else max(32, 1 << (taps - 1).bit_length())
        self.length = taps
        self.weights = np.zeros((drops, outputs, inputs * room), np.complex128)
        self.history = np.zeros((drops, 2 * inputs * room), np.complex128)


class Fir(FilterState, kw_only=False):
    """A finite impulse response filter that works sample by sample, so it can stand in a loop.

        y[t] = Σ_l taps[l] · x[t − l]

    With several antennas each tap is a matrix, from the input's antennas to the output's. `load`
    changes the taps in mid-run.

    Ports:
        - In: samples (input antenna).
        - Out: samples (output antenna).

    Examples:
        A moving average of two samples:

        >>> from linksim import Graph, Simulation, blocks
        >>> graph = Graph()
        >>> y = graph.add("y", blocks.Fir([0.5, 0.5]), graph.add("x", blocks.Playback([2, 4])))
        >>> simulation = Simulation(graph, probes=["y"])
        >>> simulation.run(3)
        >>> simulation.probes["y"].values.real.ravel().tolist()
        [1.0, 3.0, 2.0]
    """

    taps: ComplexArray = parameter(
        ...,
        "The complex taps, one tick apart, with the axes (tap), (output, input, tap) or (drop, "
        "output, input, tap).",
    )

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return filter_shapes(self.taps, inputs[0])

    def start(self, setup: Setup) -> None:
        self.start_filter(setup.drops, *matrix_taps(self.taps).shape[1:])
        self.load(self.taps)

    def load(self, taps: Array) -> None:
        """In mid-run, takes an array of new taps of the same shape, and keeps the past samples."""
        load_weights(self.weights, matrix_taps(taps))

    @in_lanes
    def step(self, x: Array, y: Array) -> None:
        filter_sample(self, x, y)


def matrix_taps(taps: Array) -> Array:
    return taps.reshape((1,) * (4 - taps.ndim) + taps.shape)


def filter_shapes(taps: Array, given: Shape) -> list[Shape]:
    if taps.ndim not in (1, 3, 4) or not taps.size or matrix_taps(taps).shape[2:3] != given:
        raise InputError(
            f"taps of shape {taps.shape} do not fit {given[0]} input antennas: "
            "their axes are (output, input, tap)"
        )
    return [matrix_taps(taps).shape[1:2]]


def load_weights(weights: Array, taps: Array) -> None:
    """Lays (drop, output, input, tap) out by tap."""
    flat = taps.swapaxes(2, 3).reshape(*taps.shape[:2], -1)
    weights[:, :, : flat.shape[-1]] = flat


@inline
def filter_sample(this: Any, x: Array, y: Array) -> None:
    """One sample of a block with a `FilterState`."""
    weights, history = this.weights, this.history
    first, span = len(x) * this.newest, len(x) * (this.length - 1)
    has_memory = weights.shape[1] > len(x)
    for out in range(len(y)):
        total = 0j
        # The present sample comes last, so that the rest need not wait for it.
        for k in range(span * has_memory):
            total += weights[out, np.uint64(len(x) + k)] * history[np.uint64(first + k)]
        for a in range(len(x)):
            total += weights[out, a] * x[a]
        y[out] = total
    if has_memory:
        # Each sample is stored twice, so that the past ones always lie in one run.
        this.newest = this.newest - 1 if this.newest else this.length - 2
        first = len(x) * this.newest
        for a in range(len(x)):
            history[np.uint64(first + a)] = history[np.uint64(first + span + a)] = x[a]
