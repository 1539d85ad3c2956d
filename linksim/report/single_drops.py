"""What results can tell of single drops beyond their rows: wires, designs and SINRs."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from linksim.errors import InputError, suggest, warn
from linksim.measure.metrics import FLOOR_DB
from linksim.network.band import Band
from linksim.report.other_points import scenario_at, scenarios_at
from linksim.report.points import planned, rows_at
from linksim.results.csv_files import ROW, at_point
from linksim.results.folder import stored_plan
from linksim.results.probe_folder import PROBES, stored_trace
from linksim.results.tables import Tables
from linksim.results.trace import Trace
from linksim.results.used_designs import UsedDesign
from linksim.runner.probing import Probes, drop_number
from linksim.runner.replay import Ask, Replay, Replayer, Values
from linksim.runner.series import plan_series
from linksim.runner.trial import Task, link_of
from linksim.runner.wires import require_wire, wires_of
from linksim.scenario.schema import Scenario
from linksim.units import to_db

Where = Mapping[str, Any] | None

_MOST_ROWS = 30_000_000


class _Point:
    """One point of the results, with the drops that it has."""

    def __init__(self, results: Tables, number: int) -> None:
        self.results, self.number = results, number
        self.probed = [each for each in results.info.get(PROBES, ()) if each["point"] == number]

    @cached_property
    def values(self) -> dict[str, Any]:
        """Of the swept keys, as the tables have them: in `run.json` an infinity is a word."""
        values = self.results.info["points"][self.number]["values"]
        rows = rows_at(self.results.table, values)[list(values)].head(1).to_dict("records")
        return rows[0] if rows else values

    @classmethod
    def all_at(cls, results: Tables, where: Where) -> list["_Point"]:
        matching = planned(results, where)
        return [cls(results, k) for k, point in enumerate(planned(results)) if point in matching]

    @classmethod
    def at(cls, results: Tables, where: Where) -> "_Point":
        points = cls.all_at(results, where)
        if not points:
            raise InputError(f"no point of the sweep has all of where={where!r}")
        if len(points) > 1:
            raise InputError(
                f"that could be any of {len(points):,} points: choose one, as in "
                f"where={points[0].values!r}"
            )
        return points[0]

    @cached_property
    def rows(self) -> pd.DataFrame:
        return rows_at(self.results.drops, self.values)

    @property
    def schemes(self) -> list[str]:
        return list(self.rows["scheme"].unique())

    def spelt(self, name: str) -> str:
        """As in a scenario, the case of a scheme's letters does not matter."""
        alike = (each for each in self.schemes if each.lower() == str(name).lower())
        return name if name in self.schemes else next(alike, name)

    def scheme(self, name: str) -> str:
        if (name := self.spelt(name)) not in self.schemes:
            raise InputError(
                f"{at_point(self.values)}these results have no scheme {name!r}: "
                + suggest(str(name), self.schemes)
            )
        return name

    def drops(self, wanted: Iterable[Any] | None = None) -> list[int]:
        """In order. By default all."""
        known = set(self.rows["drop"].unique().tolist())
        if not known:
            raise InputError(f"{at_point(self.values)}no drop is done")
        chosen = known if wanted is None else set(map(drop_number, wanted))
        for drop in sorted(chosen - known):
            raise InputError(
                f"{at_point(self.values)}these results have no drop {drop}: theirs go from "
                f"{min(known)} to {max(known)}"
            )
        return sorted(chosen)

    def drop(self, wanted: int | None) -> int:
        """By default the one that was probed last, or else the first."""
        if wanted is None and self.probed:
            wanted = self.probed[-1]["drop"]
        return self.drops(None if wanted is None else [wanted])[0]

    def replayer(self, scenario: Scenario, drops: Sequence[int]) -> Replayer:
        rows = self.rows[self.rows["drop"].isin(drops)]
        stored: Values = {drop: {} for drop in drops}
        for drop, *key, value in rows[["drop", *ROW, "value"]].itertuples(index=False):
            stored[drop][tuple(key)] = float(value)
        return Replayer(plan_series(scenario, _task(self.results)), stored)


def _task(results: Tables) -> Task:
    if not results.info["finished"] and results.folder and (plan := stored_plan(results.folder)):
        return "compare" if plan["task"] == "compare" else "measure"
    return "compare" if len(results.verdicts.columns) else "measure"


def probe_table(results: Tables) -> pd.DataFrame:
    rows, point = [], cache(partial(_Point, results))
    for each in results.info.get(PROBES, ()):
        values = point(each["point"]).values.values()
        file = results.folder / PROBES / next(iter(each["files"])) if results.folder else None
        samples = each["samples"] and tuple(each["samples"])
        rows.append([*values, each["scheme"], each["wire"], each["drop"], samples, file])
    return pd.DataFrame(rows, columns=[*results.swept, "scheme", "wire", "drop", "samples", "file"])


