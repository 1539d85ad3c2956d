"""Each quantitative claim of the paper's results section, held against our runs of its figures.

A quantity is an array: its first entry is from the drops as they are, and each other from the
drops resampled. All schemes and points are resampled alike, so differences stay paired, and a
maximum or a crossing gets its interval as a mean does.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from linksim.links import CellLink
from linksim.network.layout import macro_gain, pico_gain
from linksim.scenario.loading import load_study
from linksim.units import from_db, to_db

RESAMPLES = 4000


@dataclass(frozen=True)
class Check:
    """That a quantity lies between two bounds. A plain number has no sampling error."""

    name: str
    quantity: Any
    above: float = -math.inf
    below: float = math.inf
    digits: int = 2

    @property
    def estimate(self) -> tuple[float, float, float]:
        """The value and its 95 % interval. A resample without a value counts against both ends."""
        value, *others = np.atleast_1d(np.asarray(self.quantity, float))
        if not others:
            return value, value, value
        low, high = (
            np.quantile(np.where(np.isnan(others), end, others), share, method="nearest")
            for end, share in ((-math.inf, 0.025), (math.inf, 0.975))
        )
        return value, low, high

    @property
    def holds(self) -> bool | None:
        """None if the interval reaches across a bound."""
        value, low, high = self.estimate
        if math.isnan(value) or high < self.above or low > self.below:
            return False
        return True if self.above <= low and high <= self.below else None

    @property
    def test(self) -> str:
        if self.above == self.below:
            return f"{self.name} = {self.above:g}"
        if math.isinf(self.above):
            return f"{self.name} ≤ {self.below:g}"
        if math.isinf(self.below):
            return f"{self.name} ≥ {self.above:g}"
        return f"{self.name}: {self.above:g} to {self.below:g}"

    @property
    def found(self) -> str:
        if math.isnan(self.estimate[0]):
            return "none in the sweep"
        value, low, high = (f"{x:z.{self.digits}f}".replace("-", "−") for x in self.estimate)
        return f"{value} ({low} to {high})" if np.ndim(self.quantity) else f"{value}, exactly"


def verdict(checks: list[Check]) -> str:
    said = [check.holds for check in checks]
    return "**no**" if False in said else "**undecided**" if None in said else "yes"


def resampled(results: Any, metric: str = "rate", source: str = "waveform") -> pd.DataFrame:
    """The means over drops as quantities, in columns by the scheme and the swept keys."""
    rows = results.drops.query("source == @source and user == 'all' and metric == @metric")
    values = rows.pivot(index="drop", columns=["scheme", *results.swept], values="value")
    if values.empty or values.isna().any(axis=None):
        raise ValueError(f"the {source}'s {metric} is not there for every drop of every point")
    drops = len(values)
    counts = np.random.default_rng(0).multinomial(drops, np.full(drops, 1 / drops), RESAMPLES)
    weights = np.vstack([np.ones(drops), counts]) / drops
    return pd.DataFrame(weights @ values.to_numpy(), columns=values.columns).sort_index(axis=1)


def crossing(lead: pd.DataFrame) -> np.ndarray:
    """Where each row first falls from zero or more to below it, on a line between two columns.

    It is NaN for a row that starts below zero or never gets there.
    """
    at, values = lead.columns.to_numpy(float), lead.to_numpy()
    found = np.full(len(values), np.nan)
    for row, k in enumerate(np.argmax(values < 0, axis=1)):
        if k:
            found[row] = np.interp(0, values[row, [k, k - 1]], at[[k, k - 1]])
    return found


Claim = tuple[str, list[Check]]


def rows(runs: Mapping[str, Any]) -> list[list[str]]:
    """For each claim: its words and its place in the paper, its test, what we get, the verdict."""
    claims = {
        "Fig. 3": _against_snr(resampled(runs["rate-vs-snr"])),
        "Fig. 4": _against_distance(resampled(runs["placement"])),
        "Fig. 5": _against_self_interference(resampled(runs["self-interference"])),
        "Fig. 6": _against_rivals(runs["seven-schemes"]),
        "Fig. 7": _with_imperfect_knowledge(resampled(runs["imperfect-csi"])),
        "Fig. 8": _wideband(resampled(runs["wideband"])),
        "Section VII-D": _within_the_prefix(),
    }
    return [
        [
            f"{words} ({place})",
            "<br>".join(check.test for check in checks),
            "<br>".join(check.found for check in checks),
            verdict(checks),
        ]
        for place, found in claims.items()
        for words, checks in found
    ]


def _against_snr(rate: pd.DataFrame) -> Iterator[Claim]:
    rise = rate["hd", 40, 60] - rate["hd", 30, 60]
    yield (
        "HD reaches a floor at high SNR",
        [Check("Rise from 30 to 40 dB at 60 m", rise, below=0.1)],
    )
    gap = (rate["ici-free"] - rate["ficic"]).xs(180, axis=1, level=1).max(axis=1)
    yield (
        "At 180 m, fICIC is very near to no interference",
        [Check("Largest gap over the SNRs", gap, below=0.5)],
    )


def _against_distance(rate: pd.DataFrame) -> Iterator[Claim]:
    gap = (rate["ici-free"] - rate["ficic"]).loc[:, 150:].max(axis=1)
    yield (
        "From 150 to 500 m, fICIC leaves very weak interference",
        [Check("Largest gap to no interference", gap, below=0.5)],
    )
    gain = rate["ficic"] - rate["hd"]
    peak = gain.drop(columns=[10, 500]).max(axis=1)
    yield (
        "The gain over HD first rises with distance, then falls",
        [
            Check(f"Peak less the gain at {end} m", peak - gain[end], above=0.05)
            for end in (10, 500)
        ],
    )
    yield (
        "At 10 m the gain is nearly 300 %",
        [Check("Gain in %", 100 * gain[10] / rate["hd", 10], 250, 310, digits=0)],
    )
    ratio = to_db(from_db(46 - 20 - 30) * macro_gain(np.hypot(10, 40)) / (2 * pico_gain(40)))
    yield (
        "There the interference is 10.4 dB above the signal",
        [Check("Ratio by the path losses, dB", ratio, 9.9, 10.9, digits=1)],
    )


def _against_self_interference(rate: pd.DataFrame) -> Iterator[Claim]:
    gain = rate["ficic"] - rate["hd"]
    for distance, at, lower in ((60, 60, 50), (180, 75, 60)):
        yield (
            f"At {distance} m, fICIC beats HD from a SIR_self of {at} dB",
            [
                Check(f"Gain at {at} dB", gain[at, distance], above=0.05),
                Check(f"Gain at {lower} dB", gain[lower, distance], below=0.05),
            ],
        )
    loss = rate["ficic"][130] - rate["ficic"][110]
    yield (
        "A SIR_self of 110 dB is sufficient",
        [Check(f"Loss against 130 dB at {far} m", loss[far], below=0.5) for far in (60, 180)],
    )


def _against_rivals(results: Any) -> Iterator[Claim]:
    rate = resampled(results)
    for rival, name, said in (("eicic", "eICIC", 25), ("comp-cb", "CoMP-CB", 26)):
        at = crossing(rate["ficic"] - rate[rival])
        yield (
            f"{name} overtakes fICIC at an INR of {said} dB",
            [Check("Crossing in dB", at, said - 1, said + 1, digits=1)],
        )
    added = rate["ficic+comp-cb"] - rate["ficic"]
    yield (
        "CoMP-CB adds little to fICIC at a low INR, and much at a high one",
        [Check("Added at 10 dB", added[10], below=0.5), Check("At 35 dB", added[35], above=2)],
    )
    feasible = 100 * resampled(results, "feasible", "formula")["hd-sic"]
    yield (
        "HD-SIC is not always feasible below 15 dB, but is under strong interference",
        [
            Check("% of drops feasible at 10 dB", feasible[10], below=90, digits=1),
            Check("At 35 dB", feasible[35], above=90, digits=1),
        ],
    )
    lead = rate["ficic"] - rate["hd-sic"]
    yield (
        "HD-SIC beats fICIC under strong interference",
        [
            Check("Its lead at 40 dB", -lead[40], above=0.05),
            Check("Crossing in dB", crossing(lead), above=15, digits=1),
        ],
    )


def _with_imperfect_knowledge(rate: pd.DataFrame) -> Iterator[Claim]:
    ratio = rate["ficic"] / rate["hd"]
    yield (
        "With imperfect estimation and feedback, fICIC still gains much",
        [
            Check(name, ratio[20, users, users, users, "imperfect", "imperfect"], above=1.2)
            for name, users in (("Rate over HD's at 20 dB, one user", 1), ("Two users", 2))
        ],
    )


def _wideband(rate: pd.DataFrame) -> Iterator[Claim]:
    ficic = rate["ficic"][20]
    least = ficic.diff(axis=1).min(axis=1)
    yield (
        "The wideband rate grows with the taps, and 4 show a clear gain",
        [
            Check("Least step along 1, 2, 4, 8, 23 taps at 20 dB", least, above=0.05),
            Check("Rate of 4 taps over HD's", ficic[4] / rate["hd", 20, 4], above=1.2),
        ],
    )


def _within_the_prefix() -> Iterator[Claim]:
    drop = CellLink.of(load_study("quickstart").points[0].scenario, range(1)).drop
    yield (
        "The two hops span 3 and 6 samples",
        [
            Check("Taps from macro to pico", drop.mbs_pbs.taps.shape[-1], 3, 3, digits=0),
            Check("From pico to user", drop.pbs_pue.taps.shape[-1], 6, 6, digits=0),
        ],
    )
    most = max(taps for taps in range(1, 64) if drop.longest_delay(taps) <= 36)
    yield (
        "The prefix allows at most 23 taps",
        [Check("Most taps within 36 samples", most, 23, 23, digits=0)],
    )
