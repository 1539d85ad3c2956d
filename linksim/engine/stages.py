"""Stages: blocks that take what has arrived on their wires and work on it together."""

import itertools
from collections.abc import Collection, Mapping
from typing import Literal

from linksim.engine.fusion import Fused, NotCompilable, why_not_compiled
from linksim.engine.graph import Wire
from linksim.engine.instance import Instance
from linksim.engine.tiles import Chunk, Tape
from linksim.engine.workers import Alone, InPieces, Queue, Unfused, Worker
from linksim.errors import warn

Compiled = bool | Literal["apart"]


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
        self, tape: Tape, wires: dict[Wire, Chunk], until: int, unwanted: Mapping[Wire, int]
    ) -> dict[Wire, Chunk]:
        """Works up to a tick. Of some wires, so many first items are `unwanted`."""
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
            self._worker.unwanted = unwanted
        outputs = self._worker.run(tape, inputs, made)
        return dict(zip(self._worker.outputs, outputs, strict=True))


def build_stages(
    groups: list[list[Instance]], probed: Collection[Wire], compiled: Compiled
) -> list[Stage]:
    """From the groups of `running_order`. A chain of `step` blocks becomes one kernel too."""
    everyone = [member for group in groups for member in group]

    def wanted(members: list[Instance]) -> set[Wire]:
        others = (member for member in everyone if member not in members)
        return {*probed, *(wire for member in others for wire in member.node.inputs)}

    stages = []
    for chain in _chains(groups) if compiled is True else ([group] for group in groups):
        members = [member for group in chain for member in group]
        if len(chain) > 1 and (whole := _compiled(members, wanted(members), compiled)):
            stages.append(whole)
        else:
            stages += (_stage(group, wanted(group), compiled) for group in chain)
    return stages


def _chains(groups: list[list[Instance]]) -> list[list[list[Instance]]]:
    """A lone `step` block joins the chain of those that make all its inputs."""
    chains: list[list[list[Instance]]] = []
    chain_of: dict[Wire, int] = {}
    for group in groups:
        node, steps = group[0].node, group[0].has_step and not _is_loop(group)
        before = {chain_of.get(wire, -1) for wire in node.inputs}
        number = before.pop() if steps and len(before) == 1 else -1
        if number < 0:
            number = len(chains)
            chains.append([])
        chains[number].append(group)
        chain_of |= dict.fromkeys(node.outputs, number) if steps else {}
    return chains


def _is_loop(group: list[Instance]) -> bool:
    return any(wire in member.node.outputs for member in group for wire in group[0].node.inputs)


def _ports(members: list[Instance]) -> tuple[Wire, ...]:
    return members[0].node.inputs + members[0].node.outputs


def _compiled(members: list[Instance], wanted: Collection[Wire], how: Compiled) -> Stage | None:
    if not (how and all(member.has_step for member in members)):
        return None
    try:
        if how == "apart" and _is_loop(members):
            return Stage(Unfused(members, wanted), _ports(members))
        return Stage(Fused(members, wanted, closed=True), _ports(members), defers=True)
    except NotCompilable:
        return None


def _stage(members: list[Instance], wanted: Collection[Wire], compiled: Compiled) -> Stage:
    """The fastest way to run one block or one loop, of whose wires `wanted` are read."""
    if whole := _compiled(members, wanted, compiled):
        return whole
    first, loop = members[0], _is_loop(members)
    if compiled and (loop or first.has_step):
        made = [wire for member in members for wire in member.node.outputs]
        workers = _partly_fused(members, made, loop)
    else:
        workers = [Alone(member) for member in members]
    if loop or first.node.block.hold_items:
        return Stage(InPieces(workers, members, loop), _ports(members))
    return Stage(workers[0], _ports(members), first.defers)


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
        workers += map(Alone, group) if is_slow else [Fused(group, made, closed=False)]
    return workers
