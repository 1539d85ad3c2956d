"""The ways to run blocks other than as one kernel: in Python, and a loop piece by piece."""

from collections.abc import Collection, Sequence
from typing import Protocol

import numpy as np

from linksim.arrays import Array
from linksim.engine.fusion import Fused
from linksim.engine.graph import Wire
from linksim.engine.instance import Instance
from linksim.engine.jit import Call, kernel
from linksim.engine.tiles import Chunk, Items, Tape, values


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


class Alone:
    """A block by its own `tile` or `process`, or its `step` in Python."""

    def __init__(self, member: Instance) -> None:
        self.inputs, self.outputs = list(member.node.inputs), list(member.node.outputs)
        self.run = member.run


class InPieces:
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


class Unfused:
    """A loop in which each block has its own kernel, and a tile is the shortest delay.

    It is slower than one kernel for all, but a loop of other blocks needs no new compiling.
    """

    def __init__(self, members: list[Instance], wanted: Collection[Wire]) -> None:
        made = {wire: member for member in members for wire in member.node.outputs}
        self._workers = [Fused([member], made, closed=False) for member in members]
        read = dict.fromkeys(wire for member in members for wire in member.node.inputs)
        self.inputs = [wire for wire in read if wire not in made]
        self.outputs = [wire for wire in made if wire in wanted]
        self._tape, self._items = Tape(len(members[0].drops)), 0
        self._rings = {
            wire: np.zeros((self._tape.drops, delay, *wire.signal.shape), np.complex128)
            for wire, member in made.items()
            if (delay := member.node.block.hold_items)
        }

    def run(self, tape: Tape, inputs: list[Chunk], items: int) -> Sequence[Chunk]:
        outputs = self._noted(dict(zip(self.inputs, map(values, inputs), strict=True)), items)
        self._tape.run(min(ring.shape[1] for ring in self._rings.values()))
        self._items += items
        return outputs

    def _noted(self, wires: dict[Wire, Chunk], items: int) -> list[Chunk]:
        def exchange(wire: Wire, chunk: Chunk, stores: bool) -> None:
            clock = np.full((self._tape.drops, 1), self._items)
            self._tape.note(_exchange, self._rings[wire], clock, Items(chunk), int(stores))

        for wire in self._rings:
            wires[wire] = self._tape.pending(items, *wire.signal.shape)
            exchange(wire, wires[wire], stores=False)
        for worker in self._workers:
            made = worker.run(self._tape, [wires[wire] for wire in worker.inputs], items)
            for wire, chunk in zip(worker.outputs, made, strict=True):
                if wire in self._rings:
                    exchange(wire, chunk, stores=True)
                else:
                    wires[wire] = chunk
        return [wires[wire] for wire in self.outputs]


@kernel
def _exchange(call: Call) -> None:
    """Takes a tile's samples out of a delay, or puts them in."""
    ring, clock, samples, stores = call[0]
    for t in range(len(samples)):
        slot = (clock[0] + t) % len(ring)
        for a in range(ring.shape[1]):
            if stores:
                ring[slot, a] = samples[t, a]
            else:
                samples[t, a] = ring[slot, a]
    clock[0] += len(samples)
