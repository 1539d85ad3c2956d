"""A plug-in inside a feedback loop, against the same model built in: `python benchmarks/plugin.py`.

The loop is a 2×2 filter of 4 taps, a delay and an amplifier. The two versions take turns, and each
is judged by its quickest run, so that other work on the machine counts for little.
"""

import math
import time

import numpy as np

import linksim
from linksim.blocks import Add, Delay, Fir, Playback
from linksim.registry import lookup

SAMPLES, DROPS, TURNS, BACKOFF_DB = 2**14, 8, 100, 6.0


class Limiter(linksim.Memoryless):
    """`soft-limiter`, written with care."""

    drive: float

    def step(self, x: complex) -> complex:
        load = self.drive * (x.real**2 + x.imag**2)
        return x if load <= 1 else x * (1 / math.sqrt(load))


class PlainLimiter(linksim.Memoryless):
    """`soft-limiter` as one first writes it."""

    limit: float

    def step(self, x: complex) -> complex:
        return x if abs(x) <= self.limit else self.limit * x / abs(x)


class Rapp(linksim.Memoryless):
    """`rapp` as one first writes it."""

    limit: float
    p: float = 2.0

    def step(self, x: complex) -> complex:
        return x / (1 + (abs(x) / self.limit) ** (2 * self.p)) ** (1 / (2 * self.p))


def loop(amplifier: linksim.Block) -> linksim.Simulation:
    generator = np.random.default_rng(0)
    samples = generator.normal(size=(SAMPLES, 2, 2)) @ [1, 1j] / math.sqrt(2)
    taps = generator.normal(size=(2, 2, 4, 2)) @ [0.05, 0.05j]
    graph = linksim.Graph()
    x = graph.add("x", Playback(samples=samples))
    leak = graph.feedback(x)
    late = graph.add("late", Delay(samples=4), graph.add("sum", Add(), x, leak))
    graph.close(leak, graph.add("leak", Fir(taps=taps), graph.add("amplifier", amplifier, late)))
    return linksim.Simulation(graph, probes=["amplifier"], drops=range(DROPS))


def race(*amplifiers: linksim.Block) -> list[float]:
    """Million samples a second for each, which must all give the same samples."""
    simulations = [loop(amplifier) for amplifier in amplifiers]
    seconds = [math.inf] * len(simulations)
    for _ in range(TURNS):
        for k, simulation in enumerate(simulations):
            simulation.reset()
            simulation.probes["amplifier"].window(SAMPLES - 1000, SAMPLES)
            start = time.perf_counter()
            simulation.run(SAMPLES)
            seconds[k] = min(seconds[k], time.perf_counter() - start)
    first, *others = (simulation.probes["amplifier"].values for simulation in simulations)
    for other in others:
        np.testing.assert_allclose(other, first, atol=1e-9)
    return [DROPS * SAMPLES / each / 1e6 for each in seconds]


def main() -> None:
    limit = 10 ** (BACKOFF_DB / 20)
    print(f"{'model':<14}{'plug-in':<14}{'built in':>14}{'plugged in':>14}{'time ratio':>12}")
    for model, plugin in (
        ("soft-limiter", Limiter(drive=limit**-2)),
        ("soft-limiter", PlainLimiter(limit=limit)),
        ("rapp", Rapp(limit=limit)),
    ):
        ours, theirs = race(lookup("impairment", model)(backoff_db=BACKOFF_DB), plugin)
        speeds = f"{ours:>9.1f} MS/s{theirs:>9.1f} MS/s"
        print(f"{model:<14}{type(plugin).__name__:<14}{speeds}{ours / theirs:>12.2f}")


if __name__ == "__main__":
    main()
