"""The wires of a full-duplex front end, for the instruments that look into it."""

from dataclasses import dataclass

import numpy as np

from linksim.arrays import Array
from linksim.blocks.impairments.response import rounding_error, rounds
from linksim.engine.graph import Graph, Node
from linksim.links.data.hardware import impairments_of
from linksim.links.data.instruments import Look


@dataclass(frozen=True)
class Station:
    name: str
    sending: list[Node]
    """From the limiter's output to the antennas."""
    receiving: list[Node]
    """From the antennas to the canceller."""
    twins: list[Node]
    """The same on what is heard alone, where there is a chain and they were asked for."""

    @classmethod
    def of(cls, graph: Graph, name: str, with_twins: bool = False) -> "Station":
        receiving = graph._path(f"{name}.antennas", f"{name}.received")
        twins = []
        if with_twins and impairments_of(graph, f"{name}.receiver"):
            twins = graph._add_twins(receiving[:-1], graph.wire(f"{name}.heard"))
        return cls(name, graph._path(f"{name}.sent", f"{name}.radiated"), receiving, twins)

    def wire(self, role: str) -> str:
        return f"{self.name}.{role}"

    @property
    def wires(self) -> list[str]:
        return [*ends_of(self.sending + self.receiving), self.wire("canceller")]

    @property
    def residual_wires(self) -> list[str]:
        if not self.twins:
            return list(map(self.wire, ("heard", "antennas", "distorted", "canceller")))
        converters = [node for node in self.twins if rounds(node.block)]
        return [self.wire("canceller"), self.twins[-1].name, *ends_of(converters)]

    def heard_alone(self, look: Look) -> Array:
        """What the receiver would put out if nothing leaked."""
        if self.twins:
            return look.samples[self.twins[-1].name]
        heard, before, after = (
            look.samples[self.wire(r)] for r in ("heard", "antennas", "distorted")
        )
        return heard * np.divide(after, before, out=np.zeros_like(after), where=before != 0)

    def rounding(self, look: Look, path: list[Node]) -> Array | float:
        """What the receiver's converters, or their twins, add by rounding."""
        errors = [
            rounding_error(node.block, *(look.samples[wire] for wire in ends_of([node])))
            for node in path
            if rounds(node.block)
        ]
        return self.scale(look, "receiver") * sum(errors) if errors else 0.0

    def scale(self, look: Look, chain: str) -> Array:
        """From a chain's own units to √W."""
        return look.simulation[self.wire(f"{chain}.from_unit_power")].factors[:, None]


def ends_of(nodes: list[Node]) -> list[str]:
    return [wire.name for node in nodes for wire in (*node.inputs, *node.outputs)]


def is_impairment(node: Node) -> bool:
    return node.name.rpartition(".")[2].isdigit()
