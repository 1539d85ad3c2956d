"""Graphs of blocks: wiring, nesting, and the order in which they run."""

import graphlib
import inspect
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

from linksim.engine.block import Block, arguments
from linksim.engine.pace import EVERY_TICK
from linksim.engine.signals import Kind, Signal
from linksim.errors import InputError, suggest


@dataclass(frozen=True, eq=False)
class Wire:
    """A connection in a `Graph`: one output of a block, a graph's input, or a feedback wire.

    `Graph.add` returns wires and takes them. Any number of blocks may read one wire. It holds no
    values: to keep those, give its name to the `probes` of a `Simulation`.

    Examples:
        >>> from linksim import Band, Graph, blocks
        >>> graph = Graph()
        >>> wire = graph.add("data", blocks.RandomSymbols(Band(64, 48, 16), "qpsk", streams=2))
        >>> wire.name, wire.signal.kind.name, wire.signal.shape, wire.signal.period
        ('data', 'GRID', (2, 48), 80)
    """

    name: str
    """The name of its block, or `block.port` if that has several outputs."""
    signal: Signal
    """What it carries: its `kind`, the `shape` of one item, and an item's `period` in ticks."""


@dataclass(frozen=True, eq=False)
class Node:
    """A block under its name, with its wires."""

    name: str
    block: Block
    inputs: tuple[Wire, ...]
    outputs: tuple[Wire, ...]
    twin_of: str = ""
    """A twin runs under that block's name, and so gets the same random numbers."""


class Composite(Block):
    """Several blocks that are added as one, and wired once their inputs are known."""

    def wire(self, graph: "Graph", name: str, *inputs: Any) -> Any:
        """Adds the blocks under `name` and `name.part`, and returns the output wires."""
        raise InputError(f"{type(self).__name__} must define wire(self, graph, name, *inputs)")

    def probes(self, name: str) -> Collection[str]:
        """The wires whose samples `story` needs."""
        return ()

    def story(self, simulation: Any, name: str) -> Iterator[Any] | None:
        """A SimPy process that runs for as long as the simulation does."""
        return None


