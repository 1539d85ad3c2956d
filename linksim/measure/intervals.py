"""Confidence intervals. The drop is the unit, since errors cluster by fading."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from linksim.arrays import Array


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def student(drops: int, level: float) -> float:
    """How many standard errors a two-sided interval from so many drops reaches."""
    return float(special.stdtrit(drops - 1, (1 + level) / 2))


def mean_interval(values: Array, level: float = 0.95) -> Estimate:
    """Student's interval. One drop says nothing of the spread, so its interval is unbounded."""
    mean = float(np.mean(values))
    if len(values) < 2:
        return Estimate(mean, -math.inf, math.inf)
    reach = student(len(values), level) * float(np.std(values, ddof=1)) / math.sqrt(len(values))
    return Estimate(mean, mean - reach, mean + reach)


def ratio_error(above: Array, below: Array) -> float:
    """The standard error of Σ above / Σ below over its value, from the drops' scatter."""
    scatter = above / above.sum() - below / below.sum()
    return math.sqrt(float(np.sum(scatter**2)) * len(above) / (len(above) - 1))


def ratio_interval(above: Array, below: Array, level: float = 0.95) -> Estimate:
    """For Σ above / Σ below, both positive. It is symmetric in decibels."""
    ratio = float(above.sum() / below.sum())
    if len(above) < 2:
        return Estimate(ratio, 0.0, math.inf)
    factor = math.exp(min(student(len(above), level) * ratio_error(above, below), 700))
    return Estimate(ratio, ratio / factor, ratio * factor)


def error_rate_interval(errors: Array, totals: Array, level: float = 0.95) -> Estimate:
    """Korn and Graubard's interval for a pooled rate of errors that cluster within drops.

    It is Clopper and Pearson's, for as many independent trials as would scatter like the drops.
    With no error at all nothing is known of the clustering, and the bound takes the errors as
    independent.
    """
    rate, trials = float(errors.sum() / totals.sum()), float(totals.sum())
    tail = (1 - level) / 2
    if 0 < rate < 1 and totals.max() > 1:
        if len(errors) < 2:
            return Estimate(rate, 0.0, 1.0)
        spread = rate * ratio_error(errors, totals) * student(len(errors), level)
        variance = (spread / special.ndtri(1 - tail)) ** 2
        trials = min(trials, rate * (1 - rate) / max(variance, 1e-300))
    hits, misses = rate * trials, (1 - rate) * trials
    low = special.betaincinv(hits, misses + 1, tail) if hits else 0.0
    high = special.betaincinv(hits + 1, misses, 1 - tail) if misses else 1.0
    return Estimate(rate, min(float(low), rate), max(float(high), rate))
