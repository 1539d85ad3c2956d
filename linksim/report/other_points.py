"""A single drop's data at any point of a sweep. A folder keeps those of only one."""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from linksim.errors import InputError, LinksimWarning, warn
from linksim.report.points import planned, spelled
from linksim.results.csv_files import at_point
from linksim.results.folder import stored_plan
from linksim.results.tables import Tables
from linksim.runner.executors import attempt
from linksim.runner.series import identity
from linksim.runner.spelling import Spelling
from linksim.runner.views import chosen_views, view_series
from linksim.scenario.document import parse
from linksim.scenario.loading import load_study
from linksim.scenario.schema import Scenario


def viewed_at(results: Tables, where: Mapping[str, Any] | None) -> Tables:
    """The same results with the views of a point that matches, from a short run if need be."""
    points = planned(results, where)
    if not where or spelled(results.info.get("view", {}).get("values", {})) in points:
        return results
    number = planned(results).index(points[len(points) // 2])
    made = vars(results).setdefault("_other_views", {})
    if number not in made:
        made[number] = _short_run(results, number)
    arrays, facts = made[number]
    return replace(results, _views=arrays, info=results.info | {"view": facts})


def scenario_at(results: Tables, number: int) -> Scenario:
    """Of that point, with the plug-ins and files as they are now. Warns if those have changed."""
    return scenarios_at(results, [number])[0]


def scenarios_at(results: Tables, numbers: Sequence[int]) -> list[Scenario]:
    try:
        with warnings.catch_warnings(action="ignore", category=LinksimWarning):
            points = load_study(parse(results.scenario, "scenario.toml")).points
    except InputError as error:
        raise InputError(
            f"that drop has to be run, with the run's plug-ins and files: {error}"
        ) from None
    if [spelled(point.values) for point in points] != planned(results):
        raise InputError("scenario.toml no longer has the sweep of these results: run it again")
    plan = stored_plan(results.folder) if results.folder else None
    if plan and len(plan["points"]) == len(points):
        stored = plan["points"]
        if any(_has_changed(stored[k]["identity"], points[k].scenario) for k in numbers):
            warn(
                "this drop was run now, and a file, a plug-in or a correction has changed since "
                "the results were: it may not be one of theirs"
            )
    return [points[number].scenario for number in numbers]


def _short_run(results: Tables, number: int) -> tuple[dict[str, Any], dict[str, Any]]:
    values = results.info["points"][number]["values"]
    series = view_series(scenario_at(results, number))
    outcome = attempt(replace(series.template, drops=next(series.batches())))
    if isinstance(outcome, str):
        raise InputError(f"{at_point(values)}the short run failed: {outcome}")
    arrays = {key[1:]: array for key, array in outcome.arrays.items() if key[0] == "view"}
    views = chosen_views(series.template.scenario, arrays)
    return views.arrays, views.facts | {"values": values}


def _has_changed(stored: dict[str, Any], scenario: Scenario) -> bool:
    plain, now = Spelling([scenario]).plain, json.dumps(identity(scenario), default=str)
    return plain(stored) != plain(json.loads(now))
