"""Runs a study into a folder, from claiming it to the last table."""

import contextlib
import importlib.metadata
import itertools
import json
import platform
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError, LinksimWarning, warn
from linksim.model.channel_file import save_drops
from linksim.model.corrections import corrections_of
from linksim.results.csv_files import write_gains, write_tables
from linksim.results.folder import (
    CHANNELS,
    IMPAIRMENT_COSTS,
    OF_A_RUN,
    OF_A_VALIDATION,
    SCENARIO,
    Claim,
    claimed,
    stored_plan,
    write_text,
)
from linksim.results.ownership import replacing, theirs
from linksim.results.probe_folder import ProbeFolder, refuse_clashes
from linksim.results.progress import Progress, Series, with_progress
from linksim.results.revisions import forget_outdated
from linksim.results.store import FORMAT, Store, strict_json
from linksim.runner.command_line import command_line, for_the_shell
from linksim.runner.digests import data_files, plugin_files
from linksim.runner.dispatcher import Dispatcher
from linksim.runner.opened_files import OpenedFiles
from linksim.runner.presentation import presentation, vocabulary_of
from linksim.runner.probing import Probes, planned_probes, record_probes
from linksim.runner.reach import Reach
from linksim.runner.remarks import remarks
from linksim.runner.series import identity, plan_series, series_key
from linksim.runner.spelling import Spelling
from linksim.runner.tally import OnProgress
from linksim.runner.trial import Task, link_of
from linksim.runner.views import views_of
from linksim.scenario.loading import Point, Study, load_study
from linksim.scenario.writing import to_toml, toml_value

_LIBRARIES = ("fd-linksim", "numpy", "scipy", "numba", "simpy")


@dataclass(frozen=True)
class Options:
    task: Task = "measure"
    jobs: int | None = None
    scheduler: Any = None
    overwrite: bool = False
    on_progress: OnProgress | None = None
    probes: Probes = field(default_factory=Probes)
    later_files: Sequence[str] = ()
    """What the caller may write to the folder after the run."""
    opened: OpenedFiles = field(default_factory=OpenedFiles)
    has_views: bool = True
    is_scratch: bool = False
    """Whether the folder goes with the run, so that nothing need wait for the disk."""


@dataclass(frozen=True)
class FinishedTrials:
    """A run whose points are all done, and whose folder and workers are still at hand."""

    folder: Path
    points: Sequence[Point]
    progresses: Sequence[Progress]
    store: Store
    dispatcher: Dispatcher
    on_progress: OnProgress | None


