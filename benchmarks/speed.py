"""linksim against its peers, each measured in turn, on one core and on two.

`PEERS` names the folder of the peers' scripts. Each prints a JSON object last, with `ber` and
either `msps` or `mbps`. `SIONNA_PYTHON` and `GNURADIO_PYTHON` name those peers' interpreters.
"""

import os
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from timing import last_json, timed

from linksim.blocks.modem.fft import to_grid, to_samples
from linksim.engine.random import Stream
from linksim.network.band import Band

W1_BER = 1.858e-2
# A few hundred fading frames, which is all that a slow peer gets through, scatter this much.
W1_BER_TOLERANCE = 0.1
# K = 1024 with its CRC, at rate 1/3 on QPSK, with no early stop.
W2 = {
    "link": "point-to-point",
    "drops": 2048,
    "sources": "waveform",
    "noise.eb_n0_db": 2,
    "channels": {},
    "coding": {"code": "turbo", "code_rate": 1000 / 3072, "iterations": 6, "early_stop": False},
    "waveform": {"modulation": "qpsk", "fft_size": 256, "subcarriers": 256, "prefix_samples": 0},
    "waveform.subframe_symbols": 6,
    "waveform.symbols": 48,
}
LOOP = {"schemes": "ficic", "sources": "waveform", "drops": 32, "waveform.symbols": 896}


def peer(name: str, script: str, cores: int, *arguments: Any) -> dict[str, Any] | None:
    family = name.split()[0].upper().replace("GNU", "GNURADIO")
    python = os.environ.get(f"{family}_PYTHON", sys.executable)
    try:
        return last_json(
            [python, Path(os.environ.get("PEERS", "peers")) / script, *arguments], cores
        )
    except (OSError, RuntimeError) as error:
        print(f"  skipped {name}: {error}")
        return None


def check(name: str, ber: float, right: bool) -> None:
    if not right:
        raise SystemExit(f"{name} got the wrong BER, {ber:.3e}, so its speed means nothing")


def w1(cores: int) -> dict[str, float]:
    print(f"W1 on {cores} core{'s' * (cores > 1)}")
    ours = timed("ofdm-ber", {"drops": 20_000 * cores**3}, cores, 2 if cores > 1 else 3)
    check("linksim", ours["ber"], abs(ours["ber"] / W1_BER - 1) < 0.03)
    print(f"  linksim            {ours['msps']:6.2f} MS/s, BER {ours['ber']:.3e}")
    speeds = {"linksim": ours["msps"]}
    for name, script, arguments in (
        ("NumPy complex128", "w1_numpy.py", [cores]),
        ("NumPy complex64", "w1_numpy.py", [cores, "single"]),
        ("Sionna", "w1_sionna.py", [cores]),
        ("GNU Radio", "w1_gnuradio.py", [cores]),
    ):
        if theirs := peer(name, script, cores, *arguments):
            check(name, theirs["ber"], abs(theirs["ber"] / W1_BER - 1) < W1_BER_TOLERANCE)
            speeds[name] = theirs["msps"]
            ratio = ours["msps"] / theirs["msps"]
            print(
                f"  {name:<18} {theirs['msps']:6.2f} MS/s, BER {theirs['ber']:.3e}: {ratio:.1f} "
                "times as fast"
            )
    return speeds


def floor_msps(transmit_ffts: int, receive_ffts: int, normals: float) -> float:
    """The speed of a workload's FFTs and Gaussian numbers alone, on data in the cache."""
    band, stream, symbols = Band(512, 300, 36), Stream(1, "floor", [0]), 32
    grid = stream.normal(symbols, 1, 300)[0]
    samples = to_samples(grid, band)
    seconds = 0.0
    for count, work in (
        (transmit_ffts, lambda: to_samples(grid, band)),
        (receive_ffts, lambda: to_grid(samples, band)),
        (normals, lambda: stream.normal(samples.size)),
    ):
        times = []
        for _ in range(300):
            started = time.perf_counter()
            work()
            times.append(time.perf_counter() - started)
        seconds += count * min(times)
    return samples.size / seconds / 1e6


def closed_loop(sionna_msps: float | None) -> None:
    print("The quickstart link's waveform, fICIC, on 1 core")
    four, many = (
        timed("quickstart", LOOP | {"pico.forward_taps": taps})["msps"] for taps in (4, 23)
    )
    short = timed("quickstart", {"schemes": "ficic", "sources": "waveform"})["msps"]
    floor = floor_msps(6, 1, 7 + 300 / 548)
    against = f"{four / sionna_msps:.2f} times Sionna on W1" if sionna_msps else "Sionna is missing"
    print(f"  4 taps             {four:6.2f} MS/s: {against}; {floor / four:.1f} times its floor")
    print(f"  23 taps            {many:6.2f} MS/s: {many / four:.2f} of the speed with 4")
    against = f": {short / sionna_msps:.2f} times Sionna on W1" if sionna_msps else ""
    print(f"  112 symbols a drop {short:6.2f} MS/s, with a design for each{against}")


def w2() -> None:
    print("W2 on 1 core")
    ours = timed("ofdm-ber", W2 | {"channels.model": "awgn"})
    check("linksim", ours["ber"], ours["ber"] < 1e-4)
    mbps = ours["bits"] * 1024 / 1000 / ours["seconds"] / 1e6
    alone = decoder_mbps()
    print(
        f"  linksim            {mbps:6.2f} Mbit/s for the whole link, {alone:.1f} for the decoder "
        "alone"
    )
    if theirs := peer("Sionna", "w2_sionna.py", 1):
        check("Sionna", theirs["ber"], theirs["ber"] < 1e-4)
        print(
            f"  Sionna's decoder   {theirs['mbps']:6.3f} Mbit/s: the link is "
            f"{mbps / theirs['mbps']:.0f} "
            f"times as fast, and the decoder {alone / theirs['mbps']:.0f}"
        )


def decoder_mbps() -> float:
    from linksim.blocks.coding.turbo_decoder import turbo_decode
    from linksim.blocks.coding.turbo_encoder import turbo_encode

    generator, variance = np.random.default_rng(1), 1.5 / 10**0.2
    bits = generator.integers(0, 2, (1024, 1024), np.uint8)
    sent = 1.0 - 2 * turbo_encode(bits)
    llrs = (2 / variance * generator.normal(sent, np.sqrt(variance))).astype(np.float32)
    times = []
    for _ in range(5):
        started = time.perf_counter()
        decoded = turbo_decode(llrs, 6)
        times.append(time.perf_counter() - started)
    check("the decoder", np.mean(decoded != bits), np.mean(decoded != bits) < 1e-4)
    return bits.size / min(times) / 1e6


def main() -> None:
    speeds = w1(1)
    print(f"  linksim takes {floor_msps(1, 1, 1) / speeds['linksim']:.1f} times its floor")
    closed_loop(speeds.get("Sionna"))
    w2()
    w1(2)


if __name__ == "__main__":
    main()
