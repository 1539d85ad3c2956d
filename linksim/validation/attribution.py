"""Explains a gap between formula and waveform by the assumptions that the link breaks.

The same drops run again with one assumption made true at a time. Two causes can hide each other,
so they then run with the assumptions made true one after another, the strongest first. Those
steps add up to the gap, less what is left over. Impairments go by the rate that each costs, and a
rerun that oscillates is set aside.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from linksim.errors import InputError
from linksim.model.assumption import Assumption, Impaired
from linksim.results.outcome import Key
from linksim.runner.series import PlannedSeries, plan_series
from linksim.runner.trial import link_of
from linksim.scenario.document import assign
from linksim.scenario.loading import validated
from linksim.scenario.schema import Scenario, Stop
from linksim.scenario.table import keys_of
from linksim.user_code import calling
from linksim.validation.verdicts import Verdict, gap_of

LEFT_OVER = "left over"
OSCILLATION = "oscillation of the loop"

Comparisons = Mapping[Key, Any]


@dataclass(frozen=True)
class Share:
    """A row of `attribution.csv`. Decibels have the sign of the gap that they explain."""

    scheme: str
    user: str
    quantity: str
    cause: str
    alone_db: float
    explained_db: float
    rate_cost: float = math.nan
    """Of an impairment: the bit/s/Hz that the waveform gains without it."""
    oscillates: bool = False
    """Whether the rerun did, which then explains nothing."""


@dataclass(frozen=True)
class Rerun:
    comparisons: Comparisons
    metrics: Mapping[Key, Any]

    def gap(self, verdict: Verdict) -> float:
        rows = self.comparisons.get((verdict.scheme, "formula", verdict.user, verdict.quantity))
        return math.nan if rows is None else gap_of(verdict.quantity, rows, 0.95).value

    def rate(self, scheme: str) -> float:
        return self._mean(scheme, "rate")

    def oscillates(self, scheme: str) -> bool:
        return self._mean(scheme, "oscillating") > 0

    def _mean(self, scheme: str, metric: str) -> float:
        entries = self.metrics.get((scheme, "waveform", "all", metric))
        return math.nan if entries is None else float(entries[:, 0].mean())


def made_true(scenario: Scenario, scheme: str, assumptions: Sequence[Assumption]) -> PlannedSeries:
    """Each change is checked like a key in a file, since a plug-in's link may ask for it."""
    only = {"schemes": (scheme,), "sources": ("formula", "waveform")}
    scenario = scenario.changed(only | {"stop": Stop()})
    values, keys = (
        {key.dotted: key.value for key in keys_of(scenario)},
        scenario.model_dump(exclude_defaults=True),
    )
    for key, new in (change for each in assumptions for change in each.keys.items()):
        values[key] = new(values.get(key)) if callable(new) else new
        assign(keys, key, values[key])
    try:
        scenario = validated(keys)
    except InputError as error:
        raise InputError(
            f"the assumption {assumptions[-1].cause!r} cannot be made true: {error}"
        ) from None
    off = frozenset(name for each in assumptions for name in each.off)
    return plan_series(scenario, "compare", off, is_variant=True)


def assumptions_of(scenario: Scenario, scheme: str) -> list[Assumption]:
    link = replace(link_of(scenario), scheme=scheme)
    with calling("link", type(link)):
        found = list(link.assumptions())
        if not all(
            isinstance(each, Assumption) and not isinstance(each.off, str) for each in found
        ):
            raise ValueError(
                "its assumptions must be a list of linksim.Assumption, each off a list"
            )
    return found


def attribute(
    scenario: Scenario,
    differing: Sequence[Verdict],
    first: Rerun,
    rerun: Callable[[list[PlannedSeries]], list[Rerun]],
) -> list[Share]:
    """For one scheme's verdicts at one point, which come from the run `first`."""
    scheme = differing[0].scheme
    assumptions = assumptions_of(scenario, scheme)
    alone = rerun([made_true(scenario, scheme, [assumption]) for assumption in assumptions])
    aside = [k for k, each in enumerate(alone) if each.oscillates(scheme)]
    costs = {
        k: math.nan if k in aside else alone[k].rate(scheme) - first.rate(scheme)
        for k, each in enumerate(assumptions)
        if isinstance(each, Impaired)
    }
    # One order serves all the scheme's verdicts: that of the first, which is SINR if it differs.
    order = [k for k in range(len(assumptions)) if k not in aside]
    order.sort(key=lambda k: _size(alone[k].gap(differing[0])))
    dearest = iter(sorted((k for k in order if k in costs), key=lambda k: -costs[k]))
    order = [next(dearest) if k in costs else k for k in order]
    steps = [[assumptions[k] for k in order[:count]] for count in range(1, len(order) + 1)]
    together = rerun([made_true(scenario, scheme, step) for step in steps])
    shares = []
    for verdict in differing:
        left, about = verdict.gap_db, (verdict.scheme, verdict.user, verdict.quantity)
        is_latched = first.oscillates(scheme)
        for k, step in zip(order, together, strict=True):
            single = verdict.gap_db - alone[k].gap(verdict)
            gap = left if step.oscillates(scheme) else step.gap(verdict)
            if math.isfinite(gap) and math.isfinite(single):
                share = Share(*about, assumptions[k].cause, single, left - gap)
                cost = costs.get(k, math.nan)
                shares.append(replace(share, rate_cost=cost, oscillates=step.oscillates(scheme)))
                left, is_latched = gap, is_latched and step.oscillates(scheme)
        shares += [Share(*about, assumptions[k].cause, 0.0, 0.0, oscillates=True) for k in aside]
        shares.append(Share(*about, OSCILLATION if is_latched else LEFT_OVER, left, left))
    return shares


def main_cause(shares: Any) -> str:
    """Of one gap's rows in `attribution.csv`: the largest step, or if that is an impairment's, the
    impairment that costs the most rate. A step that widens the gap is no cause of it."""
    steps = shares["explained_db"] * math.copysign(1, shares["explained_db"].sum())
    main = steps.idxmax()
    if not math.isnan(shares["rate_cost"][main]) and shares["rate_cost"].max() > 0:
        main = shares["rate_cost"].idxmax()
    return str(shares["cause"][main])


def _size(gap: float) -> float:
    return abs(gap) if math.isfinite(gap) else math.inf
