"""What `run.json` keeps so that a report can be made from the folder alone."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from linksim.model.vocabulary import Vocabulary
from linksim.registry import default_link, lookup
from linksim.scenario.loading import Study
from linksim.scenario.schema import Scenario
from linksim.scenario.table import BlockChoice, keys_of
from linksim.scenario.writing import toml_value

# The report says these in its own way.
_SHOWN_ELSEWHERE = ("format", "title", "link", "schemes", "sources", "drops", "seed", "figure")


def vocabulary_of(study: Study) -> Vocabulary:
    """Links that state no baseline have that of the default link, if they have such a scheme."""
    links = dict.fromkeys(point.scenario.link for point in study.points)
    own = Vocabulary.merged(lookup("link", name).vocabulary() for name in links)
    usual = lookup("link", default_link()).vocabulary().baselines
    shared = {name: own.in_a_sentence(name) for name in usual if name in own.schemes}
    return replace(own, baselines=own.baselines or shared)


def presentation(study: Study) -> dict[str, Any]:
    swept = [key for keys in study.sweep for key in keys]
    return {
        "figure": study.points[0].scenario.figure.model_dump(exclude={"modulation"}),
        "changes": _changes(study, swept),
        "vocabulary": vocabulary_of(study).described(swept),
    }


def _changes(study: Study, swept: list[str]) -> dict[str, str]:
    """The keys that all points have changed alike, with their values as TOML."""
    first, *others = (point.scenario for point in study.points)
    shared = dict(_changed(first))
    for scenario in others:
        shared = dict(pair for pair in _changed(scenario) if pair in shared.items())
    return {key: toml_value(value) for key, value in shared.items() if key not in swept}


def _changed(scenario: Scenario) -> Iterator[tuple[str, Any]]:
    for key in keys_of(scenario):
        if not key.is_changed or key.is_among(_SHOWN_ELSEWHERE) or key.value is None:
            continue
        blocks: list[tuple[Any, str, BlockChoice]] = list(key.blocks())
        for _, dotted, block in blocks:
            given = {"model": block.model} | block.parameters
            yield from ((f"{dotted}.{k}", v) for k, v in given.items() if v is not None)
        if not blocks:
            yield key.dotted, key.value
