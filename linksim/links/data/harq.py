"""Coded traffic that goes by acknowledgements: HARQ, and a rate that follows the channel.

There are as many HARQ processes as subframes in a round trip, and they send in turn. Each is free
again when its acknowledgements, and the users' reports with them, have come back.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import simpy

from linksim.arrays import Array
from linksim.blocks.coding.granted import Attempt, CombiningDecoder, Grant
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

VERSIONS = (0, 2, 3, 1)
# The outer loop's step for a failed first transmission at the usual target, and how far it may go.
_STEP_DB, _USUAL_TARGET = 1.0, 0.1
_OFFSETS_DB = (-30.0, 6.0)
_TALLIES = ("ber_raw", "ber", "bler", "bler_residual", "good")

Row = tuple[int, ...]


@dataclass(frozen=True)
class _Unacknowledged:
    """One user's block, which waits to be sent again."""

    level: int
    payload: Array
    buffer: Array
    transmissions: int
    is_counted: bool


@dataclass
class _Pool:
    """The processes of one design's subframes, and what they have achieved."""

    free: simpy.Store
    """Of processes, each as its waiting blocks by (drop, user)."""
    counted: int
    """In so many first subframes, a new block has time for all its transmissions."""
    sinr: Array | None
    """The last report."""
    offset_db: Array
    tally: dict[str, Array]
    """(hits, total), each (drop, user). The total of `good` is the subframes that were spent."""
    sent: int = 0


@dataclass
class HarqTraffic(CodedTraffic):
    """The residual errors and the throughput are those of the blocks that start early enough for
    all their transmissions, over all the subframes that those take. Blocks cut short by the end of
    the run would bias both."""

    _pools: dict[int, _Pool] = field(default_factory=dict)
    _active: Array = field(default_factory=lambda: np.zeros(0))
    _process: dict[Row, _Unacknowledged] = field(default_factory=dict)
    _granted: list[tuple[Grant, int]] = field(default_factory=list)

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
        subframes = sum(each.design == number for each in self.schedule)
        free = simpy.Store(simulation.env)
        free.items = [{} for _ in range(coding.round_trip_subframes)]
        self._pools[number] = _Pool(
            free,
            subframes - coding.harq_subframes,
            self.reports[number].value if self.reports else None,
            np.full(active.shape[:2], -2 * (self._step_db - _STEP_DB)),
            {name: np.zeros((2, *active.shape[:2]), np.int64) for name in _TALLIES},
        )

    def begin(self, simulation: Simulation, subframe: Subframe) -> Story:
        pool, active = self._pools[subframe.design], self._active
        self._process = waiting = yield pool.free.get()
        levels, groups = self._levels(active, pool.sinr), dict[tuple, list[Row]]()
        if self.coding.follow and pool.sinr is not None:
            # The outer loop silences nobody, since it learns only from what is sent.
            believed = pool.sinr * from_db(pool.offset_db)[:, None]
            levels = np.maximum(self._levels(active, believed), levels > 0)
        for row in np.ndindex(levels.shape):
            old = waiting.get(row)
            what = (old.level, len(old.payload), old.transmissions) if old else (levels[row], 0, 0)
            groups.setdefault((*map(int, what), active[row].tobytes()), []).append(row)
        self._granted = []
        for (level, size, before, _), rows in groups.items():
            try:
                grant = self._grant(rows, active[rows[0]], level, size)
            except InputError:
                if not before:
                    raise
                continue  # a new design has left the block too little room, and it is lost
            if grant and before:
                grant = replace(
                    grant,
                    version=VERSIONS[before % len(VERSIONS)],
                    repeated=np.stack([waiting[row].payload for row in rows]),
                    buffer=np.stack([waiting[row].buffer for row in rows]),
                )
            self._granted += [(grant, level)] if grant else []
        self._hand_out(simulation, [grant for grant, _ in self._granted])

    def end(self, simulation: Simulation, subframe: Subframe) -> None:
        pool, waiting = self._pools[subframe.design], self._process
        is_early, pool.sent = pool.sent < pool.counted, pool.sent + 1
        pool.tally["good"][1] += is_early
        failed_first, left = np.zeros(pool.offset_db.shape, bool), dict[Row, _Unacknowledged]()
        is_new = np.zeros_like(failed_first)
        for row, due in waiting.items():
            pool.tally["good"][1, *row] += due.is_counted and not is_early
        attempts = simulation[f"{self.destination}.decoder"].attempts
        for (grant, level), attempt in zip(self._granted, attempts, strict=True):
            for k, row in enumerate(zip(grant.drops.tolist(), grant.users.tolist(), strict=True)):
                old = waiting.pop(row, None)
                block = _Unacknowledged(
                    level,
                    attempt.payloads[k],
                    attempt.buffer[k],
                    1 + (old.transmissions if old else 0),
                    old.is_counted if old else is_early,
                )
                failed_first[row], is_new[row] = not attempt.passed[k], not old
                goes_on = not attempt.passed[k] and block.transmissions < self.coding.transmissions
                left |= {row: block} if goes_on else {}
                _count(pool, row, block, attempt, k, grant.code.coded_bits, is_last=not goes_on)
        for row, lost in waiting.items():
            pool.tally["bler_residual"][:, row[0], row[1]] += lost.is_counted
        report = self._report(simulation) if self.coding.follow else None
        target = self.coding.target_bler
        step_db = self._step_db * np.where(failed_first, -1, target / (1 - target)) * is_new
        simulation.env.process(self._acknowledge(simulation, pool, left, report, step_db))

    @property
    def _step_db(self) -> float:
        """A lower target has fewer failures to learn from: it steps further, and starts lower."""
        return _STEP_DB * min(max(_USUAL_TARGET / self.coding.target_bler, 1) ** 0.5, 5)

    def _report(self, simulation: Simulation) -> Array:
        meter = simulation[f"{self.destination}.cqi"]
        sinr = meter.sinr().value
        meter.sums.clear()
        return sinr

    def _acknowledge(
        self,
        simulation: Simulation,
        pool: _Pool,
        left: dict[Row, _Unacknowledged],
        report: Array | None,
        step_db: Array,
    ) -> Story:
        """Takes one subframe's outcome back to the sender."""
        waits = self.coding.round_trip_subframes - 1
        yield simulation.env.timeout(self.schedule.format.pace.until(simulation.now, waits))
        if report is not None:
            pool.sinr, pool.offset_db = report, (pool.offset_db + step_db).clip(*_OFFSETS_DB)
        yield pool.free.put(left)

    def read(self, simulation: Simulation, number: int) -> tuple[dict[str, Count], Array | None]:
        counts = {name: Count(*tally) for name, tally in self._pools[number].tally.items()}
        good = counts.pop("good")
        if self.coding.transmissions == 1:
            del counts["bler_residual"]
        return counts, good.errors / good.total / self.schedule.air_time_s


def _count(
    pool: _Pool,
    row: Row,
    block: _Unacknowledged,
    attempt: Attempt,
    k: int,
    coded: int,
    is_last: bool,
) -> None:
    size, is_good = len(block.payload), attempt.passed[k] and not attempt.wrong_bits[k]
    found = {"ber_raw": (attempt.wrong_coded_bits[k], coded)}
    if block.transmissions == 1:
        found["bler"] = (not is_good, 1)
    if is_last and block.is_counted:
        found |= {
            "ber": (attempt.wrong_bits[k], size),
            "bler_residual": (not is_good, 1),
            "good": (is_good * size, 0),
        }
    for name, pair in found.items():
        pool.tally[name][:, row[0], row[1]] += np.array(pair, np.int64)
