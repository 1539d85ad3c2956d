"""Plans a point's trials: the key under which they are stored, and how its drops are cut."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any

from linksim.model.corrections import corrections_of
from linksim.results.progress import Series
from linksim.results.revisions import REVISIONS
from linksim.runner import step_corrections  # noqa: F401 (importing registers them)
from linksim.runner.digests import digests
from linksim.runner.trial import Task, Trial, link_of
from linksim.scenario.schema import Scenario

# These decide how many drops are run and how they are shown, and not what a drop gives.
_INCIDENTAL: Any = {
    "title": True,
    "drops": True,
    "stop": True,
    "figure": True,
    "validation": {"tolerance_db", "attribution", "impairment_costs"},
    "channels": {"save"},
}


def identity(scenario: Scenario) -> dict[str, Any]:
    """All that a drop's results depend on. Defaults are left out, so that new keys change nothing,
    and files and plug-ins stand by their contents."""
    keys = scenario.model_dump(exclude=_INCIDENTAL, exclude_defaults=True)
    revisions = corrections_of(link_of(scenario))
    return digests(scenario, keys) | ({REVISIONS: revisions} if revisions else {})


@dataclass
class PlannedSeries(Series):
    """A series whose trials can be run."""

    template: Trial


def series_key(identity: dict[str, Any], task: Task, off: frozenset[str] = frozenset()) -> str:
    described = json.dumps([identity, task, sorted(off)], sort_keys=True, default=str)
    return hashlib.sha256(described.encode()).hexdigest()[:32]


def plan_series(
    scenario: Scenario, task: Task, off: frozenset[str] = frozenset(), is_variant: bool = False
) -> PlannedSeries:
    key, link = series_key(identity(scenario), task, off), link_of(scenario)
    batch = scenario.drops if task in ("views", "parts", "diagnosis") else link.batch_size()
    counts, template = (
        (scenario.first_drop, scenario.drops, batch),
        Trial(scenario, range(0), task, off, is_variant),
    )
    return PlannedSeries(key, *counts, scenario.stop, link.vocabulary().metrics, template)
