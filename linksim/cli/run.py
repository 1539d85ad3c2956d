"""`linksim run`, `validate` and `report`."""

import contextlib
import itertools
import sys
import warnings
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from linksim.cli.options import Plugins, Scenario, Settings, Sweeps, set_values, span, swept_values

Out = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help=(
            "Where the results go; by default under results/. The same run goes on or grows there."
        ),
    ),
]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Processes; by default all cores.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replaces other results in DIR.")]
Probe = Annotated[
    list[str] | None,
    typer.Option(
        "--probe",
        metavar="WIRE",
        help="Records a wire of one drop as SigMF, with that drop's designs. See `linksim wires`.",
    ),
]
ProbeDrop = Annotated[
    int | None, typer.Option(metavar="N", help="The drop to probe; by default the first.")
]
ProbeSamples = Annotated[
    str | None,
    typer.Option(metavar="START:STOP", help="The samples to probe; by default the whole drop."),
]


def _command(name: str, summary: str) -> Callable[..., None]:
    def command(
        scenario: Scenario,
        settings: Settings = None,
        sweeps: Sweeps = None,
        out: Out = None,
        jobs: Jobs = None,
        scheduler: Scheduler = None,
        plugins: Plugins = None,
        overwrite: Overwrite = False,
        probes: Probe = None,
        probe_drop: ProbeDrop = None,
        probe_samples: ProbeSamples = None,
    ) -> None:
        from linksim import api

        options = {
            "set": set_values(settings),
            "sweep": swept_values(sweeps),
            "jobs": jobs,
            "scheduler": scheduler,
            "plugins": plugins or (),
            "overwrite": overwrite,
            "probes": probes or (),
            "probe_drop": probe_drop,
            "probe_samples": span(probe_samples),
        }
        stem = Path(scenario).stem + ("-validation" if name == "validate" else "")
        try:
            with _early_warnings() as said, _progress_bar() as progress:
                results = _into_folder(
                    getattr(api, name), scenario, out, stem, options | {"progress": progress}
                )
        except KeyboardInterrupt:
            print(
                "interrupted: the finished trials are stored, and the same command goes on",
                file=sys.stderr,
            )
            raise typer.Exit(130) from None
        _print(results, said)
        if results.info["failures"]:
            raise typer.Exit(2)
        if name == "validate" and not results.passed:
            raise typer.Exit(1)

    command.__name__, command.__doc__ = name, summary
    return command


run = _command("run", "Run a scenario, and set its measurements beside its formulas.")
validate = _command("validate", "Run all three sources, judge the formula, and explain any gap.")


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")],
    column_mm: Annotated[
        float | None,
        typer.Option(
            metavar="WIDTH", help="Figures for a paper: this wide, with no title. IEEE's is 88.9."
        ),
    ] = None,
) -> None:
    """Draw the figures and the page again from stored results, of a partial run too."""
    from linksim.api import redraw

    _print(redraw(folder, column_mm))


def _into_folder(
    function: Callable[..., Any],
    scenario: str,
    out: Path | None,
    stem: str,
    options: dict[str, Any],
) -> Any:
    """Without --out, takes the first of results/NAME, NAME-2, ... that is free or its own."""
    from linksim.results.folder import FolderTaken

    for number in itertools.count(1):
        folder = out or Path("results") / (stem if number == 1 else f"{stem}-{number}")
        try:
            return function(scenario, out=folder, **options)
        except FolderTaken:
            if out or options["overwrite"]:
                raise


@contextlib.contextmanager
def _early_warnings() -> Iterator[set[str]]:
    """Gives what has been shown. What a run says of its results waits for their finding."""
    from linksim.errors import ResultWarning

    said, show = set[str](), warnings.showwarning

    def note_and_show(message: Any, *more: Any, **options: Any) -> None:
        said.add(str(message))
        show(message, *more, **options)

    with warnings.catch_warnings(action="ignore", category=ResultWarning):
        warnings.showwarning = note_and_show
        yield said


@contextlib.contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn("time left"),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("preparing", total=None)

        def show(done: int, total: int) -> None:
            exactly = getattr(done, "exactly", done)
            if exactly < bar.tasks[0].completed or bar.finished:
                bar.reset(task, total=total)
            bar.update(task, description="drops", completed=exactly, total=total)

        yield show


def _print(results: Any, said: Collection[str] = ()) -> None:
    from rich.console import Console
    from rich.text import Text

    from linksim.report.terminal import summary

    # Outside a terminal nothing is folded, so that each row stays one line for other programs.
    console = Console(highlight=False, width=None if sys.stdout.isatty() else 240)
    for part in summary(results, said):
        console.print(part, soft_wrap=isinstance(part, Text) and not sys.stdout.isatty())
    if count := len(results.probes):
        print(f"Probes ({count}): {results.folder / 'probes'}")
    partial = "" if results.info["finished"] else " (of an unfinished run)"
    print(f"Results{partial}: {results.folder / 'report.html'}")
