"""Redraws the docs' figures and tables: all of them, or those that are named.

Runs are kept under results/docs, so that only the first call takes long.
"""

import sys
import warnings

import claims
import designs
import nr
import references
from matplotlib.figure import Figure
from pages import FIGURES, fill, keep, run, table

import linksim
from linksim.measure.intervals import mean_interval

PAPER = (
    "rate-vs-snr",
    "placement",
    "self-interference",
    "seven-schemes",
    "imperfect-csi",
    "wideband",
)


def paper() -> None:
    runs = {name: run(name, name) for name in PAPER}
    for name, results in runs.items():
        keep(results, "rate", name)
    header = ["The paper says", "Our test", "We get (95 % interval)", "Holds"]
    fill("paper.md", "claims", table(header, claims.rows(runs)))


def quickstart() -> None:
    keep(run("quickstart", "quickstart"), "subcarriers", "quickstart")
    results = run(
        "taps",
        "quickstart",
        set={"schemes": "ficic", "drops": 400},
        sweep={"pico.forward_taps": [0, 1, 2, 4, 8, 23]},
    )
    ours = results.table.query("user == 'all'").set_index(["metric", "source", "pico.forward_taps"])
    taps = [0, 1, 2, 4, 8, 23]
    rows = [
        [label, *(f"{ours['value'].get((metric, source, n), 0):{form}}" for n in taps)]
        for label, metric, source, form in (
            ("Rate by the formula, bit/s/Hz", "rate", "formula", ".2f"),
            ("Rate measured", "rate", "waveform", ".2f"),
            ("Power measured, dBm", "tx_power_dbm", "waveform", ".2f"),
            ("Drops that oscillate", "oscillating", "waveform", ".2%"),
        )
    ]
    fill("paper.md", "taps", table(["Taps", "0 (HD)", *map(str, taps[1:])], rows))


def validity() -> None:
    """The gap of the SINR formula along each of three axes."""
    base = {"schemes": "ficic", "waveform.modulation": "gaussian", "validation.attribution": False}
    rates = [7.68e6 / samples for samples in (1024, 512, 256, 128, 64, 43, 21, 11)]
    delayed = {"waveform.timing": "true-delay", "drops": 96, "waveform.symbols": 250}
    levels = [[level, level] for level in range(-60, -24, 5)]
    axes = (
        ("Distortion μx = μy (dB)", "pico.tx_distortion_db,pico.rx_distortion_db", levels, {}, 1.0),
        ("SIR_self (dB)", "pico.sir_self_db", list(range(60, 131, 10)), {}, 1.0),
        ("Bandwidth × delay, Bτ", "waveform.bandwidth_hz", rates, delayed, 4 / 7.68e6),
    )
    figure = Figure((9, 3.1), layout="constrained")
    for ax, (label, keys, values, more, scale) in zip(
        figure.subplots(1, 3, sharey=True), axes, strict=True
    ):
        key = keys.split(",")[0]
        verdicts = run(
            f"map-{key}", "narrowband", linksim.validate, set=base | more, sweep={keys: values}
        ).verdicts
        ax.axhspan(-0.5, 0.5, color="0.88", label="within 0.5 dB")
        for against, style in (("formula", "o-"), ("exact", "s:")):
            rows = verdicts[(verdicts["quantity"] == "sinr") & (verdicts["against"] == against)]
            bars = [rows["gap_db"] - rows["low"], rows["high"] - rows["gap_db"]]
            name = {"formula": "from the paper's formula", "exact": "from the exact model"}[against]
            ax.errorbar(
                rows[key] * scale, rows["gap_db"], bars, fmt=style, ms=4, capsize=2, label=name
            )
        ax.set(xlabel=label, xscale="log" if scale != 1 else "linear")
        ax.grid(alpha=0.3)
        ax.tick_params(which="minor", labelbottom=False)
    figure.axes[0].set_ylabel("Gap of the measured SINR (dB)")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=3,
        frameon=False,
    )
    figure.savefig(FIGURES / "validity.png", dpi=150)
    distorted = run(
        "distorted",
        "narrowband",
        linksim.validate,
        set={"schemes": "ficic", "pico.tx_distortion_db": -30, "pico.rx_distortion_db": -25},
    )
    distorted.plot_attribution().savefig(FIGURES / "attribution.png", dpi=150)


def amplifier() -> None:
    results = run("amplifier", "amplifier")
    keep(results, "rate", "amplifier")


