"""Stages: a block, or a whole loop, that takes what has arrived on its wires and works on it."""

import itertools
from collections.abc import Collection, Sequence
from typing import Protocol

import numpy as np

from linksim.arrays import Array
from linksim.engine.fusion import Fused, NotCompilable, why_not_compiled
from linksim.engine.graph import Wire
from linksim.engine.instance import Instance
from linksim.engine.tiles import Chunk, Tape, values
from linksim.errors import warn


class Worker(Protocol):
    inputs: list[Wire]
    outputs: list[Wire]

    def run(self, tape: Tape, inputs: list[Chunk], items: int) -> Sequence[Chunk]: ...


class Queue:
    """Items that have arrived on a wire and wait to be used."""

    def __init__(self) -> None:
        self._chunks: list[Chunk] = []
        self.items = 0

    def push(self, chunk: Chunk) -> None:
        self._chunks.append(chunk)
        self.items += chunk.shape[1]

    def pop(self, items: int) -> Chunk:
        self.items -= items
        if len(self._chunks) == 1 and not self.items:
            return self._chunks.pop()
        chunks = list(map(values, self._chunks))
        whole = chunks[0] if len(chunks) == 1 else np.concatenate(chunks, axis=1)
        self._chunks = [whole[:, items:]] if self.items else []
        return whole[:, :items]


class Stage:
    """Feeds a worker whole groups of items, and none that starts after the present chunk.

    That is what makes an event exact: it acts on every item that the block has not yet begun.
    """

    def __init__(self, worker: Worker, ports: tuple[Wire, ...], defers: bool = False) -> None:
        self._worker, self.defers = worker, defers
        self.inputs, self.outputs = worker.inputs, worker.outputs
        self._queues = [Queue() for _ in worker.inputs]
        self._in, self._out = ports[0].signal.pace, ports[-1].signal.pace
        self.group = self._in.shared_with(self._out)
        self.tick = self._taken = self._made = 0

    def advance(
        self, tape: Tape, wires: dict[Wire, Chunk], until: int, idle: Collection[Wire]
    ) -> dict[Wire, Chunk]:
        """Works up to a tick. It need not make the `idle` wires' items."""
        groups = self.group.begun(until)
        for wire, queue in zip(self.inputs, self._queues, strict=True):
            if wire in wires:
                queue.push(wires[wire])
        if self._queues:
            arrived = self._taken + min(queue.items for queue in self._queues)
            groups = min(groups, self.group.ended(self._in.start(arrived)))
        if (end := self.group.start(groups)) <= self.tick:
            return {}
        taken, made = self._in.begun(end) - self._taken, self._out.begun(end) - self._made
        self.tick, self._taken, self._made = end, self._taken + taken, self._made + made
        inputs = [queue.pop(taken) for queue in self._queues]
        if isinstance(self._worker, Fused):
            self._worker.idle = idle
        outputs = self._worker.run(tape, inputs, made)
        return dict(zip(self._worker.outputs, outputs, strict=True))


class _Uncompiled:
    def __init__(self, member: Instance) -> None:
        self.inputs, self.outputs = list(member.node.inputs), list(member.node.outputs)
        self.run = member.run


class _InPieces:
    """Workers with delays among them. A loop advances by its shortest delay at a time."""

    def __init__(self, workers: list[Worker], members: list[Instance], loop: bool) -> None:
        self._workers = workers
        self.outputs = [wire for worker in workers for wire in worker.outputs]
        read = dict.fromkeys(wire for worker in workers for wire in worker.inputs)
        self.inputs = [wire for wire in read if wire not in self.outputs]
        self._lines: dict[Wire, Queue] = {}
        for member in members:
            for wire in member.node.outputs if member.node.block.hold_items else ():
                shape = (len(member.drops), member.node.block.hold_items, *wire.signal.shape)
                self._lines[wire] = Queue()
                self._lines[wire].push(np.zeros(shape, wire.signal.kind.dtype))
        self._piece = min(line.items for line in self._lines.values()) if loop else 0

    def run(self, tape: Tape, inputs: list[Chunk], items: int) -> Sequence[Chunk]:
        if not self._piece:
            outputs = self._workers[0].run(tape, inputs, items)
            for line, chunk in zip(self._lines.values(), outputs, strict=True):
                line.push(chunk)
            return [line.pop(items) for line in self._lines.values()]
        whole = list(map(values, inputs))
        pieces = [
            self._go_round(tape, whole, slice(first, min(first + self._piece, items)))
            for first in range(0, items, self._piece)
        ]
        return [np.concatenate([piece[wire] for piece in pieces], axis=1) for wire in self.outputs]

    def _go_round(self, tape: Tape, inputs: list[Array], span: slice) -> dict[Wire, Array]:
        items = span.stop - span.start
        wires = {wire: chunk[:, span] for wire, chunk in zip(self.inputs, inputs, strict=True)}
        wires |= {wire: values(line.pop(items)) for wire, line in self._lines.items()}
        for worker in self._workers:
            outputs = worker.run(tape, [wires[wire] for wire in worker.inputs], items)
            for wire, chunk in zip(worker.outputs, map(values, outputs), strict=True):
                if wire in self._lines:
                    self._lines[wire].push(chunk)
                else:
                    wires[wire] = chunk
        return wires


def build_stage(members: list[Instance], wanted: Collection[Wire], compiled: bool) -> Stage:
    """The fastest way to run one group of `running_order`, of whose wires `wanted` are read."""
    first = members[0].node
    made = [wire for member in members for wire in member.node.outputs]
    loop = any(wire in made for wire in first.inputs)
    ports = first.inputs + first.outputs
    if compiled and all(member.has_step for member in members):
        try:
            return Stage(Fused(members, wanted, closed=True), ports, defers=True)
        except NotCompilable:
            pass
    if compiled and (loop or members[0].has_step):
        workers = _partly_fused(members, made, loop)
    else:
        workers = [_Uncompiled(member) for member in members]
    if loop or first.block.hold_items:
        return Stage(_InPieces(workers, members, loop), ports)
    return Stage(workers[0], ports, members[0].is_tiled and members[0].live.defers)  # type: ignore[attr-defined]


def _partly_fused(members: list[Instance], made: list[Wire], loop: bool) -> list[Worker]:
    # Asking Numba about a block takes as long as compiling it, so ours are asked only if need be.
    suspects = [member for member in members if not member.built_in or member.records is None]
    try:
        slow = [member for member in suspects if why_not_compiled(member)]
        workers = _workers(members, slow, made)
    except NotCompilable:
        slow = [member for member in members if why_not_compiled(member)]
        workers = _workers(members, slow, made)
    effect = "slows its loop to one delay at a time" if loop else "runs slowly, in Python"
    for member in slow:
        warn(f"{member} {effect}, because {why_not_compiled(member)}; the results are the same")
    return workers


def _workers(members: list[Instance], slow: list[Instance], made: list[Wire]) -> list[Worker]:
    workers: list[Worker] = []
    for is_slow, run in itertools.groupby(members, lambda member: member in slow):
        group = list(run)
        workers += map(_Uncompiled, group) if is_slow else [Fused(group, made, closed=False)]
    return workers
