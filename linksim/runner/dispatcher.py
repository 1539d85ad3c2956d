"""Hands trials to an executor, stores what comes back, and applies the stop rules."""

import uuid
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from linksim.engine.jit import compiling
from linksim.engine.kernel_cache import cache_folder, can_lock
from linksim.results.outcome import Outcome
from linksim.results.progress import Progress
from linksim.results.store import Store
from linksim.runner.bundle import PluginBundle
from linksim.runner.cluster import Cluster
from linksim.runner.digests import plugins_of
from linksim.runner.executors import Cores, Executor, InProcess
from linksim.runner.series import PlannedSeries
from linksim.runner.tally import OnProgress, Tally
from linksim.scenario.schema import Scenario

# Starting workers takes about this long, so less work than this is done in this process.
_WORTH_WORKERS_S = 5.0


@dataclass(eq=False)
class _Lane:
    """A series under way. Outcomes wait here until all before them have come."""

    series: PlannedSeries
    progress: Progress
    unsent: Iterator[range]
    sent: deque[range] = field(default_factory=deque)
    arrived: dict[range, Outcome | str] = field(default_factory=dict)

    def deliver(self, drops: range, outcome: Outcome | str) -> None:
        self.arrived[drops] = outcome
        while self.sent and self.sent[0] in self.arrived and not self.progress.reason:
            first = self.sent.popleft()
            self.progress.take(first, self.arrived.pop(first))


class Dispatcher:
    def __init__(
        self,
        store: Store,
        scenarios: Sequence[Scenario],
        jobs: int | None,
        scheduler: Any,
        reached: Callable[[], Collection[Path]],
    ) -> None:
        """`reached` gives the plug-ins' files, and is asked just before the first trial is sent."""
        import loky

        self._store, self._scenarios = store, scenarios
        self._jobs, self._is_automatic = jobs or loky.cpu_count(), jobs is None
        self._token, self._tally = uuid.uuid4().hex, Tally(None, 0)
        self._executor: Executor = InProcess(lambda drops: self._tally.show(drops))
        if scheduler is not None:
            self._executor = Cluster(
                scheduler, lambda: PluginBundle.pack(scenarios, True, reached())
            )
        elif self._jobs > 1 and not self._is_automatic:
            self._executor = self._cores()

    def _cores(self) -> Cores:
        return Cores(self._jobs, lambda: PluginBundle.pack(self._scenarios, with_files=False))

    def close(self) -> None:
        self._executor.close()

    def run(
        self, all_series: Sequence[PlannedSeries], on_progress: OnProgress | None = None
    ) -> list[Progress]:
        """Takes the series in turn, a trial each, so that a partial run has something of all."""
        lanes = [_Lane(series, Progress(series), series.batches()) for series in all_series]
        turns, running, compiled_s = deque(lanes), dict[Any, tuple[_Lane, range]](), 0.0
        tally = self._tally = Tally(on_progress, sum(series.drops for series in all_series))

        def show_headway() -> None:
            shares = self._executor.shares().items()
            under_way = sum(share * len(running[future][1]) for future, share in shares)
            waiting = {lane for lane, _ in running.values() if not lane.progress.reason}
            under_way += sum(len(drops) for lane in waiting for drops in lane.arrived)
            if under_way:
                tally.show(under_way)

        def deliver(lane: _Lane, drops: range, outcome: Outcome | str) -> None:
            before, was_going = lane.progress.drops, not lane.progress.reason
            lane.deliver(drops, outcome)
            tally.finished += lane.progress.drops - before
            if was_going and lane.progress.reason:
                tally.total -= lane.progress.series.drops - lane.progress.drops
            tally.show()

        while turns or running:
            while turns and len(running) < self._executor.capacity:
                lane = turns.popleft()
                series = lane.series
                drops = None if lane.progress.reason else next(lane.unsent, None)
                if drops is None:
                    continue
                turns.append(lane)
                lane.sent.append(drops)
                if stored := self._store.get(series.key, drops):
                    deliver(lane, drops, stored)
                else:
                    trial = replace(series.template, drops=drops, run=self._token)
                    compiled_s = compiling.seconds
                    with self.compiling_beside(series) if self._is_alone else nullcontext():
                        running[self._executor.submit(trial)] = lane, drops
            for future, outcome in self._executor.finished(running) if running else ():
                lane, drops = running.pop(future)
                if isinstance(outcome, Outcome):
                    self._store.put(lane.progress.series.key, drops, outcome)
                deliver(lane, drops, outcome)
                if isinstance(outcome, Outcome) and (left := tally.total - tally.finished):
                    seconds = outcome.seconds - (compiling.seconds - compiled_s)
                    self._consider_workers(seconds / len(drops) * left)
            show_headway()
        return [lane.progress for lane in lanes]

    @property
    def _is_alone(self) -> bool:
        return isinstance(self._executor, InProcess)

    def _consider_workers(self, seconds_left: float) -> None:
        may = self._is_alone and self._is_automatic and self._jobs > 1
        if may and seconds_left > _WORTH_WORKERS_S:
            self._executor = self._cores()

    @contextmanager
    def compiling_beside(self, series: PlannedSeries) -> Iterator[None]:
        """Around work in this process. With an empty cache, a worker meanwhile runs one drop, and
        so shares the compiling. Its outcome is not used, so it is given no user's code."""
        with ExitStack() as stack:
            helps = compiling.from_nothing and self._jobs > 1 and can_lock(cache_folder())
            if helps and not plugins_of(series.template.scenario):
                compiling.from_nothing = False
                trial = replace(series.template, drops=next(series.batches())[:1], run=self._token)
                worker = Cores(1, lambda: PluginBundle.pack([trial.scenario], with_files=False))
                stack.enter_context(closing(worker)).submit(trial)
            yield
