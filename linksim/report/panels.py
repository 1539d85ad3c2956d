"""Sorts a metric's rows into panels and curves, before anything is drawn."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from linksim.arrays import Array
from linksim.report.names import Words, as_text, words_of
from linksim.report.points import Point, planned, require_swept, steps
from linksim.results.tables import Tables

MOST_PANELS = 6
MOST_CURVES = 12
_MOST_CATEGORIES = 24

Values = tuple[str, ...]


@dataclass(frozen=True)
class Curve:
    scheme: str
    settings: Point
    """The swept values that tell it from the scheme's other curves."""
    estimates: dict[str, Array]
    """For each source, (panel, x, 4): value, low, high and 1 for a caution; NaN without a row."""
    words: Words

    @property
    def label(self) -> str:
        return ", ".join(
            filter(None, [self.words.scheme(self.scheme), self.words.settings(self.settings)])
        )


@dataclass(frozen=True)
class Arrangement:
    x: str | None
    """None without a sweep: then there is one step, and the schemes stand side by side."""
    steps: list[str]
    moving_with_x: list[str]
    panels: list[Point]
    curves: list[Curve]
    notes: list[str]
    cuts: list[str] = field(default_factory=list)
    """What the figure had no room for."""


def are_numbers(texts: Sequence[str]) -> bool:
    try:
        return sum(math.isfinite(float(text)) for text in texts) > 1
    except ValueError:
        return False


def arrange(
    results: Tables,
    table: pd.DataFrame,
    *,
    x: str | None = None,
    where: Mapping[str, Any] | None = None,
    one_panel: bool = False,
) -> Arrangement:
    """`table` has the rows of one metric and user, at the points that match `where`."""
    points = planned(results, where)
    free = [key for key in results.swept if len(steps(points, key)) > 1]
    fixed = {key: points[0][key] for key in results.swept if key not in free}
    wishes = results.info.get("figure", {})
    if x is not None:
        require_swept(results, x)
    x = x or _default_x(points, free, wishes)
    along = _decided_by(x, points, free)
    others = [key for key in free if key not in along]
    panel_key = wishes.get("panels") if wishes.get("panels") in others else None
    rows = table.to_dict("records")

    def split(key: str | None) -> tuple[list[Point], list[Curve]]:
        across = _decided_by(key, points, others)
        rest = [other for other in others if other not in across]
        return _curves(rows, points, x, across, rest, words_of(results))

    panels, curves = split(None if one_panel else panel_key)
    if len(curves) > MOST_CURVES and others and not (panel_key or one_panel):
        panels, curves = split(others[0])
    notes = [f"At {words_of(results).settings(fixed)}."] if fixed else []
    whole = Arrangement(x, steps(points, x) if x else [""], along[1:], panels, curves, notes)
    return _legible(whole)


def _default_x(points: list[Point], free: list[str], wishes: Mapping[str, Any]) -> str | None:
    if wishes.get("x") in free:
        return wishes["x"]
    ranked = sorted(
        free, key=lambda key: (not are_numbers(steps(points, key)), key == wishes.get("panels"))
    )
    return ranked[0] if ranked else None


def _decided_by(key: str | None, points: list[Point], keys: list[str]) -> list[str]:
    """The key, then those of a joint axis whose values follow from its value."""
    if key is None:
        return []
    count = len(steps(points, key))
    return [key] + [
        other
        for other in keys
        if other != key and len({(point[key], point[other]) for point in points}) == count
    ]


def _places(points: list[Point], keys: Sequence[str]) -> dict[Values, int]:
    found = dict.fromkeys(tuple(point[key] for key in keys) for point in points)
    return {values: place for place, values in enumerate(found)}


def _curves(
    rows: list[dict[str, Any]],
    points: list[Point],
    x: str | None,
    across: list[str],
    rest: list[str],
    words: Words,
) -> tuple[list[Point], list[Curve]]:
    along = [x] if x else []
    panels, places, variants = (_places(points, keys) for keys in (across, along, rest))
    grids: dict[str, dict[Values, dict[str, Array]]] = defaultdict(lambda: defaultdict(dict))
    for row in rows:
        panel, place, variant = (
            tuple(as_text(row[key]) for key in keys) for keys in (across, along, rest)
        )
        sources = grids[row["scheme"]][variant]
        if row["source"] not in sources:
            sources[row["source"]] = np.full((len(panels), len(places), 4), np.nan)
        sources[row["source"]][panels[panel], places[place]] = (
            row["value"],
            row["low"],
            row["high"],
            bool(row["caution"]),
        )
    curves = [
        curve
        for scheme, found in grids.items()
        for curve in _distinct(scheme, found, rest, list(variants), words)
    ]
    return [dict(zip(across, values, strict=True)) for values in panels], curves


def _distinct(
    scheme: str,
    found: Mapping[Values, dict[str, Array]],
    keys: list[str],
    variants: list[Values],
    words: Words,
) -> list[Curve]:
    """Draws equal curves once, if the settings that they share name exactly those curves."""
    equal: dict[str, list[Values]] = defaultdict(list)
    for variant in (variant for variant in variants if variant in found):
        equal[_digits(found[variant])].append(variant)
    curves = []
    for group in equal.values():
        shared = {k: v for k, v in enumerate(group[0]) if all(other[k] == v for other in group)}
        once = len(group) > 1 and group == [
            other for other in variants if all(other[k] == v for k, v in shared.items())
        ]
        for variant in group[:1] if once else group:
            named = shared if once else dict(enumerate(variant))
            curves.append(
                Curve(scheme, {keys[k]: v for k, v in named.items()}, found[variant], words)
            )
    return curves


def _digits(estimates: dict[str, Array]) -> str:
    """Equal for curves that differ only by rounding."""
    return " ".join(
        source + ",".join(f"{number:.8g}" for number in grid.ravel().tolist())
        for source, grid in sorted(estimates.items())
    )


def _legible(whole: Arrangement) -> Arrangement:
    """Cuts a big grid down to what one figure can hold, and says so."""
    ranks: dict[str, int] = defaultdict(int)
    turns = []
    for curve in whole.curves:
        turns.append(ranks[curve.scheme])
        ranks[curve.scheme] += 1
    # Every scheme keeps as many curves as any other, so that they can still be compared.
    each = max((n for n in turns if sum(t <= n for t in turns) <= MOST_CURVES), default=0)
    count = len(whole.steps) if are_numbers(whole.steps) else _MOST_CATEGORIES
    curves = [
        replace(c, estimates={s: grid[:MOST_PANELS, :count] for s, grid in c.estimates.items()})
        for c, turn in zip(whole.curves, turns, strict=True)
        if turn <= each
    ]
    xs, panels = whole.steps[:count], whole.panels[:MOST_PANELS]
    cuts = [
        f"{len(shown)} of {len(everything)} {what}"
        for shown, everything, what in (
            (curves, whole.curves, "curves"),
            (panels, whole.panels, "panels"),
            (xs, whole.steps, "values along the x axis"),
        )
        if len(shown) < len(everything)
    ]
    return replace(whole, steps=xs, panels=panels, curves=curves, cuts=cuts)
