"""Measures the AWGN curves behind `linksim.network.adaptation` with our own decoders.

python scripts/calibrate_cqi.py            rewrites linksim/network/data/cqi_curves.csv
python scripts/calibrate_cqi.py --check    holds the prediction against real decoding

With --code ldpc, both are for NR's tables and ldpc_curves.csv.
"""

import argparse
import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from linksim.arrays import Array
from linksim.blocks.coding.qpp import block_sizes
from linksim.blocks.coding.transport import transport_code
from linksim.blocks.modem.soft import map_bits, soft_bits
from linksim.engine.random import Stream
from linksim.network.adaptation import CQI_TABLE, CURVE_LEVELS, Cqi, Rates, block_error_rate
from linksim.network.information import information_curve
from linksim.network.ldpc_rates import EVEN_RATE, LDPC_ITERATIONS, LdpcRate, ldpc_rates
from linksim.units import from_db, to_db

OUTPUT = Path(__file__).parents[1] / "linksim" / "network" / "data" / "cqi_curves.csv"
SIZES = (40, 64, 104, 160, 256, 400, 640, 1024, 1600, 2560, 4096, 6144)
# On both sides of where the base graph changes, at 292 and 3824 bits.
LDPC_PAYLOADS = (32, 100, 270, 340, 1000, 3600, 4000, 8000)
MOST_GAIN_DB = 70.0


