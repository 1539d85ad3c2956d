"""The headline ratios. Both sides of each are measured in this run, and their results checked.

`peers.py` says where the other simulators are looked for.
"""

import re
import tempfile
import tomllib
import warnings
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from peers import check, checked_w1, sionna_w1, w1_of_peer
from timing import means_of, timed

import linksim

ROUNDS = 3
W1 = {"drops": 20_000}
FICIC = {"schemes": "ficic", "sources": "waveform"}
LOOP = FICIC | {"drops": 32, "waveform.symbols": 896}
# As many symbols in all, so that what a run costs only once weighs the same in both.
SHORT = FICIC | {"drops": 256, "waveform.symbols": 112}
TUTORIAL = Path(__file__).parents[1] / "docs" / "links.md"
# The amplifier is all but linear there, so that W1's BER still holds.
BACKOFF_DB = 20

Row = tuple[str, str, float | None]


def over(ours: float, theirs: float) -> float | None:
    return ours / theirs if theirs else None


def peer_msps(name: str, script: str, cores: int) -> float:
    """0 if it is missing."""
    found = w1_of_peer(name, script, cores)
    return found["msps"] if found else 0.0


def loop_msps(name: str, keys: dict[str, Any]) -> float:
    """Its rate is held to the formula's in the same drops."""
    found = timed("quickstart", keys, repeats=2)
    with warnings.catch_warnings(action="ignore", category=linksim.LinksimWarning):
        formula = linksim.run("quickstart", set=keys | {"sources": "formula"}, jobs=1)
    (rate,) = found["means"]["ficic waveform rate"]
    (expected,) = means_of(formula)["ficic formula rate"]
    check(abs(rate / expected - 1) < 0.03, f"{name}: the rate is {rate:.3f}, not {expected:.3f}")
    print(f"  {name:<34} {found['msps']:6.2f} MS/s, rate {rate:.3f} for {expected:.3f}")
    return found["msps"]


def hardware_msps() -> float:
    """The whole sweep, once. Its first four points are unprotected, and its last four protected."""
    found = timed("hardware", {}, repeats=1, warm_up={"pico.distance_m": 30})
    ficic, hd, bound, oscillating = (
        np.array(found["means"][row])
        for row in (
            *("ficic waveform rate", "hd waveform rate", "hd formula rate"),
            "ficic waveform oscillating",
        )
    )
    check(all((hd > 0.8 * bound) & (hd < 1.01 * bound)), f"hardware's HD got {hd}, for {bound}")
    check(all(ficic[4:] > 0.98 * hd[4:]), f"hardware's protected fICIC got {ficic[4:]}")
    check(not oscillating[4:].any(), "hardware's protected station oscillates")
    print(f"  {'hardware':<34} {found['msps']:6.2f} MS/s, in {found['seconds']:.0f} s")
    return found["msps"]


def tutorial_msps(name: str, amplifies: bool, drops: int) -> float:
    """The link is taken from the page itself, and given W1's channel and waveform."""
    (code,) = re.findall(
        r"```python file=amplified.py\n(.*?)```", TUTORIAL.read_text("utf-8"), re.S
    )
    lines = [line for line in code.splitlines() if amplifies or "blocks.Rapp(" not in line]
    w1 = tomllib.loads((files("linksim.scenarios") / "ofdm-ber.toml").read_text("utf-8"))
    scenario = {"link": "amplified", "channels": w1["channels"], "waveform": w1["waveform"]}
    keys = {"drops": drops, "snr_db": w1["noise"]["es_n0_db"], "backoff_db": BACKOFF_DB}
    with tempfile.TemporaryDirectory() as folder:
        plugin = Path(folder, "amplified.py")
        plugin.write_text("\n".join(lines), "utf-8")
        return checked_w1(name, timed(scenario, keys, repeats=2, plugins=[str(plugin)]))


def on_one_core() -> Iterator[Row]:
    print("On 1 core")
    # A shared machine's speed drifts, so these take turns, and each one's best counts.
    rounds = [
        (
            checked_w1("W1", timed("ofdm-ber", W1, repeats=2)),
            peer_msps("NumPy complex128", "w1_numpy.py", 1),
            loop_msps("the closed loop", LOOP),
            loop_msps("with short drops", SHORT),
            peer_msps("GNU Radio", "w1_gnuradio.py", 1),
        )
        for _ in range(ROUNDS)
    ]
    w1, numpy, loop, short, gnu_radio = np.max(rounds, axis=0)
    yield "W1", "NumPy in complex128", over(w1, numpy)
    yield "W1", "GNU Radio", over(w1, gnu_radio)
    sionna = sionna_w1(1)
    yield "W1", "Sionna, in its faster mode", sionna and w1 / sionna
    yield "The closed loop, 4 taps", "NumPy's W1", over(loop, numpy)
    yield "The same with short drops", "The long drops", short / loop
    yield "hardware, in ticks a second", "The closed loop", hardware_msps() / loop

    # With an amplifier the built-in link also measures its EVM, so both are timed without one too.
    rapp = {"drops": 8192, "pico.transmitter": [{"model": "rapp", "backoff_db": BACKOFF_DB}]}
    built_in = checked_w1("W1 with an amplifier", timed("ofdm-ber", rapp, repeats=2))
    own = tutorial_msps("the tutorial's link", True, 8192)
    yield "The tutorial's link", "Point-to-point with that amplifier", own / built_in
    own = tutorial_msps("the same without its amplifier", False, W1["drops"])
    yield "The same without its amplifier", "W1", own / w1


def on_two_cores() -> Iterator[Row]:
    print("On 2 cores")
    w1 = checked_w1("W1", timed("ofdm-ber", {"drops": 8 * W1["drops"]}, 2, 1))
    yield "W1 on 2 cores", "GNU Radio", over(w1, peer_msps("GNU Radio", "w1_gnuradio.py", 2))


def main() -> None:
    speeds = [*on_one_core(), *on_two_cores()]
    print(f"\n{'Workload':<32} {'Against':<36} times as fast")
    for workload, against, ratio in speeds:
        print(f"{workload:<32} {against:<36} {f'{ratio:.2f}' if ratio else 'skipped'}")


if __name__ == "__main__":
    main()
