"""`linksim cancel`: a canceller on a testbed's capture."""

import contextlib
import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from linksim.cli.options import set_values

if TYPE_CHECKING:
    from linksim.capture.cancelling import Cancellation

_FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
_MOST_FLAWS = 10


def cancel(
    sent: Annotated[
        str,
        typer.Argument(
            help="What the radio sent: SigMF, .npy, CSV, FILE.mat:VARIABLE or FILE.npz:VARIABLE."
        ),
    ],
    received: Annotated[str, typer.Argument(help="What it received meanwhile.")],
    canceller: Annotated[
        str, typer.Option(metavar="NAME", help="One of those that `linksim blocks` lists.")
    ] = "least-squares",
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A canceller's parameter, as in taps=13."),
    ] = None,
    plugins: Annotated[
        list[Path] | None,
        typer.Option("--plugin", metavar="FILE.py", help="A file with a canceller of your own."),
    ] = None,
    span: Annotated[
        str | None,
        typer.Option(
            metavar="START:STOP",
            help="The received samples to use, counted from 0, as in 1000:50000 or 1e6:.",
        ),
    ] = None,
    sample_rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="For files that do not say, as in 20e6.")
    ] = None,
    as_is: Annotated[
        bool, typer.Option("--as-is", help="Look for no flaws, and measure on every sample.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER|FIGURE",
            help="A folder for the result, its spectra and the fitted channel; or a .png, .pdf "
            "or .svg for the spectra alone.",
        ),
    ] = None,
    overwrite: Annotated[
        bool,
        typer.Option("--overwrite", help="Replace the figure, or the folder's earlier result."),
    ] = False,
) -> None:
    """Cancel a capture's self-interference: fit on 90 % of what is sound, measure the rest."""
    from linksim.capture.cancelling import Choices, cancel_capture
    from linksim.capture.folder import CHANNEL, FIGURE, check_folder, write_folder
    from linksim.files.recordings import read_recording
    from linksim.plugin_files import load_plugin

    parameters, choices = _parameters(settings), Choices(_span(span), sample_rate, as_is)
    folder = out if out and _is_folder(out) else None
    if out:
        (check_folder if folder else _check_figure)(out, overwrite)
    # Whatever a plug-in prints would spoil the JSON.
    with contextlib.redirect_stdout(sys.stderr):
        for plugin in plugins or ():
            load_plugin(plugin)
        recordings = read_recording(sent), read_recording(received)
        result = cancel_capture(*recordings, canceller, choices, **parameters)
    facts = _facts(result)
    if out:
        from linksim.report.capture import save_spectra

        title = f"{Path(sent).name} → {Path(received).name}"
        if folder:
            write_folder(folder, result, facts, lambda path: save_spectra(result, path, title))
        else:
            save_spectra(result, out, title)
    if as_json:
        typer.echo(json.dumps(facts, indent=2, default=str))
        return
    lines = _lines(result)
    lines.append(("spectra", folder / FIGURE if folder else out or "add --out FOLDER to draw them"))
    lines += [("channel", folder / CHANNEL)] if folder else []
    typer.echo("\n".join(f"{name:14}{text}" for name, text in lines))


def _facts(result: "Cancellation") -> dict[str, Any]:
    return {
        "cancellation_db": result.cancellation_db,
        "canceller": result.canceller,
        "parameters": result.parameters,
        "lag_samples": result.lag_samples,
        "first_lag_samples": result.first_lag_samples,
        "first_lags_samples": result.first_lags_samples,
        "period_samples": result.period_samples,
        "fitted_samples": result.fitted_samples,
        "measured_samples": len(result.residual),
        "span": [int(result.places[0]), int(result.places[-1]) + 1],
        "flaws": [asdict(flaw) for flaw in result.flaws],
        "sample_rate_hz": result.sample_rate_hz,
        "self_interference_lag_samples": result.self_interference_lag_samples,
    }


def _lines(result: "Cancellation") -> list[tuple[str, object]]:
    listed = "".join(f", {key} = {value}" for key, value in result.parameters.items())
    counts = f"{result.fitted_samples} fitted, {len(result.residual)} measured"
    lines: list[tuple[str, object]] = [
        ("cancellation", f"{result.cancellation_db:.2f} dB"),
        ("canceller", f"{result.canceller}{listed}"),
        ("lag", f"{result.lag_samples} samples; first tap at {result.first_lag_samples}"),
    ]
    if len({lag for lags in result.first_lags_samples for lag in lags}) > 1:
        for number, lags in enumerate(result.first_lags_samples, 1):
            each = ", ".join(map(str, lags if len(set(lags)) > 1 else lags[:1]))
            lines.append(("", f"received channel {number}: first tap at {each}"))
    if result.period_samples:
        lines.append(("loop", f"of {result.period_samples} samples"))
    lines.append(("samples", f"{counts}, within {result.places[0]}:{result.places[-1] + 1}"))
    flaws = result.flaws_in_words()
    if len(flaws) > _MOST_FLAWS + 1:
        flaws[_MOST_FLAWS:] = [f"and {len(flaws) - _MOST_FLAWS:,} more, which --json lists"]
    return lines + [("" if index else "flaws", words) for index, words in enumerate(flaws)]


def _span(text: str | None) -> tuple[int, int | None]:
    from linksim.errors import InputError

    with contextlib.suppress(ValueError):
        start, stop = (float(end) if end.strip() else None for end in (text or ":").split(":"))
        if all(end is None or (end.is_integer() and end >= 0) for end in (start, stop)):
            return int(start or 0), None if stop is None else int(stop)
    raise InputError(
        f"--span {text}: should be START:STOP in whole samples from 0, as in 1000:50000 or 1e6:"
    )


def _parameters(settings: list[str] | None) -> dict[str, Any]:
    from linksim.errors import InputError

    parameters = set_values(settings, "taps=13", keep_case=True)
    for key in parameters.keys() & {"sent", "received", "canceller", "choices"}:
        raise InputError(f"--set {key}: give one of the canceller's parameters, as in taps=13")
    return parameters


def _is_folder(path: Path) -> bool:
    """`run_2.4GHz` is one, but `spectra.jpg` is meant as a figure."""
    return path.is_dir() or not (path.suffix[1:].isalpha() and len(path.suffix) <= 5)


def _check_figure(path: Path, overwrite: bool) -> None:
    """Refuses now what would otherwise fail after the fit."""
    from linksim.errors import InputError

    if path.suffix.lower() not in _FIGURE_SUFFIXES:
        raise InputError(
            f"--out {path}: name a folder, or a file that ends in {', '.join(_FIGURE_SUFFIXES)}"
        )
    if not path.parent.is_dir():
        raise InputError(f"--out {path}: there is no folder {path.parent}")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists: choose another name, or add --overwrite")
