"""A trial: one batch of drops at one sweep point, through every scheme and source."""

import pickle
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from linksim.arrays import Array
from linksim.errors import LinksimWarning, warn
from linksim.measure.comparisons import compare
from linksim.measure.metrics import entries_of
from linksim.measure.readings import Readings, Sinr
from linksim.model import headway
from linksim.model.channels import Batch
from linksim.model.checked_readings import check_alike, checked
from linksim.model.link import Link
from linksim.origins import is_built_in
from linksim.registry import lookup
from linksim.results.outcome import Key, Outcome
from linksim.scenario import table
from linksim.scenario.idle import idle_keys
from linksim.scenario.schema import RUN_KEYS, Scenario
from linksim.user_code import calling

Task = Literal["measure", "compare", "parts", "views", "diagnosis"]


@dataclass(frozen=True)
class Trial:
    scenario: Scenario
    drops: range
    task: Task = "measure"
    off: frozenset[str] = frozenset()
    is_variant: bool = False
    run: str = ""
    """A token of the run, within which no file or plug-in changes."""


def link_of(scenario: Scenario, drops: range | None = None) -> Link:
    return lookup("link", scenario.link).of(scenario, drops)


def first_link(trial: Trial) -> Link:
    """Under the first scheme, and not yet prepared."""
    model = lookup("link", trial.scenario.link)
    batch = Batch(trial.scenario, trial.drops, for_figures=trial.task == "views")
    if trial.run and is_built_in(model):  # another's keys may be watched as they are read
        batch.of_point = _of_point(trial.run, pickle.dumps(trial.scenario.model_dump()))
    roles = (trial.task == "compare", trial.is_variant or trial.task == "parts")
    return model(trial.scenario, batch, trial.scenario.schemes[0], trial.off, *roles)


def run_trial(trial: Trial) -> Outcome:
    started, outcome = time.perf_counter(), Outcome()
    model = lookup("link", trial.scenario.link)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", LinksimWarning)
        with calling("link", model), table.watching_reads() as was_read:
            first = first_link(trial)
            with headway.part(0, 0):
                first = first if trial.task == "diagnosis" else first.prepared()
            share = 1 / len(first.scenario.schemes)
            for number, link in enumerate(first.under_each_scheme()):
                with headway.part(number * share, (number + 1) * share):
                    for (family, *rest), array in _run_scheme(link, trial.task, outcome):
                        outcome.arrays[family, link.scheme, *rest] = array
        outcome.samples += first.batch.rehearsed_ticks
        _warn_of_unread_keys(first, was_read)
        _warn_of_unwired_channels(first)
    outcome.notes = list(dict.fromkeys(str(warning.message) for warning in caught))
    outcome.seconds = time.perf_counter() - started
    return outcome


@lru_cache(maxsize=256)
def _of_point(_run: str, _scenario: bytes) -> dict[str, Any]:
    return {}


def _run_scheme(link: Link, task: Task, outcome: Outcome) -> Iterator[tuple[Key, Array]]:
    if task == "diagnosis":
        yield ("diagnosis", link.diagnosis()), np.zeros(0)
        return
    if task == "parts":
        yield from ((("part", source, "all", part), x) for source, part, x in link.error_parts())
        return
    said, metrics = readings_by_source(link, task), link.vocabulary().metrics
    judged = {name: metric for name, metric in metrics.items() if name not in link.unjudged}
    outcome.samples += sum(readings.ticks for readings in said.values())
    for source, readings in said.items():
        for user, metric, entries in entries_of(readings, metrics, link.time_share):
            yield ("metric", source, user, metric), entries
        if source != "waveform" and "waveform" in said:
            check_alike(said["waveform"], readings, source)
            pairs = compare(said["waveform"], readings, judged) if task == "compare" else ()
            yield from ((("comparison", source, user, name), rows) for user, name, rows in pairs)
    if "waveform" in said and said["waveform"].sinr:
        yield from _lifted(said["waveform"].sinr)
    if task == "views":
        yield from _views(link, said)


def _lifted(classes: Sequence[Sinr]) -> Iterator[tuple[Key, Array]]:
    """How much of each drop's measured rate, in nats, is there only by the meters' floor."""
    if all(each.powers and each.powers.lifted is not None for each in classes):
        lifted = sum(
            each.share * np.asarray(each.powers and each.powers.lifted) for each in classes
        )
        users = np.asarray(lifted).T
        names = ["all", *map(str, range(1, len(users) + 1))]
        for name, nats in zip(names, [users.mean(axis=0), *users], strict=True):
            yield ("lifted", "waveform", name, "nats"), nats


def readings_by_source(link: Link, task: Task) -> dict[str, Readings]:
    """In the scenario's order. No source is shown what another has said."""
    sources, name, found = link.scenario.sources, link.scenario.link, {}
    known = (len(link.drops), link.band.subcarriers, link.vocabulary().metrics)
    for source, give in (
        ("formula", link.predict),
        ("waveform", link.simulate),
        ("exact", link.exact),
    ):
        if source in sources and (given := give()) is not None:
            found[source] = checked(given, *known)
    if "formula" in sources and "formula" not in found:
        warn(f"the {name} link has no formula for {link.scheme}: its predict gives none")
    # A validation asks for every source by itself.
    if "exact" in sources and type(link).exact is Link.exact and task != "compare":
        warn(f"the {name} link has no exact model")
    return {source: found[source] for source in sources if source in found}


def _warn_of_unread_keys(link: Link, was_read: Callable[[table.Key], bool]) -> None:
    """A link that does not list the keys that it ignores is held to those that it read."""
    sources = " and ".join(source for source in link.scenario.sources if source != "exact")
    unread = [
        key.dotted
        for key in table.keys_of(link.scenario)
        if link.unused is None or not is_built_in(key.table)
        if key.is_changed and not (key.is_among(RUN_KEYS) or was_read(key))
    ]
    if not (sources and unread):
        return
    named = idle_keys(link)
    for dotted in (dotted for dotted in unread if dotted not in named):
        warn(f"{dotted} has no effect on the {link.scenario.link} link's {sources}")


def _warn_of_unwired_channels(link: Link) -> None:
    """A slip in a hop's name would give a formula another channel than the waveform has."""
    if link.batch.hops and not is_built_in(type(link)):
        for name in sorted(link.batch.hops.keys() - link_of(link.scenario).hops().keys()):
            warn(
                f"the {link.scenario.link} link's formula takes the channel {name}, "
                "which its graph does not"
            )


def _views(link: Link, said: dict[str, Readings]) -> Iterator[tuple[Key, Array]]:
    for source in (s for s in ("formula", "waveform", "exact") if s in said and said[s].sinr):
        sinr, holds = link.shown_sinr(said[source].sinr), said[source].holds
        yield ("view", source, "all", "sinr"), sinr if holds is None else sinr * holds[:, None]
    for name, view in said["waveform"].views.items() if "waveform" in said else ():
        yield ("view", "waveform", "all", name), np.asarray(view)
