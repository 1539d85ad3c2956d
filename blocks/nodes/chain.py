"""A chain of impairments."""

from collections.abc import Sequence

import numpy as np

from linksim.arrays import Array
from linksim.engine.block import Block
from linksim.engine.graph import Graph, Wire

from ..basic import Gain


def chain(impairments: Sequence[Block], like: Wire, operating_power: float | Array) -> Graph:
    """Runs impairments on a signal scaled to unit power for each antenna, and scales it back."""
    graph = Graph()
    signal = graph.input(like)
    if impairments:
        amplitude = np.sqrt(operating_power)
        signal = graph.add("to_unit_power", Gain(gain=1 / amplitude), signal)
        for number, impairment in enumerate(impairments, start=1):
            signal = graph.add(str(number), impairment, signal)
        signal = graph.add("from_unit_power", Gain(gain=amplitude), signal)
    return graph.output(signal)
