"""A chain of impairments."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from linksim.arrays import Array
from linksim.engine.block import Block, Setup, parameter, parameter_model, state
from linksim.engine.graph import Composite, Graph, Wire
from linksim.engine.lanes import in_lanes
from linksim.errors import InputError
from linksim.registry import Kind, lookup

from .oscillators import with_own_oscillators


def block_of(kind: Kind, given: Any, **defaults: Any) -> Any:
    """A block, from itself, its registered name, or a scenario's entry with `model`.

    `defaults` go to those of its parameters that it has and that the entry leaves open.
    """
    if isinstance(given, Block):
        return given
    if not (isinstance(given, str) or hasattr(given, "parameters")):
        raise InputError(f"{given!r:.60} is no {kind}: give a block with its parameters, or a name")
    model = lookup(kind, getattr(given, "model", given))
    taken = {name: v for name, v in defaults.items() if name in parameter_model(model).model_fields}
    return model(**taken | getattr(given, "parameters", {}))


def memory_of(impairments: Iterable[Any], rate_hz: float) -> int:
    """The ticks over which a chain spreads a sample, as far as its blocks tell."""
    told = (getattr(block_of("impairment", each), "memory_ticks", 0) for each in impairments)
    return sum(method(rate_hz) for method in told if callable(method))


def slips(impairments: Iterable[Any]) -> bool:
    return any(getattr(block_of("impairment", each), "slips", 0) is True for each in impairments)


class Scale(Block):
    """A gain for each antenna."""

    gain: Any
    factors: Array = state()

    def start(self, setup: Setup) -> None:
        self.factors = np.ones((setup.drops, *setup.shapes[0])) * np.reshape(self.gain, (-1, 1))

    @in_lanes
    def step(self, x: Array, y: Array) -> None:
        for antenna in range(len(y)):
            y[antenna] = self.factors[antenna] * x[antenna]


def set_range(simulation: Any, chain: str, power: Array | float) -> None:
    """Gives a running chain another operating power, as (drop, antenna)."""
    for end, exponent in (("to", -0.5), ("from", 0.5)):
        for scale in simulation._under(f"{chain}.{end}_unit_power"):
            scale.factors = np.broadcast_to(power, scale.factors.shape) ** exponent


class Chain(Composite, kw_only=False):
    """A transmitter's or a receiver's impairments in order, at a given operating power.

        y = √power · f(x / √power)

    f is the impairments one after another, each of which takes its operating power to be 1. Name
    the chain `STATION.transmitter` or `STATION.receiver`, which tells an oscillator's station and
    sign. Within it the impairments are `<name>.1`, `<name>.2` and so on.

    Ports:
        - In and out: samples (antenna).

    Examples:
        With no back-off from a power of 4, a limiter clips at an amplitude of 2:

        >>> from linksim import Graph, Simulation, blocks
        >>> graph, chain = Graph(), blocks.Chain([blocks.SoftLimiter(backoff_db=0)], power=4)
        >>> y = graph.add("tx", chain, graph.add("x", blocks.Playback([1, 3])))
        >>> simulation = Simulation(graph, probes=[y.name])
        >>> simulation.run(2)
        >>> simulation.probes[y.name].values.real.ravel().tolist()
        [1.0, 2.0]
    """

    impairments: Sequence[Any] = parameter(
        ...,
        "The impairments in the signal's order: blocks, registered names, or a scenario's chain.",
    )
    power: Any = parameter(
        1.0, "The linear operating power at each antenna: one number, or one for each drop."
    )

    def wire(self, graph: Graph, name: str, samples: Wire) -> Wire:
        if not self.impairments:
            return samples
        if not np.all(np.asarray(self.power) > 0):
            raise InputError(f"{name} needs an operating power above 0")
        amplitude = np.sqrt(self.power)
        samples = graph.add(f"{name}.to_unit_power", Scale(gain=1 / amplitude), samples)
        blocks = with_own_oscillators(block_of("impairment", each) for each in self.impairments)
        for number, block in enumerate(blocks, start=1):
            samples = graph.add(f"{name}.{number}", block, samples)
        return graph.add(f"{name}.from_unit_power", Scale(gain=amplitude), samples)
