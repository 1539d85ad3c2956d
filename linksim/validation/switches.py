"""Checks that what a link's assumptions switch off exists. A slip would clear a true cause."""

import warnings
from collections.abc import Iterator, Sequence, Set
from contextlib import suppress
from dataclasses import replace
from typing import Any

from linksim.errors import InputError, suggest
from linksim.origins import is_built_in
from linksim.runner.trial import link_of
from linksim.scenario.schema import Scenario
from linksim.validation.attribution import assumptions_of


class _Watched(Set[str]):
    """Stands in for an empty `Link.off`, and notes the names that it is asked for."""

    def __init__(self) -> None:
        self.asked: set[object] = set()
        self.is_read_whole = False

    def __contains__(self, name: object) -> bool:
        self.asked.add(name)
        return False

    def __iter__(self) -> Iterator[str]:
        self.is_read_whole = True
        return iter(())

    def __len__(self) -> int:
        self.is_read_whole = True
        return 0

    def __hash__(self) -> int:
        return id(self)

    def __or__(self, other: Any) -> Any:
        return frozenset(other)

    @classmethod
    def _from_iterable(cls, names: Any) -> Any:
        return frozenset(names)


def check_switches(scenarios: Sequence[Scenario]) -> None:
    """A name has to be that of a block, or one for which the link looks, at some point."""
    scenarios = [
        each for each in scenarios
        if each.validation.attribution or each.validation.impairment_costs
        if not is_built_in(type(link_of(each)))
    ]  # fmt: skip
    named: dict[str, tuple[str, Scenario]] = {}
    blocks: set[str] = set()
    with warnings.catch_warnings(action="ignore"):  # the run will give those
        for scenario in scenarios:
            for link in link_of(scenario).under_each_scheme():
                blocks |= {node.name for node in link.graph().nodes}
                for each in assumptions_of(scenario, link.scheme):
                    named = dict.fromkeys(each.off, (each.cause, scenario)) | named
        for name, (cause, scenario) in named.items():
            if name not in blocks and not _is_looked_for(name, scenario):
                raise InputError(
                    f"the assumption {cause!r} switches off {name!r}, but the {scenario.link} link "
                    f"has no such block, and never looks for it in self.off: "
                    + suggest(str(name), blocks)
                )


def _is_looked_for(name: str, scenario: Scenario) -> bool:
    """In a short drop. A link that fails there has the benefit of the doubt."""
    off: Any = _Watched()
    with suppress(Exception):
        short = scenario.changed(link_of(scenario).short_run())
        for step in ("graph", "predict", "simulate"):
            for link in replace(link_of(short), off=off).under_each_scheme():
                getattr(link, step)()
                if off.is_read_whole or name in off.asked:
                    return True
        return False
    return True
