"""The turbo decoder against AFF3CT's published curve: K = 6144, BPSK, AWGN, 6 iterations."""

import argparse
import sys

import numpy as np
from scipy.special import ndtri

from linksim.blocks.coding.turbo_decoder import turbo_decode
from linksim.blocks.coding.turbo_encoder import turbo_encode
from linksim.engine.random import Stream
from linksim.units import from_db

SIZE = 6144
ALLOWED_DB = 0.1
# Frame error rate by Eb/N0 in dB, for max-log-MAP with an extrinsic scale of 0.75.
PUBLISHED = {0.5: 0.22, 0.6: 0.038, 0.7: 0.0039}


def count_errors(ebn0_db: float, errors: int, most: int) -> tuple[int, int]:
    """The frames that failed and the frames sent."""
    random = Stream(0, f"turbo-curve/{ebn0_db}", [0])
    failed = sent = 0
    while failed < errors and sent < most:
        bits = random.octets(16, SIZE)[0] & 1
        streams = turbo_encode(bits)
        esn0 = from_db(ebn0_db) * SIZE / streams[0].size
        # I and Q are two real noises, each of the variance 1/2.
        noise = random.normal(streams.size // 2).view(np.float64).reshape(streams.shape)
        llrs = 4 * esn0 * (1.0 - 2.0 * streams + noise / np.sqrt(esn0))
        failed += int(np.any(turbo_decode(llrs, iterations=6) != bits, axis=1).sum())
        sent += len(bits)
    return failed, sent


def gap_db(ebn0_db: float, error_rate: float) -> float:
    """How much less Eb/N0 the published curve needs for this rate; straight on a Gaussian scale."""
    line = np.polyfit(ndtri(list(PUBLISHED.values())), list(PUBLISHED), 1)
    return float(line[0] * (ndtri(PUBLISHED[ebn0_db]) - ndtri(error_rate)))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--errors", type=int, default=100, help="frame errors at each point")
    errors = parser.parse_args().errors
    print("Eb/N0 dB   frames  errors      FER  published   gap dB")
    gaps = []
    for ebn0_db, published in PUBLISHED.items():
        failed, sent = count_errors(ebn0_db, errors, most=round(4 * errors / published))
        rate = failed / sent
        gaps.append(gap_db(ebn0_db, rate))
        print(f"{ebn0_db:8.1f} {sent:8} {failed:7} {rate:8.4f} {published:10.4f} {gaps[-1]:+8.3f}")
    met = bool(np.all(np.abs(gaps) <= ALLOWED_DB))
    print(f"{'Within' if met else 'NOT within'} {ALLOWED_DB} dB of the published curve")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
