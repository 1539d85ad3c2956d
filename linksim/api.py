"""Running scenarios and reading their results from Python."""

import tempfile
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from linksim.errors import InputError, LinksimWarning, ResultWarning, warn
from linksim.plugin_files import load_plugin
from linksim.registry import lookup
from linksim.report.deferred import DeferredResults
from linksim.report.finding import failures
from linksim.report.results import Results
from linksim.results.folder import locked
from linksim.results.probe_folder import traces_in
from linksim.runner.probing import Probes
from linksim.runner.running import Options, run_study, with_views
from linksim.runner.views import views_can_wait
from linksim.runner.wires import wire_table
from linksim.scenario.loading import Study, load_study
from linksim.validation.switches import check_switches
from linksim.validation.validating import write_validation

ScenarioLike = str | Path | Mapping[str, Any]

_MOST_BYTES_KEPT = 32 << 20


def run(
    scenario: ScenarioLike,
    *,
    set: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    plugins: Iterable[str | Path] = (),
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
    probes: Iterable[str] = (),
    probe_drop: int | None = None,
    probe_samples: tuple[int, int] | None = None,
) -> Results:
    """Runs a scenario, and sets its measurements beside its formulas.

    Each *drop* is one draw of all channels and noise. Every scheme meets the same drops, and the
    numbers depend on the scenario and its `seed` alone, not on `jobs` or on interruptions.

    Args:
        scenario: The name of a built-in scenario or of a link, a TOML file, or a dictionary of
            the same shape.
        set: Dotted keys, each with its value, as in `{"waveform.symbols": 28}`.
        sweep: Dotted keys, each with a list of values. Several make a grid. Keys that are joined
            by commas move together, and take a list of rows.
        out: A folder for the results and the report. A later call with the same one goes on where
            this one stopped, or adds drops, points and probes. Without it nothing is kept on disk.
        jobs: The number of processes; by default all cores, once the run is worth them.
        scheduler: The address of a Dask scheduler, or a `Client`, in place of `jobs`.
        plugins: Python files that register links or models of your own.
        overwrite: Whether other results in `out` are replaced. Your own files there never are.
        progress: Is called with the drops done and the drops in all. A long trial counts by the
            share of it that is done, although it is stored only once it ends.
        probes: Wires to record in one drop, for each scheme and point that has them. `wires`
            lists their names, and `Results.probe` gives their samples.
        probe_drop: That drop's number; by default the first.
        probe_samples: The start and the stop of what is recorded, in samples of the simulation;
            by default the whole drop.

    Returns:
        The tables, the finding and the plots.

    Raises:
        InputError: For bad input, as a rule before any work starts.

    Warns:
        LinksimWarning: Of what you should know before you use the numbers. `info["notes"]` of the
            results keeps these.

    Examples:
        In white noise the measured SINR is the Es/N0 that was set:

        >>> import linksim
        >>> sweep = {"noise.es_n0_db": [5, 9]}
        >>> results = linksim.run("point-to-point", set={"drops": 2}, sweep=sweep)
        >>> rows = results.table.query("metric == 'sinr_db' and source == 'waveform'")
        >>> rows.query("user == 'all'")["value"].round().tolist()
        [5.0, 9.0]
    """
    probed = Probes.checked(probes, probe_drop, probe_samples)
    options = Options("measure", jobs, scheduler, overwrite, progress, probed)
    return _run(scenario, set or {}, sweep or {}, out, plugins, options)


