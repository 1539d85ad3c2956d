"""HARQ's processes on SimPy's clock, and the count of what they deliver.

There are as many processes as subframes in a round trip, and they send in turn. Each is free again
when its acknowledgements have come back. A row is one (drop, user), with a block in each process.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import simpy

from linksim.arrays import Array
from linksim.engine.pace import Pace
from linksim.engine.simulation import Story
from linksim.measure.readings import Count

from .granted import Attempt, Grant

VERSIONS = (0, 2, 3, 1)
# A drop's bits over its subframes is a ratio. Of one HARQ block it can be 17 % too high, and of
# so many subframes about 1 %.
COUNTED_SUBFRAMES = 32

Row = tuple[int, ...]


class _Tally:
    """Of some blocks. Each array is (hits or total, drop, user)."""

    def __init__(self, rows: tuple[int, ...]) -> None:
        self.all = np.zeros((3, 2, *rows), np.int64)
        self.wrong_bits, self.wrong_blocks, self.delivered = self.all
        """The last is the bits of the correct blocks, and the subframes that all of them took."""


@dataclass(frozen=True)
class Unacknowledged:
    """One row's block, which waits to be sent again."""

    level: int
    payload: Array
    buffer: Array
    transmissions: int
    tally: _Tally
    """Of the blocks that started in its subframe."""


@dataclass(frozen=True)
class Acknowledgements:
    """Of one subframe. The arrays are (drop, user)."""

    left: dict[Row, Unacknowledged]
    is_new: Array
    failed: Array


class HarqProcesses:
    """For each subframe: `take` a process, send its grants, `settle` them, and `acknowledge`.

    The residual errors and the throughput are those of the blocks that started early enough for
    all their transmissions, over all the subframes that those took. Blocks cut short by the end of
    the run would bias both, and so would counting the quick successes among their neighbours.
    """

    def __init__(
        self,
        env: simpy.Environment,
        pace: Pace,
        rows: tuple[int, ...],
        transmissions: int,
        round_trip: int,
    ) -> None:
        self._env, self._pace, self._rows = env, pace, rows
        self._transmissions, self._round_trip = transmissions, round_trip
        self._free = simpy.Store(env)
        self._free.items = [{} for _ in range(round_trip)]
        self.waiting: dict[Row, Unacknowledged] = {}
        """The blocks of the process whose turn it is."""
        self.counted_subframes = 0
        self._first = np.zeros((2, *rows), np.int64)
        self._counted, self._recent = _Tally(rows), deque[_Tally]()

    def take(self) -> Story:
        """At a subframe's start, by when the next process is free."""
        self.waiting = yield self._free.get()

    def sent_before(self, row: Row) -> int:
        return self.waiting[row].transmissions if row in self.waiting else 0

    def continued(self, grant: Grant) -> Grant:
        """The grant with what its rows have waiting. They must have been sent equally often."""
        if not (before := self.sent_before(grant.rows[0])):
            return grant
        blocks = [self.waiting[row] for row in grant.rows]
        return replace(
            grant,
            version=VERSIONS[before % len(VERSIONS)],
            repeated=np.stack([block.payload for block in blocks]),
            buffer=np.stack([block.buffer for block in blocks]),
        )

    def settle(self, grants: Sequence[Grant], attempts: Sequence[Attempt]) -> Acknowledgements:
        """Counts a received subframe. A waiting block that had no grant is lost."""
        waiting, fresh = dict(self.waiting), _Tally(self._rows)
        fresh.delivered[1] = 1
        for row, due in waiting.items():
            fresh.delivered[1, *row] = 0
            due.tally.delivered[1, *row] += 1
        found = Acknowledgements({}, np.zeros(self._rows, bool), np.zeros(self._rows, bool))
        for grant, attempt in zip(grants, attempts, strict=True):
            for k, row in enumerate(grant.rows):
                old = waiting.pop(row, None)
                sent, tally = (old.transmissions + 1, old.tally) if old else (1, fresh)
                block = Unacknowledged(
                    grant.level, attempt.payloads[k], attempt.buffer[k], sent, tally
                )
                found.is_new[row], found.failed[row] = not old, not attempt.passed[k]
                if found.failed[row] and sent < self._transmissions:
                    found.left[row] = block
                self._count(row, block, attempt.passed[k], attempt.wrong_bits[k], row in found.left)
        for row, lost in waiting.items():
            lost.tally.wrong_blocks[:, *row] += 1
        self._recent.append(fresh)
        if len(self._recent) > (self._transmissions - 1) * self._round_trip:
            self._counted.all += self._recent.popleft().all
            self.counted_subframes += 1
        return found

    def _count(
        self, row: Row, block: Unacknowledged, passed: bool, wrong_bits: int, goes_on: bool
    ) -> None:
        size, is_good = len(block.payload), bool(passed and not wrong_bits)
        drop, user = row
        if block.transmissions == 1:
            self._first[:, drop, user] += (int(not is_good), 1)
        if not goes_on:
            block.tally.wrong_bits[:, drop, user] += (wrong_bits, size)
            block.tally.wrong_blocks[:, drop, user] += (int(not is_good), 1)
            block.tally.delivered[0, drop, user] += is_good * size

    def acknowledge(
        self, found: Acknowledgements, on_arrival: Callable[[], None] | None = None
    ) -> None:
        """At the subframe's end: starts its outcome on the way back to the sender."""

        def way_back() -> Story:
            yield self._env.timeout(self._pace.until(int(self._env.now), self._round_trip - 1))
            if on_arrival:
                on_arrival()
            yield self._free.put(found.left)

        self._env.process(way_back())

    def counts(self) -> dict[str, Count]:
        """So far: `bler` of all first transmissions, and `ber` and `bler_residual`."""
        counted = self._counted
        pairs = {
            "ber": counted.wrong_bits,
            "bler": self._first,
            "bler_residual": counted.wrong_blocks,
        }
        return {name: Count(*pair.copy()) for name, pair in pairs.items()}

    def bits_per_subframe(self) -> Array:
        """Delivered, as (drop, user)."""
        bits, subframes = self._counted.delivered
        return bits / subframes
