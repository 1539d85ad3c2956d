"""Times scenarios as users run them, in a process of their own that is held to so many cores."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def last_json(command: list[Any], cores: int) -> dict[str, Any]:
    """Runs a command that prints a JSON object last. Only Linux can hold it to its cores."""

    def pin() -> None:
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])

    done = subprocess.run(
        [str(word) for word in command],
        capture_output=True,
        text=True,
        env=os.environ | (ONE_THREAD if cores == 1 else {}),
        preexec_fn=pin if hasattr(os, "sched_setaffinity") else None,
    )
    if done.returncode:
        raise RuntimeError(done.stderr.strip().splitlines()[-1])
    return json.loads(done.stdout.splitlines()[-1])


def timed(
    scenario: str | dict[str, Any],
    keys: dict[str, Any],
    jobs: int = 1,
    repeats: int = 3,
    **options: Any,
) -> dict[str, Any]:
    """The quickest of some calls of `linksim.run`, from the scenario to the tables.

    A short call before them loads the compiled kernels. Starting the workers is counted.
    `options` are those of `_measure`.
    """
    asked = json.dumps([[scenario, keys, jobs, repeats], options])
    return last_json([sys.executable, Path(__file__), asked], jobs)


def means_of(results: Any) -> dict[str, list[float]]:
    """Each point's value for all users, under "scheme source metric"."""
    rows = results.table.query("user == 'all'").groupby(["scheme", "source", "metric"])
    return {" ".join(key): list(values) for key, values in rows["value"]}


def _measure(
    scenario: Any,
    keys: dict[str, Any],
    jobs: int,
    repeats: int,
    plugins: Sequence[str] = (),
    warm_up: dict[str, Any] | None = None,
    into_folder: bool = False,
) -> dict[str, Any]:
    """`warm_up` has further keys for the short call. A run `into_folder` keeps no table of drops
    in its memory."""
    import tempfile

    import linksim
    from linksim.runner.running import Options, run_study
    from linksim.scenario.loading import load_study

    linksim.run(scenario, set=keys | {"drops": 2} | (warm_up or {}), jobs=1, plugins=plugins)
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        if into_folder:
            with tempfile.TemporaryDirectory() as folder:
                run_study(load_study(scenario, keys), Path(folder), Options(jobs=jobs))
                results = linksim.load(folder)
        else:
            results = linksim.run(scenario, set=keys, jobs=jobs)
        seconds.append(time.perf_counter() - started)
    if failures := results.info["failures"]:
        raise SystemExit(f"a trial failed: {failures[0]['error']}")
    counted = results.table.query("source == 'waveform' and user == 'all' and metric == 'ber'")
    return {
        "seconds": min(seconds),
        "msps": results.info["samples"] / min(seconds) / 1e6,
        "ber": counted["value"].mean(),
        "bits": float(counted["count"].sum()),
        "means": means_of(results),
        "peak_memory": _peak_memory(),
    }


def _peak_memory() -> float:
    try:
        import resource
    except ImportError:
        return float("nan")
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    given, named = json.loads(sys.argv[1])
    print(json.dumps(_measure(*given, **named)))