def validate(
    scenario: ScenarioLike,
    *,
    set: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    plugins: Iterable[str | Path] = (),
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
    probes: Iterable[str] = (),
    probe_drop: int | None = None,
    probe_samples: tuple[int, int] | None = None,
) -> Results:
    """Runs a scenario with all three sources, judges the formula, and explains any gap.

    The sources are the formula, the exact model where the link has one, and the waveform. A formula
    agrees if the interval of its gap lies within `validation.tolerance_db`. Where it differs, the
    same drops run again with one of the link's assumptions made true at a time.

    Args:
        scenario: The name of a built-in scenario or of a link, a TOML file, or a dictionary of
            the same shape.
        set: Dotted keys, each with its value, as in `{"waveform.symbols": 28}`.
        sweep: Dotted keys, each with a list of values. Several make a grid. Keys that are joined
            by commas move together, and take a list of rows.
        out: A folder for the results and the report. A later call with the same one goes on where
            this one stopped, or adds drops, points and probes. Without it nothing is kept on disk.
        jobs: The number of processes; by default all cores, once the run is worth them.
        scheduler: The address of a Dask scheduler, or a `Client`, in place of `jobs`.
        plugins: Python files that register links or models of your own.
        overwrite: Whether other results in `out` are replaced. Your own files there never are.
        progress: Is called with the drops done and the drops in all. A long trial counts by the
            share of it that is done, although it is stored only once it ends.
        probes: Wires to record in one drop, for each scheme and point that has them. `wires`
            lists their names, and `Results.probe` gives their samples.
        probe_drop: That drop's number; by default the first.
        probe_samples: The start and the stop of what is recorded, in samples of the simulation;
            by default the whole drop.

    Returns:
        Results that also have `verdicts`, `attribution`, `error_parts` and `passed`.

    Raises:
        InputError: For bad input, as a rule before any work starts.

    Warns:
        LinksimWarning: Of what you should know before you use the numbers. `info["notes"]` of the
            results keeps these.

    Examples:
        >>> import linksim
        >>> results = linksim.validate("point-to-point", set={"drops": 8, "noise.es_n0_db": 12})
        >>> verdicts = results.verdicts.query("against == 'formula'")
        >>> verdicts[["quantity", "verdict"]].to_numpy().tolist()
        [['sinr', 'agrees'], ['ber', 'agrees']]
        >>> results.passed
        True
    """
    if "sources" in (sweep or {}):
        raise InputError("validate runs all three sources, so sources cannot be swept: use run")
    if "sources" in (set or {}):
        warn("sources has no effect on validate, which runs all three")
    settings = {**(set or {}), "sources": ["formula", "exact", "waveform"]}
    probed = Probes.checked(probes, probe_drop, probe_samples)
    options = Options("compare", jobs, scheduler, overwrite, progress, probed)
    return _run(scenario, settings, sweep or {}, out, plugins, options)


def load(folder: str | Path, *, plugins: Iterable[str | Path] = ()) -> Results:
    """Reads a result folder, of this release or of any earlier one.

    Args:
        folder: What was given as `out`. An unfinished run gives the drops that are done.
        plugins: The run's plug-in files. Only what runs a drop again needs them, as
            `Results.designs` does.

    Returns:
        The results, as `run` or `validate` gave them.

    Raises:
        InputError: If the folder is not whole, or is of a later format.

    Examples:
        >>> import tempfile
        >>> import linksim
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     first = linksim.run("point-to-point", set={"drops": 2}, out=folder)
        ...     again = linksim.load(folder)
        >>> again.table.equals(first.table)
        True
    """
    _load_plugins(plugins)
    return _read(Path(folder))


def wires(
    scenario: ScenarioLike,
    *,
    set: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Any] | None = None,
    plugins: Iterable[str | Path] = (),
) -> pd.DataFrame:
    """Lists the wires that a scenario's graphs have, and that can be probed. Nothing is run.

    Args:
        scenario: A built-in name, a TOML file, or a dictionary of the same shape.
        set: Dotted keys, each with its value.
        sweep: Dotted keys, each with a list of values.
        plugins: Python files that register links or models of your own.

    Returns:
        A row for each `wire`, in the order of the wiring: what it `carries`, the `shape` of one
        item, the items in a second as `rate_hz`, the `schemes` that have it, and at how many
        `points`. A wire whose shape or rate varies has a row for each.

    Examples:
        >>> import linksim
        >>> table = linksim.wires("quickstart").set_index("wire")
        >>> print(*table.loc["pico.radiated", ["carries", "shape", "rate_hz"]])
        samples (2,) 7680000.0
        >>> table.loc["pico.canceller", "schemes"]
        ('ficic',)
    """
    _load_plugins(plugins)
    with warnings.catch_warnings(action="ignore", category=LinksimWarning):  # those are for a run
        return wire_table(load_study(scenario, set, sweep))


