"""A single drop's data at any point of a sweep. A folder keeps those of only one."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from linksim.errors import InputError, LinksimWarning, warn
from linksim.report.points import planned, spelled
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


def _short_run(results: Tables, number: int) -> tuple[dict[str, Any], dict[str, Any]]:
    values = results.info["points"][number]["values"]
    try:
        with warnings.catch_warnings(action="ignore", category=LinksimWarning):
            points = load_study(parse(results.scenario, "scenario.toml")).points
    except InputError as error:
        raise InputError(
            f"a drop at another point has to be run, with the run's plug-ins and files: {error}"
        ) from None
    if len(points) != len(results.info["points"]) or spelled(points[number].values) != spelled(
        values
    ):
        raise InputError("scenario.toml no longer has the sweep of these results: run it again")
    scenario = points[number].scenario
    _warn_if_changed(results, number, scenario)
    series = view_series(scenario)
    outcome = attempt(replace(series.template, drops=next(series.batches())))
    if isinstance(outcome, str):
        raise InputError(f"the short run at {points[number]} failed: {outcome}")
    arrays = {key[1:]: array for key, array in outcome.arrays.items() if key[0] == "view"}
    views = chosen_views(series.template.scenario, arrays)
    return views.arrays, views.facts | {"values": values}


def _warn_if_changed(results: Tables, number: int, scenario: Scenario) -> None:
    plan = stored_plan(results.folder) if results.folder else None
    if plan and len(plan["points"]) == len(results.info["points"]):
        plain, now = Spelling([scenario]).plain, json.dumps(identity(scenario), default=str)
        if plain(plan["points"][number]["identity"]) != plain(json.loads(now)):
            warn(
                "this drop was run now, and a file, a plug-in or a correction has changed since "
                "the results were: it may not be one of theirs"
            )
