"""Keeps wires of one drop while a link simulates, however the link builds its simulation."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from linksim.arrays import Array
from linksim.engine.graph import Wire
from linksim.engine.simulation import Probe, Simulation
from linksim.engine.tiles import Chunk, Tape
from linksim.errors import InputError, warn
from linksim.model.link import Link

# Of all that is probed at one point. They are held in memory, as 1 GiB of complex samples.
MOST_VALUES = 2**26
WHOLE_DROP = range(2**62)
SHORTEN = "keep a part with --probe-samples START:STOP, or probe_samples=(start, stop)"


class Tap(Probe):
    """A probe that lets go of the other drops of its batch as it goes."""

    def __init__(self, wire: Wire, drops: int, row: int, ticks: range) -> None:
        super().__init__(wire, drops)
        self.window(ticks.start, ticks.stop)
        self._row, self._own, self._size = row, list[Array](), 0

    @property
    def items(self) -> Array:
        """(item, *the item's shape)."""
        self._sift()
        return np.concatenate(self._own)

    def feed(self, tape: Tape, chunk: Chunk, tick: int) -> None:
        self._sift()  # a chunk is filled only after its own turn
        super().feed(tape, chunk, tick)

    def _sift(self) -> None:
        self._size += sum(math.prod(part.shape[1:]) for part in self._kept)
        self._own += [part[self._row].astype(self.wire.signal.kind.dtype) for part in self._kept]
        self._kept = []
        if self._size > MOST_VALUES:
            raise InputError(f"{self.wire.name} carries over {MOST_VALUES:,} values: {SHORTEN}")


@dataclass
class Tapper:
    """Is shown each simulation that starts, and taps those that may be the measured one."""

    link: Link
    wires: Collection[str]
    drop: int
    ticks: range
    _found: dict[Simulation, tuple[int, list[Tap]]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._names = set(self.link.graph()._named_wires)

    def __call__(self, simulation: Simulation, drops: Sequence[int], seed: int) -> list[Probe]:
        link, wires = self.link, simulation.graph._named_wires
        if list(drops) != list(link.drops) or self._names - set(wires) or link.is_side_run(seed):
            return []
        place = (len(drops), link.drops.index(self.drop), self.ticks)
        taps = [Tap(wires[name], *place) for name in self.wires if name in self._names]
        self._found[simulation] = seed, taps
        return list(taps)

    def measured(self) -> tuple[list[Tap], int]:
        """The taps, and the ticks that the drop lasted."""
        scenario = self.link.scenario
        ran = [simulation for simulation in self._found if simulation.now]
        ran = [each for each in ran if self._found[each][0] == scenario.seed] or ran
        if not ran:
            raise InputError(
                f"the {scenario.link} link's simulate ran no Simulation of its whole graph with "
                "drops=self.drops, so there is nothing to probe"
            )
        if len(ran) > 1:
            warn(
                f"the {scenario.link} link's simulate runs its graph {len(ran)} times: the probes "
                "are of the last"
            )
        return self._found[ran[-1]][1], ran[-1].now