class Graph:
    """A signal-flow graph: blocks joined by wires, loops included. A `Simulation` runs it.

    Kinds, shapes and rates are checked as each block is added. Every loop needs a `Delay` of at
    least one tick. A graph with an `input` and an `output` can be added to another as one block.
    Alone in a notebook's cell, a graph shows its block diagram.

    Examples:
        The impulse response of y[t] = x[t] + y[t − 1] / 2:

        >>> from linksim import Graph, Simulation, blocks
        >>> graph = Graph()
        >>> x = graph.add("x", blocks.Playback([1, 0, 0]))
        >>> echo = graph.feedback(x)
        >>> y = graph.add("y", blocks.Add(), x, echo)
        >>> late = graph.add("late", blocks.Delay(1), y)
        >>> graph.close(echo, graph.add("half", blocks.Gain(0.5), late))
        >>> simulation = Simulation(graph, probes=["y"])
        >>> simulation.run(3)
        >>> simulation.probes["y"].values.real.ravel().tolist()
        [1.0, 0.5, 0.25]
    """

    def __init__(self) -> None:
        self._nodes: dict[str, Node] = {}
        self._inputs: list[Wire] = []
        self._outputs: list[Wire] = []
        self._feedback: dict[Wire, Wire | None] = {}
        self._wires: set[Wire] = set()
        self.composites: dict[str, Composite] = {}

    def add(self, name: str, part: "Block | Graph", *inputs: Wire) -> Any:
        """Adds a block or another graph, and connects its inputs.

        Args:
            name: A name that is new in this graph. It also picks the block's random numbers.
            part: The block, or a graph, whose blocks are then named `name.block`.
            *inputs: A wire for each of its inputs, in order.

        Returns:
            Its output wire, or a tuple of them if it has several or none.
        """
        self._check_wires(name, inputs)
        if isinstance(part, Composite):
            return self._compose(name, part, inputs)
        if isinstance(part, Graph):
            outputs = self._nest(name, part, inputs)
        else:
            signals = _output_signals(name, part, [wire.signal for wire in inputs])
            names = [name] if len(signals) == 1 else [f"{name}.{port}" for port in part.outputs]
            outputs = tuple(map(Wire, names, signals))
            self._keep(Node(name, part, inputs, outputs))
        return outputs[0] if len(outputs) == 1 else outputs

    def input(self, like: Signal | Wire) -> Wire:
        """A wire that the enclosing graph will supply, of the same kind and shape as `like`."""
        self._inputs.append(self._placeholder("input", like))
        return self._inputs[-1]

    def output(self, *wires: Wire) -> "Graph":
        """Names the wires that the enclosing graph gets, and returns this graph."""
        self._check_wires("the output", wires)
        self._outputs += wires
        return self

    def feedback(self, like: Signal | Wire) -> Wire:
        """A wire of the same kind and shape as `like`, to use before `close` gives its source."""
        wire = self._placeholder("feedback", like)
        self._feedback[wire] = None
        return wire

    def close(self, feedback: Wire, source: Wire) -> None:
        """Closes a loop: the `feedback` wire now carries what the block output `source` does."""
        self._check_wires("the feedback", (source,))
        if self._feedback.get(feedback, source) is not None or source in self._feedback:
            raise InputError("close() takes an open feedback wire, then a block's output")
        if source.signal != feedback.signal:
            raise InputError(f"{source.name} gives {source.signal}, not {feedback.signal}")
        self._feedback[feedback] = source

    @property
    def nodes(self) -> list[Node]:
        """All blocks, nested ones under dotted names, with the feedback wires closed."""
        return [
            replace(node, inputs=tuple(map(self._source, node.inputs)))
            for node in self._nodes.values()
        ]

    @property
    def _named_wires(self) -> dict[str, Wire]:
        return {wire.name: wire for node in self._nodes.values() for wire in node.outputs}

    def wire(self, name: str) -> Wire:
        """The wire of that name. If there is none, the `InputError` suggests the nearest names."""
        wires = self._named_wires
        if name not in wires:
            raise InputError(f"the graph has no wire named {name}: {suggest(name, wires)}")
        return wires[name]

    @property
    def parts(self) -> list[Block]:
        """All blocks, and the composites that some of them come from."""
        return [*(node.block for node in self._nodes.values()), *self.composites.values()]

    def bypass(self, name: str) -> None:
        """Puts a plain wire in the place of a block on samples."""
        self._nodes[name] = replace(self._nodes[name], block=_Bypass())

    def _path(self, first: str, last: str) -> list[Node]:
        """The blocks from one wire to another, each of which has one input and one output."""
        path: list[Node] = []
        while last != first:
            path.insert(0, self._nodes[last])
            (last,) = (wire.name for wire in self._nodes[last].inputs)
        return path

    def _add_twins(self, path: list[Node], wire: Wire) -> list[Node]:
        """Passes another wire through copies of those blocks."""
        twins = []
        for node in path:
            made = Wire(f"{node.name}'", wire.signal)
            twins.append(Node(made.name, node.block, (wire,), (made,), node.name))
            self._keep(twins[-1])
            wire = made
        return twins

    def described(self) -> list[dict[str, Any]]:
        """The blocks in running order, for a diagram. A wire without a source gets a box too."""
        loose = [*self._inputs, *(wire for wire, source in self._feedback.items() if not source)]
        nodes = [Node(f"{w.name} {k}", Block(), (), (w,)) for k, w in enumerate(loose, start=1)]
        for node in self._nodes.values():
            nodes.append(
                replace(node, inputs=tuple(self._feedback.get(w) or w for w in node.inputs))
            )
        maker = {wire: node.name for node in nodes for wire in node.outputs}
        return [
            {
                "name": node.name,
                "block": type(node.block).__name__.lstrip("_") if node.name in self._nodes else "",
                "reads": [maker[wire] for wire in node.inputs],
                "in_loop": len(group) > 1,
            }
            for group in running_order(without_idle(nodes, self._outputs))
            for node in group
        ]

    def _repr_svg_(self) -> str | None:
        """A notebook shows the block diagram."""
        from linksim.diagram.svg import diagram_svg

        return diagram_svg(self.described(), standalone=True) if self._nodes else None

    def _compose(self, name: str, part: Composite, inputs: tuple[Wire, ...]) -> Any:
        signature = inspect.signature(part.wire)
        try:
            signature.bind(self, name, *inputs)
        except TypeError:
            takes = ", ".join(list(signature.parameters)[2:])
            raise InputError(f"{name} takes ({takes}), but was given {len(inputs)} wires") from None
        self.composites[name] = part
        return part.wire(self, name, *inputs)

    def _source(self, wire: Wire) -> Wire:
        source = self._feedback.get(wire, wire)
        if source is None:
            raise InputError("a feedback wire was never closed: call graph.close(wire, source)")
        return source

    def _placeholder(self, name: str, like: Signal | Wire) -> Wire:
        wire = Wire(name, like.signal if isinstance(like, Wire) else like)
        self._wires.add(wire)
        return wire

    def _check_wires(self, user: str, wires: tuple[Wire, ...]) -> None:
        if not all(isinstance(wire, Wire) and wire in self._wires for wire in wires):
            several = any(isinstance(wire, tuple) and wire for wire in wires)
            hint = ": a block with several outputs gives a tuple of wires" if several else ""
            raise InputError(f"{user} was given something that is not a wire of this graph{hint}")

    def _keep(self, node: Node) -> None:
        if node.name in self._nodes:
            raise InputError(f"the graph already has a block named {node.name}")
        self._nodes[node.name] = node
        self._wires.update(node.outputs)

    def _nest(self, name: str, inner: "Graph", inputs: tuple[Wire, ...]) -> tuple[Wire, ...]:
        wanted, given = ([str(wire.signal) for wire in side] for side in (inner._inputs, inputs))
        if wanted != given:
            raise InputError(f"{name} takes {wanted}, but was given {given}")
        nodes = inner.nodes
        self.composites |= {f"{name}.{own}": part for own, part in inner.composites.items()}
        outer = dict(zip(inner._inputs, inputs, strict=True))
        outer |= {w: Wire(f"{name}.{w.name}", w.signal) for node in nodes for w in node.outputs}
        for node in nodes:
            ins, outs = (tuple(outer[w] for w in side) for side in (node.inputs, node.outputs))
            self._keep(Node(f"{name}.{node.name}", node.block, ins, outs))
        return tuple(outer[inner._source(wire)] for wire in inner._outputs)


