"""How far W1 and the closed loop are from their floors, and what single precision, a long
forwarding filter and a second core do to them."""

import timeit
from collections.abc import Callable

import numpy as np
from peers import checked_w1, w1_of_peer
from speed import LOOP, W1, loop_msps
from timing import timed

from linksim.blocks.modem.fft import modulated, to_grid
from linksim.engine.random import Stream
from linksim.engine.tiles import Tape, values
from linksim.network.band import Band

SINGLE = {"waveform.precision": "single"}


def _least_seconds(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, number=1, repeat=300))


def _seconds_of_each(band: Band, symbols: int) -> np.ndarray:
    """Of the FFT that sends, the one that receives, and a Gaussian number for each tick."""
    stream = Stream(1, "floor", [0])
    grid = stream.normal(symbols, 1, band.subcarriers)
    samples = stream.normal(symbols, band.symbol_ticks, 1)[0]
    works = (
        lambda: values(modulated(Tape(1), grid, band)),
        lambda: to_grid(samples, band),
        lambda: stream.normal(samples.size),
    )
    return np.array(list(map(_least_seconds, works)))


def floor_msps(transmit_ffts: int, receive_ffts: int, normals: float) -> float:
    """The speed of a workload's FFTs and Gaussian numbers alone, on data in the cache.

    The difference of two lengths leaves out what a call costs in Python.
    """
    band, symbols = Band(512, 300, 36), 32
    each = _seconds_of_each(band, 4 + symbols) - _seconds_of_each(band, 4)
    return symbols * band.symbol_ticks / (each @ [transmit_ffts, receive_ffts, normals]) / 1e6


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
