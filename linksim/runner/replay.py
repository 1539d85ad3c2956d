"""Runs stored drops again, to see what their trials did not keep.

A replay counts only if it gives the very numbers that the run has for those drops.
"""

import math
import uuid
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from linksim.arrays import Array
from linksim.engine.simulation import tapped
from linksim.errors import InputError, LinksimWarning
from linksim.measure.metrics import Metric, entries_of
from linksim.measure.readings import Readings
from linksim.model.link import Link
from linksim.model.tapping import WHOLE_DROP, Tap, Tapper
from linksim.registry import lookup
from linksim.results.outcome import Key
from linksim.results.trace import Trace
from linksim.results.used_designs import DesignLog, UsedDesign
from linksim.runner.executors import guarded
from linksim.runner.series import PlannedSeries
from linksim.runner.trial import Trial, first_link, readings_by_source
from linksim.user_code import calling

Values = dict[int, dict[Key, float]]
"""Rows of `drops.csv` at one point, by drop and by (scheme, source, user, metric)."""

# Another machine or batch may round otherwise.
_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Ask:
    """What to keep. The wires and the designs are of the first of the drops."""

    schemes: Collection[str]
    drops: Sequence[int]
    """In order, and all of one trial."""
    wires: Collection[str] = ()
    ticks: range = WHOLE_DROP
    point: Mapping[str, Any] = field(default_factory=dict)


@dataclass
class Replay:
    drops: range
    """All that ran, along the first axis of the readings."""
    readings: dict[str, dict[str, Readings]] = field(default_factory=dict)
    """By scheme and source."""
    designs: dict[str, list[UsedDesign]] = field(default_factory=dict)
    traces: dict[tuple[str, str], Trace] = field(default_factory=dict)
    """By scheme and wire."""
    values: Values = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class Replayer:
    """For one point."""

    def __init__(self, series: PlannedSeries, stored: Values) -> None:
        self._series, self._stored = series, stored
        self._trial = replace(series.template, run=uuid.uuid4().hex)

    def trial_of(self, drop: int) -> range:
        series = self._series
        start = drop - (drop - series.first) % series.batch
        return range(start, min(start + series.batch, series.first + series.drops))

    def replay(self, ask: Ask) -> Replay:
        """Alone, and if need be among the rest of their trial: a loop that oscillates makes much
        of the last bit of a design, which can depend on its neighbours in the batch."""
        few, difference = range(ask.drops[0], ask.drops[-1] + 1), ""
        for drops in dict.fromkeys([few, self.trial_of(few.start)]):
            found = guarded(partial(_run, replace(self._trial, drops=drops), ask))
            if isinstance(found, str):
                raise InputError(f"running drop {few.start} again failed: {found}")
            if not (difference := next(self._differences(found, ask), "")):
                return found
        raise InputError(
            f"{difference}. So it is not the drop of these results: a plug-in, a file or linksim "
            "has changed since, or a plug-in draws random numbers of its own"
        )

    def _differences(self, found: Replay, ask: Ask) -> Iterator[str]:
        for drop in ask.drops:
            for key, was in self._stored[drop].items():
                scheme, source, _, name = key
                now = found.values.get(drop, {}).get(key, math.nan)
                if scheme in ask.schemes and not _is_same(was, now, name):
                    yield (
                        f"drop {drop} of {scheme} was run again, and gives {name} = {now:.7g} by "
                        f"the {source} where the results have {was:.7g}"
                    )


def _is_same(was: float, now: float, metric: str) -> bool:
    least = _TOLERANCE if "_db" in metric else 1e-12
    return math.isclose(was, now, rel_tol=_TOLERANCE, abs_tol=least)


def add_values(found: Values, key: Key, drops: range, entries: Array, metric: Metric) -> None:
    (rows,) = (entries[:, 1] > 0).nonzero()
    for row, value in zip(rows, metric.in_drops(entries[rows]).tolist(), strict=True):
        found.setdefault(drops[row], {})[key] = value


def _run(trial: Trial, ask: Ask) -> Replay:
    found = Replay(trial.drops)
    model = lookup("link", trial.scenario.link)
    with warnings.catch_warnings(action="ignore"), calling("link", model):  # the run gave those
        links = first_link(trial).prepared().under_each_scheme()
        links = (link for link in links if link.scheme in ask.schemes)
        tappers = [_run_scheme(link, trial, ask, found) for link in links]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", LinksimWarning)
        for tapper in filter(None, tappers):
            taps, ticks = tapper.measured()
            for tap in taps:
                found.traces[tapper.link.scheme, tap.wire.name] = _trace(tapper, tap, ticks, ask)
    found.notes = list(dict.fromkeys(str(warning.message) for warning in caught))
    return found


def _run_scheme(link: Link, trial: Trial, ask: Ask, found: Replay) -> Tapper | None:
    log, metrics = DesignLog(link.drops, ask.drops[0]), link.vocabulary().metrics
    tapper = Tapper(link, ask.wires, ask.drops[0], ask.ticks) if ask.wires else None
    link.on_subframe = log.note if link.has_designs else None
    with tapped(tapper) if tapper else nullcontext():
        found.readings[link.scheme] = said = readings_by_source(link, trial.task)
    for source, readings in said.items():
        for user, name, entries in entries_of(readings, metrics, link.time_share):
            key = (link.scheme, source, user, name)
            add_values(found.values, key, link.drops, entries, metrics[name])
    found.designs[link.scheme] = _designs(link, log) if link.has_designs else []
    return tapper


def _designs(link: Any, log: DesignLog) -> list[UsedDesign]:
    """Without a waveform, those that the formula was given."""
    if log.designs():
        return log.designs()
    if not link.moves:
        return log.unscheduled(link.designs)
    at = lru_cache(maxsize=1)(link.designs_at)
    for subframe in link.schedule:
        log.note(subframe, at(subframe.designed_s)[subframe.design])
    return log.designs()


def _trace(tapper: Tapper, tap: Tap, ticks: int, ask: Ask) -> Trace:
    link, signal = tapper.link, tap.wire.signal
    first = signal.pace.begun(ask.ticks.start)
    # A block that makes many items at once may have made some beyond the drop's end.
    items = tap.items[: max(signal.pace.begun(ticks) - first, 0)]

    def as_items(slots: Sequence[range]) -> tuple[slice, ...]:
        """An item belongs to the slot in which it starts."""
        edges = [[signal.pace.begun(slot.start), signal.pace.begun(slot.stop)] for slot in slots]
        kept = np.clip(np.array(edges, int).reshape(-1, 2) - first, 0, len(items)).tolist()
        return tuple(slice(start, stop) for start, stop in kept if start < stop)

    slots = link.slots(ticks)
    is_finer = signal.period <= link.band.pace.start(1)
    return Trace(
        samples=items,
        wire=tap.wire.name,
        scheme=link.scheme,
        drop=tapper.drop,
        point=dict(ask.point),
        carries=signal.kind.value,
        rate_hz=link.band.tick_rate_hz / signal.period,
        carrier_hz=link.scenario.channels.carrier_ghz * 1e9,
        first=first,
        # An item of a whole subframe starts in the training, and yet is none.
        training=as_items(slots.training) if is_finer else (),
        body=as_items(slots.body) if is_finer else (),
    )
