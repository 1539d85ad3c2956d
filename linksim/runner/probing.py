"""The wires that a run is asked to probe: checked before it starts, and recorded at its end."""

import math
import shutil
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

from linksim.errors import InputError
from linksim.model.tapping import MOST_VALUES, SHORTEN, WHOLE_DROP
from linksim.results.csv_files import at_point
from linksim.results.probe_folder import Probed, ProbeFolder
from linksim.results.progress import Progress
from linksim.results.store import Store
from linksim.runner.replay import Ask, Replayer, Values, add_values
from linksim.runner.series import PlannedSeries
from linksim.runner.trial import link_of
from linksim.runner.wires import Wires, require_wire, wires_of
from linksim.scenario.loading import Point
from linksim.scenario.schema import Scenario

_VALUE_BYTES = 16


@dataclass(frozen=True)
class Probes:
    wires: tuple[str, ...] = ()
    drop: int | None = None
    """By default each point's first."""
    samples: tuple[int, int] | None = None

    @classmethod
    def checked(cls, wires: Any, drop: Any, samples: Any) -> "Probes":
        names = [wires] if isinstance(wires, str) or not isinstance(wires, Iterable) else [*wires]
        if not all(isinstance(name, str) for name in names):
            raise InputError(f'probes = {wires!r:.80}: should be names of wires, as in ["channel"]')
        if not names and (drop is not None or samples is not None):
            raise InputError("a drop or samples to probe need a wire: add --probe WIRE, or probes=")
        number = None if drop is None else drop_number(drop)
        return cls(tuple(dict.fromkeys(names)), number, None if samples is None else _span(samples))

    @property
    def ticks(self) -> range:
        return range(*self.samples) if self.samples else WHOLE_DROP

    def values(self, scenario: Scenario, wires: Wires) -> int:
        """About how many it keeps at one point. Refuses too many, and a window that has none."""
        count, longest = 0, 0
        for link in link_of(scenario).under_each_scheme():
            signals = [s for name, s in wires.get(link.scheme, {}).items() if name in self.wires]
            end = min(link.drop_ticks(), self.ticks.stop) if signals else 0
            longest = max(longest, end)
            for signal in signals:
                items = signal.pace.begun(end) - signal.pace.begun(self.ticks.start)
                count += max(items, 0) * math.prod(signal.shape)
        if 0 < longest <= self.ticks.start:
            raise InputError(
                f"the samples to probe start at {self.ticks.start:,}, but a drop has {longest:,}"
            )
        if count > MOST_VALUES:
            raise InputError(
                f"the probes would keep {count:,} values of a drop of {longest:,} samples, but the "
                f"limit is {MOST_VALUES:,}: {SHORTEN}"
            )
        return count


def _is_whole(number: Any) -> bool:
    return isinstance(number, Integral) and not isinstance(number, bool)


def _span(samples: Any) -> tuple[int, int]:
    is_pair = isinstance(samples, tuple | list) and len(samples) == 2
    if not (is_pair and all(map(_is_whole, samples)) and 0 <= samples[0] < samples[1]):
        raise InputError(
            f"the samples to probe are {samples!r:.80}, but should be a start of 0 or more and a "
            "later stop, as whole numbers"
        )
    return int(samples[0]), min(int(samples[1]), WHOLE_DROP.stop)


def drop_number(drop: Any) -> int:
    if not _is_whole(drop):
        raise InputError(f"the drop is {drop!r:.80}, but should be a whole number")
    return int(drop)


def planned_probes(
    probes: Probes,
    points: Sequence[Point],
    all_series: Sequence[PlannedSeries],
    folder: Path | None,
) -> list[list[Probed]]:
    """For each point. Without a folder, all of them have to fit the memory."""
    if not probes.wires:
        return [[] for _ in points]
    found = [wires_of(p.scenario) if "waveform" in p.scenario.sources else {} for p in points]
    if not any(found):
        raise InputError("a probe needs samples, and this run has none: add waveform to sources")
    for name in probes.wires:
        require_wire(name, found)
    planned, values = [], 0
    for point, series, wires in zip(points, all_series, found, strict=True):
        drop = series.first if probes.drop is None else probes.drop
        planned.append([
            Probed(series.key, dict(point.values), scheme, name, drop, probes.samples)
            for name in probes.wires
            for scheme, its_wires in wires.items()
            if name in its_wires
        ])  # fmt: skip
        if planned[-1] and drop not in range(series.first, series.first + series.drops):
            raise InputError(
                f"drop {drop} cannot be probed: {at_point(point.values)}the run has the drops "
                f"{series.first} to {series.first + series.drops - 1}"
            )
        values += probes.values(point.scenario, wires)
    _check_room(values, folder)
    return planned


def _check_room(values: int, folder: Path | None) -> None:
    if values <= MOST_VALUES:
        return
    size = f"the probes of all points would take {values * _VALUE_BYTES / 1e9:.1f} GB"
    if folder is None:
        raise InputError(f"{size} of memory: give a folder as out, or {SHORTEN}")
    there = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if (free := shutil.disk_usage(there).free) < values * _VALUE_BYTES:
        raise InputError(f"{size}, but {there} has room for {free / 1e9:.1f}: {SHORTEN}")


def record_probes(
    wanted: Sequence[Probed],
    series: PlannedSeries,
    progress: Progress,
    store: Store,
    folder: ProbeFolder,
) -> Iterator[str]:
    """Of one point. Yields what has to be said of them."""
    if not wanted or folder.renew(wanted):
        return
    first = wanted[0]
    at, drop = at_point(first.point), first.drop
    drops = next((each for each in progress.used if drop in each), None)
    if not (drops and (outcome := store.get(series.key, drops))):
        why = "failed" if any(drop in each for each, _ in progress.failures) else "was not reached"
        yield f"{at}nothing is probed, because drop {drop} {why}"
        return
    stored: Values = {}
    for (family, *key), entries in outcome.arrays.items():
        if family == "metric":
            add_values(stored, tuple(key), drops, entries, series.metrics[key[-1]])
    schemes, wires = {each.scheme for each in wanted}, {each.wire for each in wanted}
    ticks = range(*first.samples) if first.samples else WHOLE_DROP
    try:
        found = Replayer(series, stored).replay(Ask(schemes, [drop], wires, ticks, first.point))
    except InputError as error:
        yield f"{at}nothing is probed, because {error}"
        return
    yield from found.notes
    for each in wanted:
        trace = found.traces.get((each.scheme, each.wire))
        if trace and trace.samples.size:
            folder.write(each, trace, found.designs[each.scheme])
        else:
            yield f"{at}{each.scheme}: {each.wire} carried nothing in the samples that were probed"
