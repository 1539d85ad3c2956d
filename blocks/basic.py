"""The elements of any signal-flow graph."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from linksim.arrays import Array
from linksim.engine.block import Block, Setup, parameter, state
from linksim.engine.jit import inline
from linksim.engine.quads import filled, load, partwise, total, turned
from linksim.engine.signals import Kind, Shape
from linksim.errors import InputError


def _finite_complex(values: Any) -> Array:
    array = np.asarray(values, np.complex128)
    if not np.isfinite(array).all():
        raise ValueError("should hold only finite numbers")
    return array


ComplexArray = Annotated[Any, BeforeValidator(_finite_complex)]


class Playback(Block):
    """Plays samples with the axes (sample), (sample, antenna) or (drop, sample, antenna).

    Silence follows them. `play` starts other samples in mid-run.
    """

    inputs = {}
    samples: ComplexArray
    waiting: Array = state()

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [self.samples.shape[-1:] if self.samples.ndim > 1 else (1,)]

    def start(self, setup: Setup) -> None:
        self.waiting = np.zeros((setup.drops, 0, *self.shapes()[0]))
        self.play(self.samples)

    def play(self, samples: Array) -> None:
        samples = samples[:, None] if samples.ndim == 1 else samples
        self.waiting = np.broadcast_to(samples, (len(self.waiting), *samples.shape[-2:]))

    def process(self, items: int) -> Array:
        drops, left, antennas = self.waiting.shape
        y = np.zeros((drops, items, antennas), np.complex128)
        y[:, :left] = self.waiting[:, :items]
        self.waiting = self.waiting[:, items:]
        return y


class Add(Block):
    """y = a + b."""

    inputs = {"a": Kind.SAMPLES, "b": Kind.SAMPLES}

    def step(self, a: Array, b: Array, y: Array) -> None:
        for antenna in range(len(y)):
            y[antenna] = a[antenna] + b[antenna]


class Gain(Block):
    """y = gain · x, with one gain or one for each drop. Assign `factor` to change it in mid-run."""

    gain: ComplexArray = 1.0
    factor: complex = state()

    def start(self, setup: Setup) -> None:
        self.factor = self.gain

    def step(self, x: Array, y: Array) -> None:
        for antenna in range(len(y)):
            y[antenna] = self.factor * x[antenna]


class Delay(Block):
    """y[t] = x[t − samples]. It is what makes a loop computable."""

    samples: int = parameter(1, ge=0)

    @property
    def hold_items(self) -> int:
        return self.samples

    def step(self, x: Array, y: Array) -> None:
        for antenna in range(len(y)):
            y[antenna] = x[antenna]


class Fir(Block):
    """y[t] = Σ_l taps[l] · x[t − l], sample by sample, so that it can stand in a loop.

    `taps` has the axes (tap), (output, input, tap) or (drop, output, input, tap).
    """

    taps: ComplexArray
    weights: Array = state()
    history: Array = state()
    length: int = state()
    newest: int = state(0)

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return filter_shapes(self.taps, inputs[0])

    def start(self, setup: Setup) -> None:
        _, outputs, inputs, self.length = matrix_taps(self.taps).shape
        self.weights, self.history = filter_state(setup.drops, outputs, inputs, self.length)
        self.load(self.taps)

    def load(self, taps: Array) -> None:
        """Takes new taps of the same shape."""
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


def filter_state(drops: int, outputs: int, inputs: int, taps: int) -> tuple[Array, Array]:
    """Zeroed `weights` and `history` for `filter_sample`.

    Their sizes are compiled in. They leave room for more taps, so that a sweep compiles once,
    except that a single tap gets code without a history.
    """
    room = 1 if taps == 1 else max(32, 1 << (taps + 2).bit_length())
    weights = np.zeros((drops, outputs, 2, inputs * room), np.complex128)
    return weights, np.zeros((drops, 2 * inputs * room + 4), np.complex128)


def load_weights(weights: Array, taps: Array) -> None:
    """Lays (drop, output, input, tap) out by tap, with each real and imaginary part doubled."""
    flat = taps.swapaxes(2, 3).reshape(*taps.shape[:2], -1)
    weights[:, :, 0, : flat.shape[-1]] = flat.real * (1 + 1j)
    weights[:, :, 1, : flat.shape[-1]] = flat.imag * (1 + 1j)


@inline
def filter_sample(this: Any, x: Array, y: Array) -> None:
    """One sample of a filter whose state has `weights`, `history`, `length` and `newest`."""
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
