"""The compiled engine against the per-sample reference, and the time before any work starts."""

import subprocess
import sys
import time

from linksim.links import CellLink
from linksim.links.data.run import RunOptions
from linksim.scenario.loading import load_study


def samples_per_second(symbols: int, compiled: bool) -> float:
    """Of one drop of the whole quickstart link."""
    scenario = load_study("quickstart", {"waveform.symbols": symbols}).points[0].scenario
    link, options = CellLink.of(scenario), RunOptions(compiled=compiled)
    link.run(options)
    started = time.perf_counter()
    return link.run(options).ticks / (time.perf_counter() - started)


def seconds(*arguments: str, repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        times.append(time.perf_counter() - started)
    return min(times)


def main() -> None:
    fast, slow = samples_per_second(1120, True), samples_per_second(4, False)
    print(f"The compiled link is {fast / slow:.0f} times as fast as the per-sample reference")
    helping, importing = (
        seconds(*words, repeats=9)
        for words in (("-m", "linksim", "--help"), ("-c", "import typer"))
    )
    print(f"linksim --help takes {helping / importing:.2f} times as long as importing typer")


if __name__ == "__main__":
    main()