def hardware() -> None:
    keep(run("hardware", "hardware"), "rate", "hardware")
    keep(run("emission", "emission"), "rate", "emission")
    same = {"drops": 200, "schemes": ["ficic", "hd"], "waveform.symbols": 56}
    cases = {
        "Ideal": ("quickstart", {"waveform.oversampling": 2}),
        "Within 45 dB of ACLR": ("emission", {"pico.min_aclr_db": 45}),
        "On real hardware, protected": (
            "hardware",
            {"pico.distance_m": 60, "pico.protection": True},
        ),
    }
    rows = []
    for label, (scenario, keys) in cases.items():
        results = run(f"gain-{scenario}", scenario, set=same | keys)
        drops = results.drops.query("user == 'all' and source == 'waveform' and metric == 'rate'")
        ficic, hd = (drops["value"][drops["scheme"] == s].to_numpy() for s in ("ficic", "hd"))
        gain, low, high = mean_interval(ficic - hd)
        means = results.table.query("user == 'all' and source == 'waveform' and scheme == 'ficic'")
        aclr = means.set_index("metric")["value"]["aclr_db"]
        rates = (f"{each.mean():.2f}" for each in (ficic, hd))
        rows.append([label, *rates, f"{gain:.2f} ± {(high - low) / 2:.2f}", f"{aclr:.1f}"])
    keep(results, "power_budget", "power-budget")
    text = table(["", "fICIC", "HD", "Gain, bit/s/Hz", "fICIC's ACLR, dB"], rows)
    for page in ("hardware.md", "../README.md"):
        fill(page, "gains", text)


def throughput() -> None:
    keep(run("coded-throughput", "coded-throughput"), "throughput_mbps", "coded-throughput")
    keys, estimators = {"noise.snr_edge_db": 20}, ["ideal", "lmmse", "least-squares"]
    results = run("receivers", "coded-throughput", set=keys, sweep={"pue.estimator": estimators})
    found = (
        results.table.query("user == 'all'")
        .set_index(["pue.estimator", "source", "metric", "scheme"])["value"]
        .sort_index()
    )
    shannon = 4.5 * found["ideal", "formula", "rate"]
    prefixed = shannon * 512 / 548
    trained = prefixed.where(prefixed.index != "ficic", prefixed * 14 / 15)
    steps = {
        "The formula's rate over 4.5 MHz": shannon,
        "less the prefix": prefixed,
        "less one symbol in 15 for training": trained,
        "through the turbo code's curves and LTE's 15 CQIs": found[
            "ideal", "formula", "throughput_mbps"
        ],
        "**Measured**, with the ideal receiver": found["ideal", "waveform", "throughput_mbps"],
        "**Measured**, with pilots and LMMSE": found["lmmse", "waveform", "throughput_mbps"],
        "**Measured**, with pilots and least squares": found[
            "least-squares", "waveform", "throughput_mbps"
        ],
    }
    rows = [
        [
            name,
            *(f"{mbps[s]:.1f}" for s in ("ficic", "hd", "ici-free")),
            f"{mbps['ficic'] / mbps['hd'] - 1:.0%}",
            f"{(mbps['ficic'] - mbps['hd']) / (shannon['ficic'] - shannon['hd']):.0%}",
        ]
        for name, mbps in steps.items()
    ]
    fill(
        "throughput.md",
        "budget",
        table(
            ["Mbit/s", "fICIC", "HD", "ICI-free", "Gain over HD", "Share of the formula's gain"],
            rows,
        ),
    )


def relay() -> None:
    keys = {
        "title": "The relay's rate, with its echo a symbol late and inside the prefix",
        "figure.panels": "relay.delay_samples",
    }
    sweep = {"relay.residual_db": [-40, -35, -30, -25, -20, -15], "relay.delay_samples": [548, 4]}
    keep(run("relay", "relay", set=keys | {"drops": 200}, sweep=sweep), "rate", "relay")


def mimo() -> None:
    keys = {"title": "Two layers of uncoded QPSK in Rayleigh fading", "drops": 4000}
    keys |= {"waveform.layers": 2, "waveform.modulation": "qpsk"}
    sweep = {
        "noise.es_n0_db": [0, 4, 8, 12, 16],
        "pue.antennas": [2, 4],
        "pue.detector": ["mmse", "zero-forcing"],
    }
    keep(run("mimo", "ofdm-ber", set=keys, sweep=sweep), "ber", "mimo")


PARTS = {"references": references.write, **designs.PARTS, **nr.PARTS} | {
    f.__name__: f
    for f in (paper, quickstart, validity, amplifier, hardware, throughput, relay, mimo)
}

if __name__ == "__main__":
    warnings.showwarning = lambda message, *_, **__: print(f"  {message}")
    for part in sys.argv[1:] or PARTS:
        if part not in PARTS:
            raise SystemExit(f"choose from {', '.join(PARTS)}")
        PARTS[part]()