def _read(folder: Path, detach: bool = False) -> Results:
    """`drops` is parsed on first use, by when another run may have replaced its file."""
    path = folder.absolute() / "drops.csv"
    version = _version(path)
    is_kept = detach or 0 < version[0] <= _MOST_BYTES_KEPT
    results = Results._read(folder, is_kept)
    results.folder, read_drops = None if detach else folder, results._read_drops

    def unchanged_drops() -> Any:
        if _version(path) != version:
            raise InputError(f"{path} has changed since these results were read: load them again")
        return read_drops()

    if not is_kept and results.info["finished"]:
        results._read_drops = unchanged_drops
    if detach:
        results._traces = traces_in(folder, results.info)
    # As it was run, whatever has become of scenario.toml since.
    results.scenario = results.info.pop("scenario", results.scenario)
    return results


def _version(path: Path) -> tuple[int, int]:
    try:
        return path.stat().st_size, path.stat().st_mtime_ns
    except OSError:
        return 0, 0


def redraw(folder: str | Path, column_mm: float | None = None) -> Results:
    """Draws a result folder's figures and page again; with `column_mm`, for a paper."""
    from linksim.report.writing import write_report

    results = load(folder)
    write_report(results if column_mm is None else results.for_paper(column_mm), Path(folder))
    return results


def _load_plugins(plugins: Iterable[str | Path]) -> None:
    for plugin in [plugins] if isinstance(plugins, str | Path) else plugins:
        load_plugin(plugin)


def _run(
    scenario: ScenarioLike,
    settings: Mapping[str, Any],
    sweeps: Mapping[str, Any],
    out: str | Path | None,
    plugins: Iterable[str | Path],
    options: Options,
) -> Results:
    if options.jobs is not None and not 1 <= options.jobs <= 1024:
        raise InputError(f"jobs = {options.jobs}: should be from 1 to 1024")
    if options.jobs is not None and options.scheduler is not None:
        raise InputError("a scheduler's workers set the number of jobs: give only one of the two")
    with options.opened.watching():
        _load_plugins(plugins)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", LinksimWarning)
            study = load_study(scenario, settings, sweeps, validating=options.task == "compare")
        if options.task == "compare":
            check_switches([point.scenario for point in study.points])
        early = list(dict.fromkeys(str(warning.message) for warning in caught))
        for note in early:
            warn(note)
        views_wait = out is None and views_can_wait(study)
        results = _results_of(study, out, replace(options, has_views=not views_wait), early)
    for note in [*results.info["notes"][len(early) :], *failures(results)]:
        warn(note, ResultWarning)
    if views_wait:
        return DeferredResults.of(results, partial(with_views, results.info, study))
    return results


def _results_of(
    study: Study, out: str | Path | None, options: Options, notes: list[str]
) -> Results:
    conclude = write_validation if options.task == "compare" else None
    if out is None:
        with tempfile.TemporaryDirectory(prefix="linksim-") as scratch:
            run_study(study, Path(scratch), replace(options, is_scratch=True), notes, conclude)
            return _read(Path(scratch), detach=True)
    from linksim.report.writing import report_files

    links = dict.fromkeys(point.scenario.link for point in study.points)
    metrics = dict.fromkeys(m for name in links for m in lookup("link", name).vocabulary().metrics)
    options = replace(options, later_files=report_files(metrics, validates=bool(conclude)))
    run_study(study, Path(out), options, notes, conclude)
    with locked(Path(out)):
        return redraw(out)
