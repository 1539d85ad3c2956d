"""The difference between two schemes in the same drops, in which the fading largely cancels."""

import math
from typing import NamedTuple

import numpy as np

from linksim.arrays import Array
from linksim.measure.intervals import Estimate, mean_interval, student
from linksim.measure.metrics import Metric
from linksim.units import to_db


class Numbered(NamedTuple):
    """One row of the results, drop by drop."""

    drops: Array
    """Their numbers."""
    entries: Array
    """(drop, 2): each one's amount and weight. A weight of 0 is a drop without a value."""


def paired(ours: Numbered, theirs: Numbered) -> tuple[Array, Array]:
    """The entries of both in the drops that both have, in the same order."""
    first, second = (each.entries[:, 1] > 0 for each in (ours, theirs))
    _, here, there = np.intersect1d(ours.drops[first], theirs.drops[second], return_indices=True)
    return ours.entries[first][here], theirs.entries[second][there]


def gain(metric: Metric, ours: Array, theirs: Array, counted: bool) -> Estimate | None:
    """Our pooled value less theirs, from paired entries, with its 95 % interval.

    None where there is no such number: without drops, or in decibels of no power at all.

    >>> ours, theirs = np.array([[2.0, 1], [200, 1]]), np.array([[1.0, 1], [100, 1]])
    >>> [round(x, 2) for x in gain(Metric("Power (dB)", "power"), ours, theirs, True)]
    [3.01, 3.01, 3.01]
    """
    if not len(ours):
        return None
    first, second = (metric.over_drops(each, counted) for each in (ours, theirs))
    if metric.is_at_floor(first.value) or metric.is_at_floor(second.value):
        return None
    if metric.pooling == "mean":
        return mean_interval(ours[:, 0] - theirs[:, 0])
    difference, drops = first.value - second.value, len(ours)
    if drops < 2:
        return Estimate(difference, -math.inf, math.inf)
    if metric.pooling == "power":
        scatter = _influence(ours) - _influence(theirs)
        error = math.sqrt(float(np.sum(scatter**2)) * drops / (drops - 1))
        reach = float(to_db(math.e)) * student(drops, 0.95) * error
        return Estimate(difference, difference - reach, difference + reach)
    # Zou and Donner's MOVER keeps the skew of each rate's own interval, and the bound of a rate
    # of 0, where Student's interval of the differences would claim to be exact.
    alike = _correlation(_influence(ours), _influence(theirs))
    below = _together(first.value - first.low, second.high - second.value, alike)
    above = _together(first.high - first.value, second.value - second.low, alike)
    return Estimate(difference, difference - below, difference + above)


def _influence(entries: Array) -> Array:
    """By what share of itself each drop moves Σ amounts / Σ weights."""
    amounts, weights = entries.T
    if not amounts.any():
        return np.zeros(len(entries))
    return amounts / amounts.sum() - weights / weights.sum()


def _correlation(first: Array, second: Array) -> float:
    """0 where one of them scatters only by rounding."""
    sizes = [float(np.linalg.norm(each)) for each in (first, second)]
    return float(first @ second) / math.prod(sizes) if min(sizes) > 1e-12 else 0.0


def _together(first: float, second: float, correlation: float) -> float:
    """The reach of a difference from those of its terms, without squaring tiny rates to 0."""
    apart = math.sqrt(max(2 * (1 - correlation), 0) * max(first, 0)) * math.sqrt(max(second, 0))
    return math.hypot(first - second, apart)