class _Bypass(Block):
    def step(self, x: Any, y: Any) -> None:
        for antenna in range(len(y)):
            y[antenna] = x[antenna]


def _output_signals(name: str, block: Block, inputs: list[Signal]) -> list[Signal]:
    if not isinstance(block, Block):
        raise InputError(f"{name} must be a block or a graph, not {block!r}")
    arguments(type(block))
    wanted, given = list(block.inputs.values()), [signal.kind for signal in inputs]
    if wanted != given:
        takes, got = (", ".join(kind.value for kind in side) for side in (wanted, given))
        raise InputError(f"{name} takes ({takes}), but was given ({got})")
    try:
        (given_pace,) = {signal.pace for signal in inputs} or {EVERY_TICK}
        pace = block.output_pace(given_pace)
    except ValueError:
        raise InputError(
            f"{name} needs inputs of one rate, and outputs that last whole ticks: in a link, give "
            "all blocks the same band and subframe"
        ) from None
    kinds = {*wanted, *block.outputs.values()}
    if hasattr(block, "step") and (kinds != {Kind.SAMPLES} or block.item_rate != 1):
        raise InputError(f"{name}: step handles samples at one rate; write it as process")
    try:
        shapes = block.shapes(*(signal.shape for signal in inputs))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    ports = zip(block.outputs.values(), shapes, strict=True)
    return [Signal(kind, shape, pace) for kind, shape in ports]


def without_idle(nodes: list[Node], wanted: Collection[Wire]) -> list[Node]:
    """Leaves out the blocks that a composite only offers, if nothing takes what they make."""
    read = {*wanted, *(wire for node in nodes for wire in node.inputs)}
    offered = [node for node in nodes if getattr(node.block, "_is_optional", False)]
    return [node for node in nodes if node not in offered or read.intersection(node.outputs)]


def running_order(nodes: list[Node]) -> list[list[Node]]:
    """Groups the blocks of each loop, and orders the groups and the blocks within them."""
    maker = {wire: node for node in nodes for wire in node.outputs}
    for node in nodes:
        if not all(wire in maker for wire in node.inputs):
            raise InputError(f"{node.name} reads an input of the graph, which nothing supplies")
    feeds = {node: [maker[wire] for wire in node.inputs] for node in nodes}
    upstream = {node: _upstream(node, feeds) for node in nodes}
    # A block has more upstream of it than any block of an earlier group has.
    groups: dict[frozenset[Node], list[Node]] = {}
    for node in sorted(nodes, key=lambda node: len(upstream[node])):
        groups.setdefault(upstream[node], []).append(node)
    return [_order_loop(group, feeds) for group in groups.values()]


def _upstream(node: Node, feeds: dict[Node, list[Node]]) -> frozenset[Node]:
    found, frontier = {node}, [node]
    while frontier:
        new = set(feeds[frontier.pop()]) - found
        found |= new
        frontier += new
    return frozenset(found)


def _order_loop(group: list[Node], feeds: dict[Node, list[Node]]) -> list[Node]:
    at_once = {
        node: [source for source in feeds[node] if source in group and not source.block.hold_items]
        for node in group
    }
    try:
        order = list(graphlib.TopologicalSorter(at_once).static_order())
    except graphlib.CycleError as error:
        loop = " → ".join(node.name for node in error.args[1])
        raise InputError(f"the loop {loop} has no delay: put a Delay of 1 or more in it") from None
    if len(group) > 1 and any(node.block.item_rate != 1 for node in group):
        names = ", ".join(node.name for node in group)
        raise InputError(f"the loop of {names} changes its rate, but a loop has one rate")
    return order
