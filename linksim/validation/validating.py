"""What `validate` adds to a run: verdicts, their causes, and the parts of the error power."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, field, fields, replace
from typing import Any

from linksim.measure.metrics import FLOOR_DB
from linksim.results import ownership
from linksim.results.csv_files import at_point, write_csv
from linksim.results.folder import IMPAIRMENT_COSTS
from linksim.results.outcome import Key
from linksim.results.progress import Progress
from linksim.runner.running import FinishedTrials
from linksim.runner.series import PlannedSeries, plan_series
from linksim.runner.trial import link_of
from linksim.scenario.loading import Point
from linksim.scenario.schema import Stop
from linksim.units import to_db
from linksim.validation import costs
from linksim.validation.attribution import Comparisons, Rerun, Share, attribute
from linksim.validation.verdicts import Verdict, verdicts


def write_validation(done: FinishedTrials) -> list[str]:
    """Writes `verdicts.csv`, `attribution.csv` and `error_parts.csv`, and returns notes."""
    work, swept = _Validation(done), list(done.points[0].values)
    tolerances = [point.scenario.validation.tolerance_db for point in done.points]
    judged = verdicts(list(map(work.comparisons, done.points, done.progresses)), tolerances)
    rows = [
        [*point.values.values(), *astuple(verdict)]
        for point, found in zip(done.points, judged, strict=True)
        for verdict in found
    ]
    write_csv(done.folder / "verdicts.csv", swept + _columns(Verdict), rows)
    write_csv(done.folder / "attribution.csv", swept + _columns(Share), list(work.causes(judged)))
    columns = [*swept, "scheme", "source", "part", "over_noise_db", "count"]
    write_csv(done.folder / "error_parts.csv", columns, list(work.error_parts()))
    if any(point.scenario.validation.impairment_costs for point in done.points):
        write_csv(
            done.folder / IMPAIRMENT_COSTS, swept + costs.COLUMNS, list(work.impairment_costs())
        )
    elif IMPAIRMENT_COSTS in ownership.recorded(done.folder):
        ownership.remove(done.folder / IMPAIRMENT_COSTS)
    work.notes += _two_gaps(done, judged)
    if not rows:
        work.notes.append("there is no verdict: the formula gives nothing that the meters measure")
    return work.notes


def _two_gaps(done: FinishedTrials, judged: Sequence[Sequence[Verdict]]) -> list[str]:
    """Says why, where the table's SINRs are not as far apart as their verdict has it."""
    found = []
    for progress, its_verdicts in zip(done.progresses, judged, strict=True):
        gaps = [v for v in its_verdicts if v.quantity == "sinr" and v.differs_on_average]
        entries = progress.gathered(done.store, "metric") if gaps else {}
        for v in gaps:
            seen, said = (entries[v.scheme, s, v.user, "sinr_db"] for s in ("waveform", v.against))
            apart = seen[:, 0].mean() - said[said[:, 1] > 0, 0].mean()
            found.append((abs(apart - v.gap_db), v.scheme, apart, v.gap_db))
    unlike, scheme, apart, gap = max(found, default=(0, "", 0, 0))
    return [
        f"{scheme}: the values of sinr_db are {apart:+.2f} dB apart, and the verdict's gap is "
        f"{gap:+.2f} dB. The first is a mean of decibels over drops; the second compares mean "
        "powers, in which the drops with the most error count most"
    ] * int(unlike > 0.2)


def _columns(row: type) -> list[str]:
    return [each.name for each in fields(row)]


