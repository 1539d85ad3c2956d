"""W2: turbo decoding, as a whole link and alone, against Sionna's decoder."""

import time

import numpy as np
from peers import check, peer
from timing import timed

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


def w2() -> None:
    print("W2 on 1 core")
    ours = timed("ofdm-ber", W2 | {"channels.model": "awgn"})
    check(ours["ber"] < 1e-4, f"linksim got a BER of {ours['ber']:.3e}")
    mbps = ours["bits"] * 1024 / 1000 / ours["seconds"] / 1e6
    alone = decoder_mbps()
    print(
        f"  linksim            {mbps:6.2f} Mbit/s for the whole link, {alone:.1f} for the decoder "
        "alone"
    )
    if theirs := peer("Sionna", "w2_sionna.py", 1):
        check(theirs["ber"] < 1e-4, f"Sionna got a BER of {theirs['ber']:.3e}")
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
    check(np.mean(decoded != bits) < 1e-4, "the decoder left errors")
    return bits.size / min(times) / 1e6


if __name__ == "__main__":
    w2()
