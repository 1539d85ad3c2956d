"""The figures and tables of docs/designs.md."""

from typing import Any

from pages import fill, keep, run, table

from linksim.arrays import Array
from linksim.measure.intervals import mean_interval

NAMES = {"ficic-sic": "fICIC-SIC", "ficic": "fICIC", "hd-sic": "HD-SIC", "hd": "HD"}


def drops(results: Any, metric: str, where: dict[str, Any], source: str = "waveform") -> Array:
    rows = results.drops
    for name, value in {"user": "all", "metric": metric, "source": source, **where}.items():
        rows = rows[rows[name] == value]
    return rows["value"].to_numpy()


def with_interval(values: Array, digits: int = 2) -> str:
    mean, low, high = mean_interval(values)
    return f"{mean:z.{digits}f} ± {(high - low) / 2:.{digits}f}"


def decoding() -> None:
    one, key = run("decoding", "decoding"), "pico.distance_m"
    keep(one, "rate", "decoding")
    distances = [10, 30, 60, 100, 180]
    two = run("decoding-two", "decoding", set={"pico.users": 2}, sweep={key: distances})
    keys = {"noise.snr_edge_db": 20, "schemes": list(NAMES)}
    coded = run("decoding-coded", "coded-throughput", set=keys, sweep={key: distances})

    def means(results: Any, metric: str, scheme: str, source: str = "waveform") -> Any:
        return [
            drops(results, metric, {key: d, "scheme": scheme}, source).mean() for d in distances
        ]

    rows = [
        [f"{label}: {name}", *(f"{mean:.1f}" for mean in means(results, metric, scheme))]
        for label, results, metric in (
            ("Narrowband, one user, bit/s/Hz", one, "rate"),
            ("Narrowband, two users, bit/s/Hz", two, "rate"),
            ("OFDM with real decoding, Mbit/s", coded, "throughput_mbps"),
        )
        for scheme, name in NAMES.items()
    ]
    for label, metric, source in (
        ("tries to decode", "feasible", "formula"),
        ("decodes", "decoded", "waveform"),
    ):
        shares = means(coded, metric, "ficic-sic", source)
        rows.append([f"Blocks that fICIC-SIC's user {label}", *(f"{s:.1%}" for s in shares)])
    fill("designs.md", "decoding", table(["Distance, m", *map(str, distances)], rows))


def objective() -> None:
    snrs, key = [0, 10, 20, 30], "noise.snr_edge_db"
    cases = {
        "For the rate, trained in each subframe": {},
        "For the rate, trained every 10 ms": {"pico.leak_coherence_ms": 10},
        "For throughput, trained in each subframe": {"pico.objective": "throughput"},
        "For throughput, trained every 10 ms": {
            "pico.objective": "throughput",
            "pico.leak_coherence_ms": 10,
        },
    }
    rows, promised = [], {}
    for number, (label, keys) in enumerate(cases.items()):
        results = run(
            f"objective-{number}", "coded-throughput", set={"schemes": ["ficic", "hd"], **keys}
        )
        cells = []
        for snr in snrs:
            each = [{key: snr, "scheme": scheme} for scheme in ("ficic", "hd")]
            ficic, hd = (drops(results, "throughput_mbps", where).mean() for where in each)
            rates = [drops(results, "rate", where, "formula").mean() for where in each]
            gain = promised.setdefault(snr, 4.5 * (rates[0] - rates[1]))
            cells.append(f"{ficic:.1f} / {hd:.1f} ({(ficic - hd) / gain:.0%})")
        rows.append([label, *cells])
    fill("designs.md", "objective", table(["SNR_edge, dB", *map(str, snrs)], rows))


def motion() -> None:
    base = {
        "title": "The wideband link with 4 taps and moving users",
        "schemes": ["ficic", "hd"],
        "drops": 64,
        "waveform.modulation": "gaussian",
    }
    figures: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
        "speed": (
            {"waveform.symbols": 70, "figure.panels": "knowledge.refresh_ms"},
            {"channels.speed_kmh": [1, 3, 10, 20, 30, 60, 120], "knowledge.refresh_ms": [1, 5]},
        ),
        "age": (
            {
                "waveform.symbols": 28,
                "knowledge.refresh_ms": 1,
                "figure.panels": "channels.speed_kmh",
            },
            {"knowledge.age_ms": [0, 1, 2, 5, 10, 20, 40], "channels.speed_kmh": [3, 30]},
        ),
    }
    rows = []
    for name, (keys, sweep) in figures.items():
        both = sweep | {"knowledge.robust": [False, True]}
        results = run(name, "quickstart", set=base | keys, sweep=both)
        keep(results, "rate", name)
        (first, xs), (second, panels) = sweep.items()
        points = [{first: x, second: panel} for x in xs for panel in panels]
        for label, scheme, robust in (
            ("plain fICIC", "ficic", False),
            ("plain HD", "hd", False),
            ("robust HD", "hd", True),
        ):
            gains = [
                drops(results, "rate", {**point, "scheme": "ficic", "knowledge.robust": True})
                - drops(results, "rate", {**point, "scheme": scheme, "knowledge.robust": robust})
                for point in points
            ]
            ends = (pick(gains, key=lambda gain: gain.mean()) for pick in (min, max))
            below = sum(mean_interval(gain).high < 0 for gain in gains)
            rows.append(
                [f"Against {name}, over {label}", *(with_interval(e, 3) for e in ends), below]
            )
    header = ["Robust fICIC's gain, bit/s/Hz", "Least", "Most", "Points below, beyond the interval"]
    fill("designs.md", "motion", table(header, rows))


def estimates() -> None:
    imperfect = {"knowledge.estimation": "imperfect", "knowledge.feedback": "imperfect"}
    cases = {
        "Narrowband, estimates and feedback": ("decoding", imperfect, "ficic"),
        "The same for fICIC-SIC": ("decoding", imperfect, "ficic-sic"),
        "The same for two users of fICIC": ("decoding", imperfect | {"pico.users": 2}, "ficic"),
        "OFDM, estimates and feedback": ("quickstart", imperfect, "ficic"),
        "OFDM, transmitter distortion of −25 dB": (
            "quickstart",
            {"pico.tx_distortion_db": -25},
            "ficic",
        ),
    }
    rows = []
    for number, (label, (scenario, keys, scheme)) in enumerate(cases.items()):
        keys = {"schemes": scheme, "pico.distance_m": 60, **keys}
        results = run(
            f"estimates-{number}", scenario, set=keys, sweep={"knowledge.robust": [False, True]}
        )
        plain, robust = (drops(results, "rate", {"knowledge.robust": r}) for r in (False, True))
        rows.append(
            [label, f"{plain.mean():.2f}", f"{robust.mean():.2f}", with_interval(robust - plain)]
        )
    fill("designs.md", "estimates", table(["At 60 m, bit/s/Hz", "Plain", "Robust", "Gain"], rows))


PARTS = {part.__name__: part for part in (decoding, objective, motion, estimates)}
