"""The rows of `gains.csv`: each scheme less the baseline, from trials or from `drops.csv`."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from linksim.measure.gains import Numbered, gain, paired
from linksim.model.vocabulary import Vocabulary
from linksim.results.outcome import Key

GAINS = "gains.csv"
COLUMNS = ("scheme", "against", "source", "user", "metric", "value", "low", "high", "count")

Rows = Mapping[Key, Numbered]
"""One point's drops, by (scheme, source, user, metric)."""
Points = Sequence[tuple[Mapping[str, Any], Callable[[], Rows]]]
"""The swept values of each point, and what reads its drops."""


def gain_rows(points: Points, vocabulary: Vocabulary) -> Iterator[list[Any]]:
    """Points that differ only in a swept `schemes` have the same drops, and share a baseline."""
    siblings: dict[str, list[Callable[[], Rows]]] = defaultdict(list)
    for values, read in points:
        siblings[_setting(values)].append(read)
    for values, read in points if vocabulary.baselines else ():
        rows = read()
        others = (other() for other in siblings[_setting(values)] if other is not read)
        against, base = _baseline(rows, others, vocabulary)
        for (scheme, source, user, name), ours in rows.items():
            if scheme != against and (theirs := base.get((against, source, user, name))):
                both = paired(ours, theirs)
                if found := gain(vocabulary.metrics[name], *both, counted=source == "waveform"):
                    about = (scheme, against, source, user, name)
                    yield [*values.values(), *about, *found, len(both[0])]


def _setting(values: Mapping[str, Any]) -> str:
    return repr([value for key, value in values.items() if key != "schemes"])


def _baseline(own: Rows, others: Iterator[Rows], vocabulary: Vocabulary) -> tuple[str, Rows]:
    """Its name, and the rows that hold it."""
    rows: Rows | None = own
    while rows is not None:
        if name := vocabulary.baseline_among({key[0] for key in rows}):
            return name, rows
        rows = next(others, None)
    return "", {}


def gains_of_drops(drops: pd.DataFrame, swept: list[str], vocabulary: Vocabulary) -> pd.DataFrame:
    """For a folder from before `gains.csv`."""
    groups = drops.groupby(swept, sort=False, dropna=False) if swept else [((), drops)]
    points = [
        (dict(zip(swept, values, strict=True)), partial(_numbered, rows, vocabulary))
        for values, rows in groups
    ]
    return pd.DataFrame(list(gain_rows(points, vocabulary)), columns=[*swept, *COLUMNS])


def _numbered(drops: pd.DataFrame, vocabulary: Vocabulary) -> Rows:
    found = {}
    for key, rows in drops.groupby(["scheme", "source", "user", "metric"], sort=False):
        if metric := vocabulary.metrics.get(key[-1]):
            weights = rows["count"].to_numpy(float)
            amounts = metric.linear(rows["value"].to_numpy(float)) * weights
            found[key] = Numbered(rows["drop"].to_numpy(), np.stack([amounts, weights], axis=1))
    return found
