"""Transversal filters that work sample by sample, so that they can stand in a loop."""

from typing import Any

import numpy as np

from linksim.arrays import Array
from linksim.engine.block import Block, Setup, parameter, state
from linksim.engine.jit import inline
from linksim.engine.quads import filled, load, partwise, total, turned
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
        room = 1 if taps == 1 else max(32, 1 << (taps + 2).bit_length())
        self.length = taps
        self.weights = np.zeros((drops, outputs, 2, inputs * room), np.complex128)
        self.history = np.zeros((drops, 2 * inputs * room + 4), np.complex128)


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
    """Lays (drop, output, input, tap) out by tap, with each real and imaginary part doubled."""
    flat = taps.swapaxes(2, 3).reshape(*taps.shape[:2], -1)
    weights[:, :, 0, : flat.shape[-1]] = flat.real * (1 + 1j)
    weights[:, :, 1, : flat.shape[-1]] = flat.imag * (1 + 1j)


@inline
def filter_sample(this: Any, x: Array, y: Array) -> None:
    """One sample of a block with a `FilterState`."""
    weights, history, width = this.weights, this.history, this.weights.shape[2]
    for out in range(len(y)):
        y[out] = 0
        for a in range(len(x)):
            y[out] += complex(weights[out, 0, a].real, weights[out, 1, a].real) * x[a]
    if width == len(x):
        return
    # A quad cannot be loaded while its parts are still being stored, so x joins the history last.
    first, span = len(x) * this.newest, len(x) * (this.length - 1)
    for out in range(len(y)):
        real = imag = filled(0.0)
        for k in range(0, span, 4):
            past = load(history, first + k)
            real = real + partwise(past, load(weights, 2 * out * width + len(x) + k))
            imag = imag + partwise(past, load(weights, (2 * out + 1) * width + len(x) + k))
        y[out] += total(real + turned(imag))
    # Each sample is stored twice, so that the past ones always lie in one run.
    this.newest = this.newest - 1 if this.newest else this.length - 2
    first = len(x) * this.newest
    for a in range(len(x)):
        history[np.uint64(first + a)] = history[np.uint64(first + span + a)] = x[a]