def trace_of(results: Tables, asked: Probes, scheme: str | None, where: Where) -> Trace:
    point, (wire,) = _Point.at(results, where), asked.wires
    scheme = scheme and point.spelt(scheme)
    if listed := _listed(point, asked, scheme):
        name = next(iter(listed["files"]))
        folder = results.folder
        if trace := stored_trace(folder, listed) if folder else results._traces.get(name):
            return replace(trace, point=point.values)
        warn(f"{PROBES}/{name} or its data is gone or has changed, so its drop is run again")
        scheme, asked = listed["scheme"], Probes.checked(wire, listed["drop"], listed["samples"])
    schemes = point.schemes if scheme is None else [point.scheme(scheme)]
    drop, scenario = point.drop(asked.drop), scenario_at(results, point.number)
    if "waveform" not in scenario.sources:
        raise InputError("a probe needs samples, and this run has none: add waveform to sources")
    wires = wires_of(scenario)
    require_wire(wire, [wires])
    having = [name for name in wires if wire in wires[name]]
    if not (scheme := next((name for name in schemes if name in having), None)):
        raise InputError(f"{schemes[0]} has no wire {wire}: it is a wire of {', '.join(having)}")
    asked.values(scenario, {scheme: wires[scheme]})
    ask = Ask([scheme], [drop], [wire], asked.ticks, point.values)
    found = point.replayer(scenario, [drop]).replay(ask)
    for note in found.notes:
        warn(note)
    trace = found.traces.get((scheme, wire))
    if not (trace and trace.samples.size):
        raise InputError(f"{wire} carried nothing in the samples that were probed")
    return trace


def _listed(point: _Point, asked: Probes, scheme: str | None) -> dict[str, Any] | None:
    fitting = [
        each
        for each in point.probed
        if each["wire"] in asked.wires and scheme in (None, each["scheme"])
        if asked.drop in (None, each["drop"])
        if asked.samples in (None, tuple(each["samples"] or ()))
    ]
    if not fitting:
        return None
    # Of the drop that was probed last: all of it if there is that, or else the latest part.
    fitting = [each for each in fitting if each["drop"] == fitting[-1]["drop"]]
    samples = fitting[-1]["samples"] if all(each["samples"] for each in fitting) else None
    return next(each for each in fitting if each["samples"] == samples)


def designs_of(
    results: Tables, scheme: str | None, drop: int | None, where: Where
) -> list[UsedDesign]:
    point = _Point.at(results, where)
    drop = point.drop(drop)
    scheme = point.schemes[0] if scheme is None else point.scheme(scheme)
    scenario = scenario_at(results, point.number)
    if not link_of(scenario).has_designs:
        raise InputError(f"the {scenario.link} link has no designs: its schemes return no Design")
    return point.replayer(scenario, [drop]).replay(Ask([scheme], [drop])).designs[scheme]


def sinr_table(results: Tables, scheme: str | None, drops: Any, where: Where) -> pd.DataFrame:
    wanted = drops if drops is None else [*drops] if isinstance(drops, Iterable) else [drops]
    points = [point for point in _Point.all_at(results, where) if len(point.rows)]
    if scheme is not None:
        points = [point for point in points if point.spelt(scheme) in point.schemes] or points[:1]
    work, size = [], 0
    scenarios = scenarios_at(results, [point.number for point in points])
    for point, scenario in zip(points, scenarios, strict=True):
        schemes = point.schemes if scheme is None else [point.scheme(scheme)]
        numbers = point.drops(wanted)
        rows = point.rows.query("metric == 'sinr_db' and user != 'all'")
        chosen = rows["scheme"].isin(schemes) & rows["drop"].isin(numbers)
        size += int(chosen.sum()) * link_of(scenario).band.subcarriers
        work.append((point, scenario, schemes, numbers))
    if not size:
        raise InputError("these results have no SINR in those drops")
    if size > _MOST_ROWS:
        raise InputError(
            f"that would be {size:,} rows, but the limit is {_MOST_ROWS:,}: choose a scheme, some "
            "drops, or points by where"
        )
    tables: list[pd.DataFrame] = []
    for point, scenario, schemes, numbers in work:
        replayer, band = point.replayer(scenario, numbers), link_of(scenario).band
        for _, group in itertools.groupby(numbers, replayer.trial_of):
            ask = Ask(schemes, list(group))
            tables += _sinr_rows(replayer.replay(ask), ask.drops, band, point.values)
    return pd.concat(tables, ignore_index=True)


def _sinr_rows(
    found: Replay, drops: Sequence[int], band: Band, values: Mapping[str, Any]
) -> Iterator[pd.DataFrame]:
    hertz = band.bins * band.spacing_hz
    for scheme, said in found.readings.items():
        for source, readings in said.items():
            rows = np.array(drops) - found.drops.start
            rows = rows if readings.holds is None else rows[readings.holds[rows]]
            for number, each in enumerate(readings.sinr or ()):
                sinr = each.value[rows].swapaxes(1, 2)
                row, user, subcarrier = np.indices(sinr.shape).reshape(3, -1)
                columns = {
                    "drop": rows[row] + found.drops.start,
                    "scheme": scheme,
                    "source": source,
                    "design": number,
                    "share": each.share,
                    "user": np.arange(1, sinr.shape[1] + 1).astype(str).astype(object)[user],
                    "subcarrier": subcarrier,
                    "frequency_hz": hertz[subcarrier],
                    "sinr": sinr.ravel(),
                    "sinr_db": np.maximum(to_db(sinr.ravel()), FLOOR_DB),
                }
                yield pd.DataFrame({**values, **columns})
