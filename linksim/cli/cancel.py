"""`linksim cancel`: a canceller on a testbed's capture."""

import contextlib
import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from linksim.cli.options import set_values

_FIGURE_SUFFIXES = (".png", ".pdf", ".svg")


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
    """Cancel a capture's self-interference: fit on the first 90 %, measure on the rest."""
    from linksim.capture.cancelling import cancel_capture
    from linksim.capture.folder import CHANNEL, FIGURE, check_folder, write_folder
    from linksim.files.recordings import read_recording
    from linksim.plugin_files import load_plugin

    parameters = _parameters(settings)
    folder = out if out and _is_folder(out) else None
    if out:
        (check_folder if folder else _check_figure)(out, overwrite)
    # Whatever a plug-in prints would spoil the JSON.
    with contextlib.redirect_stdout(sys.stderr):
        for plugin in plugins or ():
            load_plugin(plugin)
        recordings = read_recording(sent), read_recording(received)
        result = cancel_capture(*recordings, canceller, **parameters)
    facts = {
        "cancellation_db": result.cancellation_db,
        "canceller": result.canceller,
        "parameters": result.parameters,
        "lag_samples": result.lag_samples,
        "first_lag_samples": result.first_lag_samples,
        "fitted_samples": result.fitted_samples,
        "measured_samples": len(result.residual),
        "sample_rate_hz": result.sample_rate_hz,
        "self_interference_lag_samples": result.self_interference_lag_samples,
    }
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
    listed = "".join(f", {key} = {value}" for key, value in result.parameters.items())
    typer.echo(
        f"cancellation  {result.cancellation_db:.2f} dB\n"
        f"canceller     {result.canceller}{listed}\n"
        f"lag           {result.lag_samples} samples; first tap at {result.first_lag_samples}\n"
        f"samples       {result.fitted_samples} fitted, {len(result.residual)} measured\n"
        f"spectra       {folder / FIGURE if folder else out or 'add --out FOLDER to draw them'}"
    )
    if folder:
        typer.echo(f"channel       {folder / CHANNEL}")


def _parameters(settings: list[str] | None) -> dict[str, Any]:
    from linksim.errors import InputError

    parameters = set_values(settings, "taps=13", keep_case=True)
    for key in parameters.keys() & {"sent", "received", "canceller"}:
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