def run_study(
    study: Study,
    folder: Path,
    options: Options,
    notes: Sequence[str] = (),
    conclude: Callable[[FinishedTrials], list[str]] | None = None,
) -> None:
    """`notes` are the warnings that loading the study gave, which the results keep too.

    `conclude` may run further series and write further tables, and returns its own notes.
    """
    started, points = time.perf_counter(), study.points
    all_series = [plan_series(point.scenario, options.task) for point in points]
    saves = any(point.scenario.channels.save for point in points)
    if saves and len(points) > 1:
        warn("channels.save writes the drops of the sweep's first point")
    if saves and not link_of(points[0].scenario).hops():
        raise InputError(
            "channels.save has nothing to save: the link takes no channel from [channels]"
        )
    scenarios = [point.scenario for point in points]
    spelling, text = Spelling(scenarios), to_toml(study)
    stored = None if options.overwrite else stored_plan(folder)
    plan = _plan(study, all_series, options.task, spelling.as_in(stored))
    reach = Reach(scenarios, folder, options.opened)
    writes = [*OF_A_RUN, *OF_A_VALIDATION * bool(conclude), *[CHANNELS] * saves]
    has_costs = bool(conclude) and any(each.validation.impairment_costs for each in scenarios)
    writes += [*[IMPAIRMENT_COSTS] * has_costs, *options.later_files]
    if _is_users_own(folder, text):
        writes.remove(SCENARIO)
    given = [study.document, *(dict(point.given) for point in points)]
    reads = [*data_files(given), *reach.files()]
    probed = planned_probes(
        options.probes, points, all_series, None if options.is_scratch else folder
    )
    refuse_clashes(folder, itertools.chain(*probed), reads)
    claim = Claim(plan, writes, reads, options.overwrite, spelling.plain, reach.difference)
    with contextlib.ExitStack() as stack:
        store = stack.enter_context(claimed(folder, claim))
        if options.is_scratch:
            store.skip_syncs()
        notes = [*notes, *reach.begin(store, goes_on=stored is not None)]
        stack.callback(reach.keep, store)
        dispatcher = Dispatcher(
            store, scenarios, options.jobs, options.scheduler, lambda: reach.files_of(store)
        )
        stack.callback(dispatcher.close)
        # The file may be edited later, and the page must still show what was run.
        facts = _facts(study, store, notes)
        facts["scenario"] = text
        recordings, keys = ProbeFolder(folder, store, reads), [each.key for each in all_series]
        recordings.keep_only(set(keys))
        facts |= recordings.facts(keys)
        if SCENARIO in writes:
            write_text(folder / SCENARIO, text)
        _write_facts(folder, facts)
        if options.has_views:
            with dispatcher.compiling_beside(all_series[len(all_series) // 2]):
                facts |= _write_views(folder, study, store)
            _write_facts(folder, facts)
        reach.keep(store)

        progresses = dispatcher.run(all_series, options.on_progress)
        pairs = [
            (point.values, progress) for point, progress in zip(points, progresses, strict=True)
        ]
        facts["notes"] += write_tables(folder, list(points[0].values), pairs, store)
        write_gains(folder, pairs, store, vocabulary_of(study))
        facts["notes"] += remarks(points, progresses, store, dispatcher)
        if conclude:
            done = FinishedTrials(
                folder, points, progresses, store, dispatcher, options.on_progress
            )
            facts["notes"] += conclude(done)
            facts |= {"has_impairment_costs": True} if has_costs else {}
        for wanted, series, progress in zip(probed, all_series, progresses, strict=True):
            facts["notes"] += record_probes(wanted, series, progress, store, recordings)
        facts |= recordings.facts(keys)
        if saves and progresses[0].used:
            _save_channels(folder / CHANNELS, points[0], progresses[0])
        facts = with_progress(facts, pairs, store) | {"finished": True}
        facts["failures"] = [
            _failure(folder, point, drops, why)
            for point, progress in zip(points, progresses, strict=True)
            for drops, why in progress.failures
        ]
        facts["notes"] += _missing_views(facts)
        facts["seconds"] += time.perf_counter() - started
        store.set_fact("seconds", facts["seconds"])
        _write_facts(folder, facts)
        if not facts["failures"]:
            forget_outdated(store, plan)
        if not any(progress.used for progress in progresses):
            # With nothing to keep, the folder is free for the corrected scenario.
            store.forget_run()
            raise InputError(facts["failures"][0]["error"])


def _is_users_own(folder: Path, text: str) -> bool:
    """Whether the user wrote or edited the folder's scenario, and it gives this very run."""
    if not folder.is_dir() or not theirs(folder, [SCENARIO]):
        return False
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
        return to_toml(load_study(folder / SCENARIO)) == text
    return False


def _plan(
    study: Study,
    all_series: Sequence[Series],
    task: Task,
    as_stored: Callable[[dict[str, Any]], dict[str, Any] | None],
) -> dict[str, Any]:
    """A series that the folder has in another spelling is given the key that it has there."""
    points = []
    for point, series in zip(study.points, all_series, strict=True):
        own = identity(point.scenario)
        if stored := as_stored(own):
            own, series.key = stored, series_key(stored, task)
        points.append({"values": point.values, "identity": own, "series": series.described()})
    return json.loads(json.dumps({"task": task, "points": points}, default=str))


def _facts(study: Study, store: Store, notes: Sequence[str]) -> dict[str, Any]:
    scenario = study.points[0].scenario
    versions = {name.removeprefix("fd-"): importlib.metadata.version(name) for name in _LIBRARIES}
    began_with = store.fact("version") or versions["linksim"]
    if began_with != versions["linksim"]:
        warn(
            f"this folder's first trials come from linksim {began_with}; --overwrite runs them anew"
        )
    store.set_fact("version", began_with)
    return {
        "format": FORMAT,
        "finished": False,
        "name": study.name,
        "title": scenario.title,
        "link": scenario.link,
        "seed": scenario.seed,
        "axes": [list(keys) for keys in study.sweep],
        "versions": versions | {"python": platform.python_version()},
        "seconds": store.fact("seconds") or 0.0,
        "notes": list(notes),
        "failures": [],
        "corrections": sorted(
            {name for p in study.points for name in corrections_of(link_of(p.scenario))}
        ),
        **presentation(study),
    }


def _write_facts(folder: Path, facts: dict[str, Any]) -> None:
    text = json.dumps(strict_json(facts), indent=1, ensure_ascii=False)
    write_text(folder / "run.json", text + "\n")


def _write_views(folder: Path, study: Study, store: Store) -> dict[str, Any]:
    """Runs here, so it also compiles the kernels before any worker needs them."""
    views = views_of(study, store)
    if views.arrays:
        with replacing(folder / "views.npz") as draft:
            np.savez(draft, allow_pickle=False, **views.arrays)
    return views.facts


def with_views(facts: dict[str, Any], study: Study) -> tuple[dict[str, Any], dict[str, Array]]:
    """The facts and views of a study that was run without them."""
    with warnings.catch_warnings(action="ignore", category=LinksimWarning):  # the run gave those
        views = views_of(study)
    facts = facts | strict_json(views.facts)
    for note in _missing_views(facts):
        facts["notes"].append(note)
        warn(note)
    return facts, views.arrays


def _missing_views(facts: dict[str, Any]) -> list[str]:
    if "no_view" in facts and not facts["failures"]:
        return [f"the figures of a single drop are missing: {facts['no_view']}"]
    return []


def _save_channels(path: Path, point: Point, progress: Progress) -> None:
    scenario = point.scenario
    with replacing(path) as draft:
        save_drops(draft, progress.used, lambda drops: link_of(scenario, drops).hops())


def _failure(folder: Path, point: Point, drops: range, why: str) -> dict[str, Any]:
    settings = [f"{key}={for_the_shell(toml_value(value))}" for key, value in point.given.items()]
    settings += [f"first_drop={drops.start}", f"drops={len(drops)}"]
    words = ["linksim", "run", str(folder / "scenario.toml"), "--jobs", "1"]
    words += [word for setting in settings for word in ("--set", setting)]
    words += [word for file in plugin_files(point.scenario) for word in ("--plugin", file)]
    return {
        "values": dict(point.values),
        "first_drop": drops.start,
        "drops": len(drops),
        "error": why,
        "repeat": command_line(words),
    }