def measured_error_rate(cqi: Cqi, sinr: Array, random: Stream, errors: int, most: int) -> float:
    """Sends blocks over elements of these SINRs until `errors` have failed, or `most` are sent."""
    bits, payload_bits = cqi.bits_per_symbol, int(cqi.payloads(np.array(len(sinr))))
    sizes = (payload_bits, bits * len(sinr), bits)
    if isinstance(cqi, LdpcRate):
        code = transport_code("ldpc", *sizes, LDPC_ITERATIONS, code_rate=cqi.code_rate)
    else:
        code = transport_code("turbo", *sizes)
    deviation = np.where(sinr > 0, sinr, np.inf) ** -0.5
    batch = 16 * max(1, 1024 // len(sinr))
    sent = failed = 0
    while failed < errors and sent < most:
        payload = random.octets(batch, code.payload_bits)[0] & 1
        noise = random.normal(batch, len(sinr))[0] * deviation
        _, passed = code.decode(soft_bits(map_bits(code.encode(payload), bits) + noise, sinr, bits))
        sent, failed = sent + batch, failed + int(np.sum(~passed))
    return (failed + 0.5) / (sent + 1)  # never 0 or 1, which the Gaussian scale lacks


def crossings_db(
    cqi: Cqi, profile: Array, levels: Sequence[float], errors: int, random: Stream
) -> Array:
    """The gains on `profile`, an SINR for each element, at which the error rate is at `levels`."""

    def rate(gain_db: float, errors: int, most: int) -> float:
        return measured_error_rate(cqi, profile * from_db(gain_db), random, errors, most)

    low_db, high_db = -30.0, MOST_GAIN_DB
    for _ in range(10):
        middle_db = (low_db + high_db) / 2
        low_db, high_db = (
            (middle_db, high_db) if rate(middle_db, 16, 16) > 0.5 else (low_db, middle_db)
        )

    # A waterfall narrows with the root of the block size.
    step_db = 6 / math.sqrt(cqi.payloads(np.array(len(profile))) + 24)
    most = round(errors / min(levels))
    gains_db, rates = [low_db], [rate(low_db, 4 * errors, most)]
    while rates[0] < max(levels):
        gains_db.insert(0, gains_db[0] - step_db)
        rates.insert(0, rate(gains_db[0], 4 * errors, most))
    while rates[-1] > min(levels) and gains_db[-1] < MOST_GAIN_DB:
        # On a slow tail, longer steps save most of the time.
        gains_db.append(gains_db[-1] + max(step_db, (gains_db[-1] - low_db) / 4))
        rates.append(rate(gains_db[-1], 2 * errors, most))
    return np.interp(-ndtri(levels), np.sort(-ndtri(rates)), gains_db, right=np.inf)


def curve_row(cqi: int, size: int, errors: int) -> str:
    elements = math.ceil(size / CQI_TABLE[cqi].efficiency)
    random = Stream(0, f"calibration/{cqi}/{size}", [0])
    found_db = crossings_db(CQI_TABLE[cqi], np.ones(elements), CURVE_LEVELS, errors, random)
    return f"{cqi},{size},{elements}," + ",".join(f"{x:.3f}" for x in found_db)


def calibrate(output: Path, errors: int) -> None:
    lines = [
        "# Es/N0 in dB for each block error rate on AWGN, measured by scripts/calibrate_cqi.py.",
        "cqi,block_bits,resource_elements," + ",".join(f"bler_{level}" for level in CURVE_LEVELS),
    ]
    for cqi in CQI_TABLE:
        # At CQI 15 so little parity is sent that it matters which: neighbouring sizes differ.
        for size in block_sizes() if cqi == 15 else SIZES:
            lines.append(curve_row(cqi, size, errors))
            print(lines[-1], flush=True)
    output.write_text("\n".join(lines) + "\n", encoding="utf-8")


def calibrate_ldpc(output: Path, errors: int) -> None:
    tables = [ldpc_rates(kind, table) for kind in ("mcs", "cqi") for table in (1, 2, 3)]
    rates = {(e.bits_per_symbol, 1024 * e.code_rate): e for each in tables for e in each.values()}
    lines = [
        "# Es/N0 in dB for each block error rate on AWGN, measured by scripts/calibrate_cqi.py.",
        "bits_per_symbol,rate_in_1024ths,block_bits,resource_elements,"
        + ",".join(f"bler_{level}" for level in CURVE_LEVELS),
    ]
    for (bits, rate), entry in sorted(rates.items()):
        for payload in LDPC_PAYLOADS:
            elements = np.array(math.ceil(payload / entry.efficiency))
            count, size = entry.code_blocks(elements)
            if size and count == 1:
                random = Stream(0, f"calibration/ldpc/{bits}/{rate}/{payload}", [0])
                found_db = crossings_db(entry, np.ones(elements), CURVE_LEVELS, errors, random)
                lines.append(
                    f"{bits},{rate:g},{size},{elements}," + ",".join(f"{x:.3f}" for x in found_db)
                )
                print(lines[-1], flush=True)
    output.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _rayleigh(random: Stream, subcarriers: int) -> Array:
    taps = random.normal(8)[0] * np.exp(-np.arange(8) / 4)
    return np.abs(np.fft.fft(taps, subcarriers)) ** 2


def _water_filled(random: Stream, subcarriers: int) -> Array:
    """The weakest tenth of the subcarriers gets no power, and still holds coded bits."""
    gains = _rayleigh(random, subcarriers)
    return np.maximum(gains / np.quantile(gains, 0.1) - 1, 0)


PROFILES: dict[str, Callable[[Stream, int], Array]] = {
    "flat": lambda _, subcarriers: np.ones(subcarriers),
    "rayleigh": _rayleigh,
    "20 dB slope": lambda _, subcarriers: from_db(np.linspace(-10, 10, subcarriers)),
    "30 dB slope": lambda _, subcarriers: from_db(np.linspace(-15, 15, subcarriers)),
    "water-filled": _water_filled,
}


def prediction_error_db(cqi: Cqi, sinr: Array, symbols: int, errors: int, random: Stream) -> float:
    """How much more power than predicted 10 % takes, filling one symbol time after another.

    It is NaN if the prediction is that no power is enough, and infinite if only decoding says so.
    """

    def excess(gain_db: float) -> float:
        return (
            float(block_error_rate(1, sinr * from_db(gain_db), np.array(symbols), {1: cqi})) - 0.1
        )

    if excess(MOST_GAIN_DB) > 0:
        return math.nan
    predicted_db = brentq(excess, -MOST_GAIN_DB, MOST_GAIN_DB)
    profile = np.tile(sinr * from_db(predicted_db), symbols)
    return float(crossings_db(cqi, profile, [0.1], errors, random)[0])


def _interfered(random: Stream, subcarriers: int) -> Array:
    """A fading signal over a fading interferer."""
    return _rayleigh(random, subcarriers) / (_rayleigh(random, subcarriers) + 1e-3)


def fit_unevenness(errors: int) -> None:
    """By least squares: the information needed beyond AWGN's, against its variance."""
    profiles = [_rayleigh, _water_filled, _interfered, lambda *given: _interfered(*given) ** 2]
    found = []
    for level, entry in ldpc_rates("mcs", 1).items():
        for number, profile in enumerate(profiles * 2 * (entry.code_rate > EVEN_RATE)):
            random = Stream(2, f"unevenness/{level}/{number}", [0])
            shapes = [np.ones(4200), np.tile(profile(random, 300), 14)]
            gains_db = [crossings_db(entry, shape, [0.1], errors, random)[0] for shape in shapes]
            if gains_db[1] < MOST_GAIN_DB / 2:
                curve = information_curve(entry.bits_per_symbol)
                flat, uneven = (
                    np.interp(to_db(shape) + gain_db, *curve, left=0)
                    for shape, gain_db in zip(shapes, gains_db, strict=True)
                )
                found.append([(entry.code_rate - EVEN_RATE) * uneven.var(), (uneven - flat).mean()])
    x, y = np.transpose(found)
    print(f"UNEVENNESS_SLOPE = {x @ y / (x @ x):.2f}, from {len(x)} channels")


def check(table: Rates, errors: int) -> None:
    print("Power needed for 10 % over the prediction, in dB: mean (least, most) of 4 allocations")
    print("CQI" + "".join(f"{name:>24}" for name in PROFILES))
    for cqi, entry in table.items():
        row = f"{cqi:3}"
        for name, profile in PROFILES.items():
            random = Stream(1, f"check/{cqi}/{name}", [0])
            gaps = [
                prediction_error_db(entry, profile(random, subcarriers), symbols, errors, random)
                for subcarriers, symbols in ((24, 12), (72, 11), (144, 12), (300, 14))
            ]
            row += f"{np.mean(gaps):+.2f} ({min(gaps):+.2f}, {max(gaps):+.2f})".rjust(24)
        print(row, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Measures the CQI curves, or checks them.")
    parser.add_argument("--check", action="store_true", help="compare with real decoding")
    parser.add_argument("--errors", type=int, default=40, help="failed blocks at the lowest level")
    parser.add_argument("--code", choices=["turbo", "ldpc"], default="turbo")
    parser.add_argument("--unevenness", action="store_true", help="fit what fades cost LDPC")
    parser.add_argument("--output", type=Path)
    arguments = parser.parse_args()
    if arguments.unevenness:
        fit_unevenness(arguments.errors)
    elif arguments.check:
        check(ldpc_rates("cqi", 2) if arguments.code == "ldpc" else CQI_TABLE, arguments.errors)
    elif arguments.code == "ldpc":
        calibrate_ldpc(arguments.output or OUTPUT.with_name("ldpc_curves.csv"), arguments.errors)
    else:
        calibrate(arguments.output or OUTPUT, arguments.errors)


if __name__ == "__main__":
    main()
