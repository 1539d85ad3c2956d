"""The tables of docs/nr.md."""

import itertools
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from designs import drops, with_interval
from pages import fill, run, table


class Case(NamedTuple):
    channel: str
    mcs_table: int
    mcs: int
    antennas: int
    model: str
    doppler_hz: int
    required_db: float


# 3GPP TS 38.104, table 8.2.1.2-1: PUSCH of mapping type A at 5 MHz and 15 kHz, from one antenna.
CASES = (
    Case("G-FR1-A3-8", 1, 2, 2, "tdlb100", 400, -2.3),
    Case("G-FR1-A4-8", 1, 16, 2, "tdlc300", 100, 10.1),
    Case("G-FR1-A5-8", 1, 20, 2, "tdla30", 10, 12.3),
    Case("G-FR1-A9-1", 2, 20, 2, "tdla30", 10, 19.1),
    Case("G-FR1-A3-8", 1, 2, 4, "tdlb100", 400, -5.8),
    Case("G-FR1-A4-8", 1, 16, 4, "tdlc300", 100, 6.2),
    Case("G-FR1-A5-8", 1, 20, 4, "tdla30", 10, 8.8),
)
OFFSETS = [
    {"model": "timing-offset", "random_ns": 71_350},
    {"model": "frequency-offset", "offset_hz": 4500},
    {"model": "clock-offset", "offset_ppm": 20},
]


def curve(name: str, keys: dict[str, Any], metric: str) -> Callable[[float], Any]:
    """From an SNR to that metric's row."""

    @cache
    def at(snr_db: float) -> Any:
        results = run(f"{name}-{snr_db}", "nr-pusch", set=keys | {"noise.es_n0_db": snr_db})
        return next(results.table.query(f"user == 'all' and metric == '{metric}'").itertuples())

    return at


def crossing(at: Callable[[float], Any], level: float, first_db: int, rises: bool) -> str:
    """The SNR of that level, on a straight line between the whole decibels on either side."""
    step = 1 if (at(first_db).value < level) == rises else -1
    for snr_db in itertools.count(first_db, step):
        near, far = at(snr_db), at(snr_db + step)
        if (near.value < level) != (far.value < level):
            break
    slope = (far.value - near.value) / step
    width = (near.high - near.low + far.high - far.low) / 4 / abs(slope)
    return f"{snr_db + (level - near.value) / slope:.2f} ± {width:.2f}"


def keys_of(case: Case) -> dict[str, Any]:
    return {
        "coding.mcs_table": case.mcs_table,
        "coding.mcs": case.mcs,
        "pue.antennas": case.antennas,
        "channels.model": case.model,
        "channels.doppler_hz": case.doppler_hz,
        "waveform.symbols": 56 * 14,
        "drops": {10: 256, 100: 64, 400: 32}[case.doppler_hz],
    }


def conformance() -> None:
    rows = []
    for case in CASES:
        pilots, true = (
            curve(
                f"nr-{case.channel}-{case.antennas}-{estimator}",
                keys_of(case) | {"pue.estimator": estimator},
                "throughput_percent",
            )
            for estimator in ("lmmse", "ideal")
        )
        first_db = round(case.required_db - (3.5 if case.mcs == 2 else 2.5))
        ours, best = (crossing(at, 70, first_db, rises=True) for at in (pilots, true))
        margin = case.required_db - float(ours.split()[0])
        setting = f"{case.model.upper()}, {case.doppler_hz} Hz"
        mcs = f"{case.mcs}" + f" of table {case.mcs_table}" * (case.mcs_table > 1)
        found = [f"{pilots(case.required_db).value:.0f} %", ours, f"{margin:.1f}", best]
        rows.append([case.channel, mcs, case.antennas, setting, case.required_db, *found])
    header = ["Reference channel", "MCS", "Antennas", "Fading", "Required SNR, dB"]
    header += ["Throughput there", "SNR for 70 %, dB", "Margin, dB", "With the true channel, dB"]
    fill("nr.md", "conformance", table(header, rows))


def synchronisation() -> None:
    keys = {"channels.model": "tdla30", "channels.doppler_hz": 10, "coding.transmissions": 1}
    keys |= {"drops": 2048, "waveform.symbols": 28}
    receivers = {
        "True channel, no offsets": {"pue.estimator": "ideal"},
        "Pilots, no offsets": {},
        "Pilots and synchronisation, with the offsets": {
            "pue.synchronise": True,
            "pue.receiver": OFFSETS,
        },
    }
    rows = [
        [name, crossing(curve(f"nr-sync-{k}", keys | more, "bler"), 0.1, 11, rises=False)]
        for k, (name, more) in enumerate(receivers.items())
    ]
    fill("nr.md", "synchronisation", table(["Receiver", "SNR for a BLER of 10 %, dB"], rows))


def prefix() -> None:
    spacing, delay, taps = "waveform.spacing_khz", "pico.delay_samples", "pico.forward_taps"
    loops = [[2, 4], [2, 16], [2, 32], [16, 8], [32, 8]]
    keys = {"waveform.channel_mhz": 10, "schemes": ["ficic", "hd"], "drops": 64}
    sweep = {spacing: [15, 30, 60], f"{delay},{taps}": loops}
    results = run("nr-prefix", "quickstart", set=keys | {"waveform.symbols": 56}, sweep=sweep)

    def gain(where: dict[str, int]) -> str:
        measured, predicted = (
            drops(results, "rate", where | {"scheme": "ficic"}, source)
            - drops(results, "rate", where | {"scheme": "hd"}, source)
            for source in ("waveform", "formula")
        )
        return f"{with_interval(measured)} ({predicted.mean():.2f})"

    rows = [
        [
            samples,
            length,
            *(gain({spacing: k, delay: samples, taps: length}) for k in sweep[spacing]),
        ]
        for samples, length in loops
    ]
    prefixes = [f"{k} kHz, prefix of {72 * 15 // k}" for k in (15, 30, 60)]
    fill("nr.md", "prefix", table(["Delay, samples", "Taps", *prefixes], rows))


PARTS = {f.__name__: f for f in (conformance, synchronisation, prefix)}
