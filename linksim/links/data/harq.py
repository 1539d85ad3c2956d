"""Coded traffic that goes by acknowledgements: HARQ, and a rate that follows the channel.

The users' reports come back with the acknowledgements.
"""

from dataclasses import dataclass, field

import numpy as np

from linksim.arrays import Array
from linksim.blocks.coding.granted import CombiningDecoder, Grant
from linksim.blocks.coding.harq_processes import HarqProcesses, Row
from linksim.blocks.meters.symbols import ChannelSinrMeter
from linksim.engine.block import Block
from linksim.engine.graph import Graph, Wire
from linksim.engine.simulation import Simulation, Story
from linksim.errors import InputError
from linksim.links.data.receiver import Reception
from linksim.links.data.traffic import CodedTraffic
from linksim.measure.readings import Count
from linksim.network.schedule import Subframe
from linksim.units import from_db

# The outer loop's step for a failed first transmission at the usual target, and how far it may go.
_STEP_DB, _USUAL_TARGET = 1.0, 0.1
_OFFSETS_DB = (-30.0, 6.0)


@dataclass
class _Pool:
    """The processes of one design's subframes, and their outer loop."""

    processes: HarqProcesses
    sinr: Array | None
    """The last report."""
    offset_db: Array
    raw: Array
    """Coded bits, as (wrong or all, drop, user)."""


@dataclass
class HarqTraffic(CodedTraffic):
    """Each subframe's grants follow from the blocks that wait, and from the last report."""

    _pools: dict[int, _Pool] = field(default_factory=dict)
    _active: Array = field(default_factory=lambda: np.zeros(0))
    _grants: list[Grant] = field(default_factory=list)

    def _decoder(self) -> Block:
        return CombiningDecoder()

    def wire_sink(self, graph: Graph, wires: Reception, sent: Wire) -> None:
        super().wire_sink(graph, wires, sent)
        if self.coding.follow:
            meter = ChannelSinrMeter(subframe=self.schedule.format, lag=0)
            graph.add(f"{self.destination}.cqi", meter, wires.received, wires.gain, sent)

    def _plan(self, simulation: Simulation, active: Array, number: int) -> None:
        self._active, coding = active, self.coding
        if number in self._pools:
            return
        rows, pace = active.shape[:2], self.schedule.format.pace
        self._pools[number] = _Pool(
            HarqProcesses(
                simulation.env, pace, rows, coding.transmissions, coding.round_trip_subframes
            ),
            self.reports[number].value if self.reports else None,
            np.full(rows, -2 * (self._step_db - _STEP_DB)),
            np.zeros((2, *rows), np.int64),
        )

    def begin(self, simulation: Simulation, subframe: Subframe) -> Story:
        pool, active = self._pools[subframe.design], self._active
        yield from pool.processes.take()
        levels, groups = self._levels(active, pool.sinr), dict[tuple, list[Row]]()
        if self.coding.follow and pool.sinr is not None:
            # The outer loop silences nobody, since it learns only from what is sent.
            believed = pool.sinr * from_db(pool.offset_db)[:, None]
            levels = np.maximum(self._levels(active, believed), levels > 0)
        for row in np.ndindex(levels.shape):
            old = pool.processes.waiting.get(row)
            new = (int(levels[row]), 0, 0)
            what = (old.level, len(old.payload), old.transmissions) if old else new
            groups.setdefault((*what, active[row].tobytes()), []).append(row)
        self._grants = []
        for (level, size, before, _), rows in groups.items():
            try:
                grant = self._grant(rows, active[rows[0]], level, size)
            except InputError:
                if not before:
                    raise
                continue  # a new design has left the block too little room, and it is lost
            self._grants += [pool.processes.continued(grant)] if grant else []
        self._hand_out(simulation, self._grants)

    def end(self, simulation: Simulation, subframe: Subframe) -> None:
        pool, decoder = self._pools[subframe.design], simulation[f"{self.destination}.decoder"]
        pool.raw += decoder.raw
        found = pool.processes.settle(self._grants, decoder.attempts)
        if not self.coding.follow:
            pool.processes.acknowledge(found)
            return
        report, target = self._report(simulation), self.coding.target_bler
        step_db = self._step_db * np.where(found.failed, -1, target / (1 - target)) * found.is_new

        def adapt() -> None:
            pool.sinr, pool.offset_db = report, (pool.offset_db + step_db).clip(*_OFFSETS_DB)

        pool.processes.acknowledge(found, on_arrival=adapt)

    @property
    def _step_db(self) -> float:
        """A lower target has fewer failures to learn from: it steps further, and starts lower."""
        return _STEP_DB * min(max(_USUAL_TARGET / self.coding.target_bler, 1) ** 0.5, 5)

    def _report(self, simulation: Simulation) -> Array:
        meter = simulation[f"{self.destination}.cqi"]
        sinr = meter.sinr().value
        meter.sums.clear()
        return sinr

    def read(self, simulation: Simulation, number: int) -> tuple[dict[str, Count], Array | None]:
        pool = self._pools[number]
        counts = {"ber_raw": Count(*pool.raw), **pool.processes.counts()}
        if self.coding.transmissions == 1:
            del counts["bler_residual"]
        return counts, pool.processes.bits_per_subframe() / self.schedule.air_time_s
