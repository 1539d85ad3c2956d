"""The result folder of `linksim cancel`."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from linksim.capture.cancelling import Cancellation
from linksim.errors import InputError
from linksim.results import ownership
from linksim.results.folder import locked, write_text

CHANNEL, FACTS, FIGURE = "self_interference.npz", "cancellation.json", "cancellation.png"
NAMES = (CHANNEL, FACTS, FIGURE)


def check_folder(folder: Path, overwrite: bool) -> None:
    """Refuses now what would otherwise fail after the fit."""
    if not folder.is_dir():
        if file := next((path for path in (folder, *folder.parents) if path.is_file()), None):
            raise InputError(f"--out {folder}: {file} is a file, and not a folder")
        return
    if names := ownership.theirs(folder, NAMES):
        raise InputError(ownership.in_the_way(folder, names))
    if not overwrite and any((folder / name).exists() for name in NAMES):
        raise InputError(
            f"{folder} holds another capture's results: choose another --out, or add --overwrite"
        )


def write_folder(
    folder: Path, result: Cancellation, facts: dict[str, Any], draw: Callable[[Path], None]
) -> None:
    arrays: dict[str, Any] = {"taps": result.self_interference}
    if result.sample_rate_hz is not None:
        arrays["sample_rate_hz"] = result.sample_rate_hz
    with locked(folder):
        # An interruption must not leave one capture's figures beside another's channel.
        for name in NAMES:
            ownership.remove(folder / name)
        with ownership.replacing(folder / CHANNEL) as draft:
            np.savez(draft, **arrays)
        write_text(folder / FACTS, json.dumps(facts, indent=2, default=str) + "\n")
        with ownership.replacing(folder / FIGURE) as draft:
            draw(draft)
