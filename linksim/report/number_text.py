"""An estimate as text: with the digits that its interval bears, or as what it means."""

import math

from linksim.measure.intervals import Estimate
from linksim.measure.metrics import Metric

# No run counts errors this rare, and no formula's Gaussian tail holds that far out.
NEGLIGIBLE = 1e-12
_NEGLIGIBLE = f"practically 0 (< {NEGLIGIBLE:g})"
# An interval whose two sides differ by less than this share is written with ±.
_SKEW = 0.2


def estimate_text(metric: Metric, estimate: Estimate, count: int) -> str:
    """A row of `results.csv`.

    >>> ber = Metric("Bit error rate", "errors")
    >>> estimate_text(ber, Estimate(3e-149, 1e-150, 8e-148), 100)
    'practically 0 (< 1e-12)'
    >>> estimate_text(ber, Estimate(0, 0, 2e-5), 100)
    'none seen (< 2.0e-05)'
    """
    value, low, high = estimate
    if metric.pooling == "share":
        return f"{round(value * count)} of {count}"
    if metric.is_at_floor(value):
        return value_text(metric, value)
    if metric.pooling != "errors":
        return _plus_minus(metric, estimate, "")
    if value == 0 and high > 0:
        return f"none seen (< {high:.1e})"
    if value < NEGLIGIBLE or high - low <= 1e-6 * value:
        return value_text(metric, value)
    if _is_even(estimate):
        return f"{value:.2e} ± {_two_digits(50 * (high - low) / value)} %"
    return f"{value:.2e} [{f'{low:.1e}' if low >= NEGLIGIBLE else 0}, {high:.1e}]"


def gain_text(metric: Metric, estimate: Estimate, sign: str = "+") -> str:
    """A row of `gains.csv`. With an empty `sign`, only a loss has one."""
    if not metric.is_proportion:
        return _plus_minus(metric, estimate, sign)
    if max(map(abs, estimate)) < NEGLIGIBLE:
        return "practically 0"
    form = f"{sign}z.2f" if metric.pooling == "share" else f"{sign}z.1e"
    value, low, high = (f"{x:{form}}" if abs(x) >= NEGLIGIBLE else "0" for x in estimate)
    return f"{value} [{low}, {high}]" if has_interval(estimate) else value


def value_text(metric: Metric, value: float) -> str:
    """Without an interval."""
    if metric.is_at_floor(value):
        return "−∞ (none at all)" if value < 0 else "∞ (no error at all)"
    if metric.pooling == "errors":
        return "0" if not value else _NEGLIGIBLE if abs(value) < NEGLIGIBLE else f"{value:.2e}"
    return _plus_minus(metric, Estimate(value, -math.inf, math.inf), "")


def has_interval(estimate: Estimate) -> bool:
    return math.isfinite(estimate.high - estimate.low)


def _plus_minus(metric: Metric, estimate: Estimate, sign: str) -> str:
    reach = (estimate.high - estimate.low) / 2 if has_interval(estimate) else 0.0
    size = max(abs(estimate.value), reach)
    # What is tiny in decibels or in bits is rounding; in another unit it may be all there is.
    has_scale = "bit/s" in metric.unit or metric.pooling == "power" or metric.unit.startswith("dB")
    if size and not (has_scale or 1e-3 <= size < 1e7):
        form = ".2e"
    else:
        finest = reach if reach >= 5e-4 else size / 10
        form = ".3f" if 5e-5 <= finest < 0.0095 else ".2f"
        form = ".4f" if size and size < 0.01 and not has_scale else form
    return f"{estimate.value:{sign}z{form}}" + f" ± {reach:{form}}" * has_interval(estimate)


def _is_even(estimate: Estimate) -> bool:
    below, above = estimate.value - estimate.low, estimate.high - estimate.value
    return abs(above - below) <= _SKEW * max(above, below)


def _two_digits(number: float) -> str:
    return f"{number:.0f}" if number >= 9.95 else f"{number:.2g}"
