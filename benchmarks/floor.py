"""How far W1 and the closed loop are from their floors, and what single precision, a long
forwarding filter and a second core do to them."""

import time

from peers import checked_w1, w1_of_peer
from speed import LOOP, W1, loop_msps
from timing import timed

from linksim.blocks.modem.fft import to_grid, to_samples
from linksim.engine.random import Stream
from linksim.network.band import Band

SINGLE = {"waveform.precision": "single"}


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


def main() -> None:
    print("W1 on 1 core")
    double = checked_w1("linksim", timed("ofdm-ber", W1))
    print(f"    {floor_msps(1, 1, 1) / double:.1f} times its floor")
    single = checked_w1("linksim in single precision", timed("ofdm-ber", W1 | SINGLE))
    print(f"    {single / double:.2f} times as fast")
    if theirs := w1_of_peer("NumPy complex64", "w1_numpy.py", 1, "single"):
        ratios = [ours / theirs["msps"] for ours in (double, single)]
        print(
            f"    linksim is {ratios[0]:.2f} times as fast, and in single precision {ratios[1]:.2f}"
        )

    print("The closed loop on 1 core")
    four = loop_msps("4 taps", LOOP)
    print(f"    {floor_msps(6, 1, 7 + 300 / 548) / four:.1f} times its floor")
    for name, keys in {"23 taps": {"pico.forward_taps": 23}, "single precision": SINGLE}.items():
        print(f"    {loop_msps(name, LOOP | keys) / four:.2f} times as fast")

    print("W1 on 2 cores")
    ours = checked_w1("linksim", timed("ofdm-ber", {"drops": 8 * W1["drops"]}, 2, 2))
    if theirs := w1_of_peer("NumPy complex128", "w1_numpy.py", 2):
        print(f"    linksim is {ours / theirs['msps']:.2f} times as fast")


if __name__ == "__main__":
    main()
