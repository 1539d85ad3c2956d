"""The wait for a first result: whole commands with an empty kernel cache, on all cores."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from peers import check

import linksim

HARDWARE = Path(__file__).with_name("limited_hardware.toml")


def _seconds(command: str, scenario: str | Path, out: Path, cache: Path) -> float:
    words = [sys.executable, "-m", "linksim", command, str(scenario), "--out", str(out)]
    started = time.perf_counter()
    done = subprocess.run(
        words, capture_output=True, text=True, env=os.environ | {"LINKSIM_CACHE": str(cache)}
    )
    seconds = time.perf_counter() - started
    # `validate` ends with 1 where a formula differs.
    ended_well = done.returncode <= (command == "validate") and (out / "report.html").exists()
    check(ended_well and done.returncode >= 0, f"linksim {command} failed: {done.stderr[-500:]}")
    return seconds


def _first_and_second() -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(scratch, name) for name in ("first", "second")]
        first, second = (_seconds("run", "quickstart", f, Path(scratch, "cache")) for f in folders)
        tables = {(folder / "results.csv").read_bytes() for folder in folders}
    check(len(tables) == 1, "the second run gave other numbers than the first")
    print(f"  {first:.1f} s with an empty cache, and then {second:.1f} s")
    return first, second


def first_over_second() -> float:
    """Of the best of three each, since a shared machine's speed drifts."""
    print("linksim run quickstart")
    first, second = np.min([_first_and_second() for _ in range(3)], axis=0)
    return first / second


def validate_over_run() -> float:
    print(f"{HARDWARE.name}, each with an empty cache")
    seconds, rates = {}, {}
    with tempfile.TemporaryDirectory() as scratch:
        for command in ("run", "validate"):
            out = Path(scratch, command)
            seconds[command] = _seconds(command, HARDWARE, out, Path(scratch, f"{command}-cache"))
            results = linksim.load(out)
            rates[command] = results.table.query("source == 'waveform' and metric == 'rate'")
    same = np.allclose(rates["run"]["value"], rates["validate"]["value"], rtol=1e-3)
    check(same, "validate measured other rates than run")
    check(len(results.attribution) > 0, "validate found no cause of the hardware's gap")
    print(f"  run {seconds['run']:.1f} s, validate {seconds['validate']:.1f} s")
    return seconds["validate"] / seconds["run"]


if __name__ == "__main__":
    print(f"  {first_over_second():.2f} times as long")
    print(f"  {validate_over_run():.2f} times as long")
