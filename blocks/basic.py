"""The elements of any signal-flow graph."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from linksim.arrays import Array
from linksim.engine.block import Block, Setup, parameter, state
from linksim.engine.lanes import in_lanes
from linksim.engine.signals import Kind, Shape


def _finite_complex(values: Any) -> Array:
    array = np.asarray(values, np.complex128)
    if not np.isfinite(array).all():
        raise ValueError("should hold only finite numbers")
    return array


ComplexArray = Annotated[Any, BeforeValidator(_finite_complex)]


class Playback(Block, kw_only=False):
    """A source that plays given samples, one a tick, and then silence.

    `play` starts other samples in mid-run.

    Ports:
        - Out: samples (antenna).

    Examples:
        >>> from linksim import Graph, Simulation, blocks
        >>> graph = Graph()
        >>> x = graph.add("x", blocks.Playback([1, 2j]))
        >>> simulation = Simulation(graph, probes=["x"])
        >>> simulation.run(3)
        >>> simulation.probes["x"].values.ravel().tolist()
        [(1+0j), 2j, 0j]
    """

    inputs = {}
    samples: ComplexArray = parameter(
        ...,
        "The complex amplitudes, with the axes (sample), (sample, antenna) or (drop, sample, "
        "antenna).",
    )
    waiting: Array = state()

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [self.samples.shape[-1:] if self.samples.ndim > 1 else (1,)]

    def start(self, setup: Setup) -> None:
        self.waiting = np.zeros((setup.drops, 0, *self.shapes()[0]))
        self.play(self.samples)

    def play(self, samples: Array) -> None:
        """In mid-run, plays this array from the next tick on, in place of what was left."""
        samples = samples[:, None] if samples.ndim == 1 else samples
        self.waiting = np.broadcast_to(samples, (len(self.waiting), *samples.shape[-2:]))

    def process(self, items: int) -> Array:
        drops, left, antennas = self.waiting.shape
        y = np.zeros((drops, items, antennas), np.complex128)
        y[:, :left] = self.waiting[:, :items]
        self.waiting = self.waiting[:, items:]
        return y


class Add(Block):
    """The sum of two signals, antenna by antenna.

        y[t] = a[t] + b[t]

    Ports:
        - In: `a` and `b`, samples (antenna) of as many antennas.
        - Out: samples (antenna).

    Examples:
        >>> from linksim import Graph, Simulation, blocks
        >>> graph = Graph()
        >>> a = graph.add("a", blocks.Playback([1, 2]))
        >>> y = graph.add("y", blocks.Add(), a, graph.add("b", blocks.Playback([10, 20])))
        >>> simulation = Simulation(graph, probes=["y"])
        >>> simulation.run(2)
        >>> simulation.probes["y"].values.real.ravel().tolist()
        [11.0, 22.0]
    """

    inputs = {"a": Kind.SAMPLES, "b": Kind.SAMPLES}

    @in_lanes
    def step(self, a: Array, b: Array, y: Array) -> None:
        for antenna in range(len(y)):
            y[antenna] = a[antenna] + b[antenna]


class Gain(Block, kw_only=False):
    """A complex gain, the same on all antennas.

        y[t] = gain · x[t]

    Ports:
        - In and out: samples (antenna).

    Attributes:
        factor: The gain in force. Assign `simulation[name].factor` to change it in mid-run.

    Examples:
        Two drops, each with its own gain:

        >>> from linksim import Graph, Simulation, blocks
        >>> graph = Graph()
        >>> y = graph.add("y", blocks.Gain([0.5, 1j]), graph.add("x", blocks.Playback([4])))
        >>> simulation = Simulation(graph, probes=["y"], drops=range(2))
        >>> simulation.run(1)
        >>> simulation.probes["y"].values.ravel().tolist()
        [(2+0j), 4j]
    """

    gain: ComplexArray = parameter(
        1.0, "The linear factor on the amplitude: one number, or one for each drop."
    )
    factor: complex = state()

    def start(self, setup: Setup) -> None:
        self.factor = self.gain

    @in_lanes
    def step(self, x: Array, y: Array) -> None:
        for antenna in range(len(y)):
            y[antenna] = self.factor * x[antenna]


class Delay(Block, kw_only=False):
    """A delay by whole ticks, which starts with silence. Every feedback loop needs one.

        y[t] = x[t − samples]

    Ports:
        - In and out: samples (antenna).

    Examples:
        >>> from linksim import Graph, Simulation, blocks
        >>> graph = Graph()
        >>> y = graph.add("y", blocks.Delay(2), graph.add("x", blocks.Playback([1, 2])))
        >>> simulation = Simulation(graph, probes=["y"])
        >>> simulation.run(4)
        >>> simulation.probes["y"].values.real.ravel().tolist()
        [0.0, 0.0, 1.0, 2.0]
    """

    samples: int = parameter(1, "The delay, in ticks. In a loop it must be 1 or more.", ge=0)

    @property
    def hold_items(self) -> int:
        return self.samples

    @in_lanes
    def step(self, x: Array, y: Array) -> None:
        for antenna in range(len(y)):
            y[antenna] = x[antenna]