@dataclass
class _Validation:
    done: FinishedTrials
    notes: list[str] = field(default_factory=list)

    def comparisons(self, point: Point, progress: Progress) -> Comparisons:
        """Nothing is compared for a user who is sent nothing."""
        found = progress.gathered(self.done.store, "comparison")
        found |= self._cross_checked(point, progress, found)
        return {key: rows for key, rows in found.items() if rows.any() or not rows.size}

    def _cross_checked(self, point: Point, progress: Progress, own: Comparisons) -> dict[Key, Any]:
        """What only further runs of the same drops can judge, summed over those runs."""
        link, series = link_of(point.scenario), []
        measured = progress.gathered(self.done.store, "metric") if link.unjudged else {}
        same = {"drops": progress.drops, "stop": Stop(), "sources": ("formula", "waveform")}
        for scheme in dict.fromkeys(key[0] for key in own if measured and key[-1] == "throughput"):
            rates = measured[scheme, "waveform", "all", "rate"][:, 0]
            for changes in replace(link, scheme=scheme).cross_checks(rates):
                scenario = point.scenario.changed(same | changes | {"schemes": (scheme,)})
                series.append(plan_series(scenario, "compare"))
        found: dict[Key, list[Any]] = {}
        for comparisons in self._run(series):
            for key, rows in comparisons.items():
                if key[-1] in link.unjudged and len(rows) == progress.drops:
                    found.setdefault(key, []).append(rows)
        return {key: sum(each) for key, each in found.items()}

    def causes(self, judged: Sequence[Sequence[Verdict]]) -> Iterator[list[Any]]:
        done = self.done
        for point, progress, found in zip(done.points, done.progresses, judged, strict=True):
            if not point.scenario.validation.attribution:
                continue
            differing = [v for v in found if v.against == "formula" and v.differs_on_average]
            differing = [v for v in differing if v.quantity not in link_of(point.scenario).unjudged]
            same_drops = point.scenario.changed({"drops": progress.drops})
            for _, group in itertools.groupby(differing, lambda verdict: verdict.scheme):
                for share in attribute(same_drops, list(group), self._read(progress), self._reruns):
                    yield [*point.values.values(), *astuple(share)]

    def impairment_costs(self) -> Iterator[list[Any]]:
        def rerun(series: list[PlannedSeries]) -> list[costs.Measured]:
            return [progress.numbered(self.done.store) for progress in self._finished(series)]

        for point, progress in zip(self.done.points, self.done.progresses, strict=True):
            if not (point.scenario.validation.impairment_costs and progress.drops):
                continue
            first = progress.numbered(self.done.store)
            same_drops = point.scenario.changed({"drops": progress.drops})
            rows = [
                row
                for scheme in point.scenario.schemes
                for row in costs.costs(same_drops, scheme, first, rerun)
            ]
            if not rows:
                why = "no impairment has a cost, as the link has none or measures no rate"
                self.notes.append(at_point(point.values) + why)
            yield from ([*point.values.values(), *row] for row in rows)

    def error_parts(self) -> Iterator[list[Any]]:
        """From each point's first batch of drops."""
        points, first_batches = [], []
        for point in self.done.points:
            scenario, link = point.scenario, link_of(point.scenario)
            if link.has_error_parts and scenario.validation.attribution:
                changes = {"drops": min(scenario.drops, link.batch_size()), "stop": Stop()}
                points.append(point)
                first_batches.append(plan_series(scenario.changed(changes), "parts"))
        for point, arrays in zip(points, self._run(first_batches, "part"), strict=True):
            for (scheme, source, _, part), powers in arrays.items():
                decibels = max(float(to_db(powers.mean())), FLOOR_DB)
                yield [*point.values.values(), scheme, source, part, decibels, len(powers)]

    def _read(self, progress: Progress) -> Rerun:
        return Rerun(*(progress.gathered(self.done.store, f) for f in ("comparison", "metric")))

    def _reruns(self, series: list[PlannedSeries]) -> list[Rerun]:
        return list(map(self._read, self._finished(series)))

    def _run(self, series: list[PlannedSeries], family: str = "comparison") -> list[Comparisons]:
        return [progress.gathered(self.done.store, family) for progress in self._finished(series)]

    def _finished(self, series: list[PlannedSeries]) -> list[Progress]:
        progresses = self.done.dispatcher.run(series, self.done.on_progress)
        failures = (why for progress in progresses for _, why in progress.failures[:1])
        self.notes.extend(f"a run to explain a gap failed: {why}" for why in failures)
        return progresses
