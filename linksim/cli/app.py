"""The subcommands of `linksim`. Each imports what it needs, so that `--help` is quick."""

import sys
import warnings
from typing import Annotated, Any

import typer

from linksim.cli import cancel, catalogue, run

app = typer.Typer(
    help="A radio link, sample by sample, beside its formulas. Try: linksim run quickstart",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(run.run)
app.command()(run.validate)
app.command("list")(catalogue.list_scenarios)
app.command()(catalogue.show)
app.command()(catalogue.wires)
app.command()(catalogue.blocks)
app.command()(run.report)
app.command()(cancel.cancel)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"linksim {version('fd-linksim')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def run_command() -> None:
    for stream in (sys.stdout, sys.stderr):
        # A console in a legacy code page cannot show σ or τ, which must not end the run.
        getattr(stream, "reconfigure", dict)(errors="replace")
    warnings.showwarning = _show_warning
    try:
        app(prog_name="linksim")
    except MemoryError:
        print("error: out of memory: lower the antennas, the FFT size or --jobs", file=sys.stderr)
        sys.exit(2)
    except ValueError as error:
        from linksim.errors import InputError

        if not isinstance(error, InputError):
            raise
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
