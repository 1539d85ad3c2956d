"""One metric's values and gains, looked up by point, scheme and source."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from linksim.measure.intervals import Estimate
from linksim.measure.metrics import Metric
from linksim.report import names
from linksim.report.number_text import estimate_text, gain_text
from linksim.results.tables import Tables

Row = dict[str, Any]


def main_metric(results: Tables) -> str:
    """The scenario's, or the link's. Empty while there are no results."""
    found = names.metrics_of(results)
    wishes = [results.info.get("figure", {}).get("metric"), *results._vocabulary.main_metrics]
    return next((name for name in (*wishes, *found) if name in found), "")


def main_metric_first(results: Tables) -> dict[str, Metric]:
    found, main = names.metrics_of(results), main_metric(results)
    return {name: found[name] for name in sorted(found, key=lambda name: name != main)}


def estimate_of(row: Mapping[str, Any]) -> Estimate:
    return Estimate(float(row["value"]), float(row["low"]), float(row["high"]))


def gains_with_cautions(results: Tables, metric: str) -> pd.DataFrame:
    """A metric's rows of `gains.csv`, each with the caution of either of its two schemes."""
    found = Estimates.of(results, metric, None)
    table = results.gains[results.gains["metric"] == metric]
    return table.assign(caution=[found.caution_on(row) for row in table.to_dict("records")])


@dataclass(frozen=True)
class Estimates:
    metric: Metric
    swept: list[str]
    values: list[Row]
    gains: list[Row]
    _index: dict[tuple[str, ...], Row]

    @classmethod
    def of(cls, results: Tables, metric: str, user: str | None = "all") -> "Estimates":
        """With `user` None, of all users and of each."""

        def rows(table: pd.DataFrame) -> list[Row]:
            table = table[table["metric"] == metric]
            return (table if user is None else table[table["user"] == user]).to_dict("records")

        known = results._vocabulary.metrics[metric]
        found = cls(known, results.swept, rows(results.table), rows(results.gains), {})
        found._index.update({found._key(row): row for row in (*found.values, *found.gains)})
        return found

    @property
    def source(self) -> str:
        """The one that speaks for the run: the measurement, if there is one."""
        found = {row["source"] for row in self.values}
        return next(s for s in ("waveform", "formula", "exact") if s in found)

    def like(self, row: Row, **other: str) -> Row | None:
        """The row at the same point with another `scheme` or `source`; with `against`, a gain."""
        return self._index.get(self._key(row | other))

    def terms(self, gain: Row) -> list[Row]:
        """The values of a gain's two schemes."""
        both = (self.like(gain, scheme=gain[side], against="") for side in ("scheme", "against"))
        return [row for row in both if row]

    def caution_on(self, row: Row) -> str:
        rows = self.terms(row) if "against" in row else [row]
        return next((each["caution"] for each in rows if each["caution"]), "")

    def share_of(self, gain: Row) -> float | None:
        """The gain over the baseline's value, for an amount such as a rate in the same drops."""
        terms = self.terms(gain)
        if not (self.metric.summed and self.metric.pooling == "mean") or len(terms) < 2:
            return None
        is_whole = all(each["count"] == gain["count"] for each in terms)
        return gain["value"] / terms[1]["value"] if is_whole and terms[1]["value"] > 0 else None

    def text(self, row: Row) -> str:
        """A table's cell."""
        if "against" not in row:
            text = estimate_text(self.metric, estimate_of(row), row["count"])
        else:
            text, share = gain_text(self.metric, estimate_of(row)), self.share_of(row)
            text += "" if share is None else f" ({percent(share, '+')})"
        return text + names.CAUTION_MARK * bool(self.caution_on(row))

    def _key(self, row: Row) -> tuple[str, ...]:
        # Points that differ only in their schemes share their drops, and their baseline.
        point = (names.as_text(row[key]) for key in self.swept if key != "schemes")
        return (*point, row["scheme"], row.get("against", ""), row["source"], row["user"])


def percent(share: float, sign: str = "") -> str:
    return f"{100 * share:{sign}z,.{int(abs(share) < 0.0995)}f} %"
