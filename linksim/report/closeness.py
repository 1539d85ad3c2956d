"""Whether a plain run's formula is close to its measurement in what the main metric rests on.

A rate of 10 bit/s/Hz is within 5 % while its SINR is 1.5 dB off, which `validate` would not pass.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from linksim.arrays import Array
from linksim.errors import InputError
from linksim.report import names
from linksim.report.points import Point, spelled
from linksim.results.tables import Tables
from linksim.scenario.schema import Scenario
from linksim.units import from_db, to_db

# Few symbols cannot resolve a lower SINR, so a gap below it may be the meter's.
_LEAST_SINR_DB = -5.0
# Of the tolerance. A single drop's measurement scatters too, which only a validation takes out.
_SCATTER = 3.0


@dataclass(frozen=True)
class Gap:
    """Of one scheme and user at one point."""

    point: Point
    scheme: str
    metric: str
    decibels: float
    """The formula's less those measured."""
    is_scatter: bool = False
    """Whether it is the root mean square over drops, and not a gap of the means."""


def wide_gaps(results: Tables, schemes: Collection[str]) -> list[Gap]:
    """Those of the SINR and of the judged powers that exceed the tolerance, the widest first."""
    tolerance = Scenario().validation.tolerance_db
    tolerance = float(results.info.get("changes", {}).get("validation.tolerance_db", tolerance))
    metrics = names.metrics_of(results)
    powers = [name for name, each in metrics.items() if each.verdict and each.pooling == "power"]
    found = [
        Gap(*about, float(said[0] - seen[0]))
        for about, said, seen in _pairs(results, results.table, schemes, powers)
    ]
    for about, said, seen in _pairs(results, _by_drop(results), schemes, ["sinr_db"]):
        gaps = np.maximum(said, _LEAST_SINR_DB) - np.maximum(seen, _LEAST_SINR_DB)
        # A validation compares mean error powers, in which a few bad drops count most.
        mean = max(float(gaps.mean()), float(to_db(from_db(gaps).mean())), key=abs)
        scatter = float(np.sqrt(np.mean(gaps**2)))
        if abs(mean) <= tolerance and scatter > _SCATTER * tolerance:
            found.append(Gap(*about, scatter, is_scatter=True))
        found.append(Gap(*about, mean))
    wide = (gap for gap in found if abs(gap.decibels) > tolerance)
    return sorted(wide, key=lambda gap: -abs(gap.decibels))


def _by_drop(results: Tables) -> pd.DataFrame:
    """The means stand in if the drops cannot be read."""
    try:
        return results.drops if "drop" in results.drops else results.table
    except (InputError, OSError, ValueError):
        return results.table


def _pairs(
    results: Tables, table: pd.DataFrame, schemes: Collection[str], metrics: Collection[str]
) -> Iterator[tuple[tuple[Point, str, str], Array, Array]]:
    """Each row's values by the formula and as measured, in the drops that have both."""
    table = table[table["metric"].isin(metrics) & table["scheme"].isin(schemes)]
    row = [*results.swept, "scheme", "metric", "user"]
    said, seen = (table[table["source"] == source] for source in ("formula", "waveform"))
    both = said.merge(seen, on=[*row, *["drop"] * ("drop" in table)])
    for (*values, scheme, metric, _), rows in both.groupby(row, sort=False, dropna=False):
        point = spelled(dict(zip(results.swept, values, strict=True)))
        yield (point, scheme, metric), rows["value_x"].to_numpy(), rows["value_y"].to_numpy()
