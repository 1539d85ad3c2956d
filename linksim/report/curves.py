"""A metric against a swept key: formulas as lines, measurements as markers with 95 % bars."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from linksim.arrays import Array
from linksim.measure.metrics import Metric
from linksim.model.vocabulary import lowered
from linksim.report import names
from linksim.report.estimates import gains_with_cautions
from linksim.report.figure_frame import Sheet, sheet
from linksim.report.lettering import characters_in, typeset, wrapped
from linksim.report.panels import Arrangement, Curve, are_numbers, arrange
from linksim.report.points import caveats, chosen_rows
from linksim.report.style import CAUTION, GREY, Look, looks, source_key
from linksim.results.tables import Tables

# A solver's rounding would otherwise fill the axis of a power that is constant.
_LEAST_SPAN_DB = 0.5
_ROUND_STEPS = [1, 2, 5, 10]
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def curves_figure(
    results: Tables,
    metric: str,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    user: str = "all",
    where: Mapping[str, Any] | None = None,
) -> Figure:
    table = chosen_rows(results, results.table, where, metric=metric, user=user)
    label = names.metric_label(results, metric, user)
    return _figure(results, table, label, ax, x, where)


def gains_figure(
    results: Tables,
    metric: str,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    user: str = "all",
    where: Mapping[str, Any] | None = None,
) -> Figure | None:
    if results.gains.empty:
        return None
    chosen_rows(results, results.gains, where, metric=metric)
    table = chosen_rows(results, gains_with_cautions(results, metric), where, user=user)
    known, words = results._vocabulary.metrics[metric], names.words_of(results)
    against = " or ".join(map(words.scheme, table["against"].unique()))
    what = names.metric_label(results, metric).removesuffix(f" ({known.unit})")
    label = f"Gain in {lowered(what)} over {against}"
    if user != "all":
        label = f"User {user}: gain in {lowered(names.without_unit(known))} over {against}"
    if known.is_proportion:
        label = f"{what} minus that of {against}" + f", user {user}" * (user != "all")
    unit = names.gain_unit(known)
    return _figure(results, table, label + f" ({unit})" * bool(unit), ax, x, where)


def _figure(
    results: Tables,
    table: pd.DataFrame,
    label: str,
    ax: Axes | None,
    x: str | None,
    where: Mapping[str, Any] | None,
) -> Figure:
    """Of rows of `results.csv`, or of `gains.csv` with their cautions."""
    known, words = results._vocabulary.metrics[table["metric"].iloc[0]], names.words_of(results)
    of_gains = "against" in table
    # The floor stands for no power at all, and would squeeze all else into a line.
    at_floor = table["value"].map(known.is_at_floor) & (not of_gains)
    at_floor &= not at_floor.all()
    plan = arrange(results, table[~at_floor], x=x, where=where, one_panel=ax is not None)
    joined, log = are_numbers(plan.steps), known.pooling == "errors" and not of_gains
    styles = _looks(plan, plan, words)
    if of_gains:
        same = {name: table[name].iloc[0] for name in ("metric", "user")}
        values = chosen_rows(results, results.table, where, **same)
        beside = arrange(results, values, x=x, where=where, one_panel=ax is not None)
        styles = _looks(plan, beside, words)
    with sheet(results, ax, panels=len(plan.panels)) as page:
        page.notes += plan.notes + ["The schemes are paired by drop."] * of_gains
        page.warnings += caveats(results)
        if plan.cuts:
            file = "gains.csv" if of_gains else "results.csv"
            page.warnings.append(f"Only {' and '.join(plan.cuts)} are shown; {file} has all.")
        if at_floor.any():
            page.warnings.append(f"Infinite values, which are left out: {at_floor.sum()}.")
        limits = _log_limits(plan, page) if log else None
        for number, panel in enumerate(page.panels):
            places = _numeric_axis(panel, plan) if joined else _category_axis(panel, plan, page)
            for curve, look, xs in zip(plan.curves, styles, places, strict=True):
                # An infinite value has a place of its own, which no line leads to.
                linked = np.isfinite(np.array(plan.steps, float)) if joined else np.zeros(1, bool)
                _draw(panel, curve, number, look, xs, np.resize(linked, len(xs)), limits)
            if heading := names.capitalised(words.settings(plan.panels[number])):
                page.head(panel, heading)
            if of_gains:
                panel.axhline(0, color=GREY, lw=0.7, zorder=1.5)
                panel.update_datalim([(0, 0)], updatex=False)
        for panel in page.panels:
            _y_axis(panel, Metric(known.label) if of_gains else known, limits)
        page.label(_x_label(plan, words), label)
        _explain(page, plan, styles, log)
    return page.figure


def _looks(plan: Arrangement, beside: Arrangement, words: names.Words) -> list[Look]:
    """As in the figure that it stands beside, if that has all of its curves."""
    own, theirs = ([curve.label for curve in each.curves] for each in (plan, beside))
    if own == theirs or not set(own) <= set(theirs):
        return looks([curve.scheme for curve in plan.curves], words)
    styles = looks([curve.scheme for curve in beside.curves], words)
    return [styles[theirs.index(label)] for label in own]


def _x_label(plan: Arrangement, words: names.Words) -> str:
    moving = f", moving with {', '.join(plan.moving_with_x)}" if plan.moving_with_x else ""
    return words.key(plan.x) + moving if plan.x else ""


def _numeric_axis(ax: Axes, plan: Arrangement) -> list[Array]:
    """Each curve's x values."""
    xs = np.array(plan.steps, float)
    finite = xs[np.isfinite(xs)]
    low, high = finite.min(), finite.max()
    decibels = str(plan.x).endswith(("_db", "_dbm"))
    if len(finite) < len(xs):
        reach = (high - low) / 5
        ends = np.clip(xs, low - reach, high + reach)
        ticks = {
            t: f"{t:g}"
            for t in MaxNLocator(7, steps=_ROUND_STEPS).tick_values(low, high)
            if low <= t <= high
        }
        ticks |= {at: names.value_name(x) for at, x in zip(ends, xs, strict=True) if np.isinf(x)}
        ax.set_xticks(list(ticks), [text.replace("-", "−") for text in ticks.values()])
        xs = ends
    elif low > 0 and high >= 100 * low and np.median(xs) < high / 4 and not decibels:
        ax.set_xscale("log")
    elif (xs == xs.round()).all():
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=_ROUND_STEPS, integer=True))
    # The axis spans the whole sweep, also while some of its points have no results.
    ax.update_datalim([(xs.min(), 1), (xs.max(), 1)], updatey=False)
    return [xs] * len(plan.curves)


def _category_axis(ax: Axes, plan: Arrangement, page: Sheet) -> list[Array]:
    count = len(plan.curves)
    if plan.x is None:
        labels = [curve.label for curve in plan.curves]
        places = [np.array([float(k)]) for k in range(count)]
    else:
        labels = [names.value_name(step) for step in plan.steps]
        places = [np.arange(len(labels)) + 0.7 * ((k + 0.5) / count - 0.5) for k in range(count)]
    room = page.inches[0] / len(labels)
    slant: dict[str, Any] = {}
    if max(map(len, labels)) >= characters_in(page.inches[0], 9.5) / len(labels):
        slant = {"rotation": 30, "ha": "right"} if room > 0.36 else {"rotation": 90}
    short = [label if len(label) <= 32 else f"{label[:10]}…{label[-21:]}" for label in labels]
    texts, keywords = typeset([wrapped(label, 32) for label in short])
    ax.set_xticks(range(len(labels)), texts, **slant, **keywords)
    if slant:
        ax.tick_params(axis="x", pad=5.5)
        page.make_room(ax, 0.06 * max(map(len, short)) * math.sin(math.radians(slant["rotation"])))
    ax.set_xlim(-0.5, len(labels) - 0.5)
    ax.grid(False, axis="x")
    return places


def _draw(
    ax: Axes,
    curve: Curve,
    panel: int,
    look: Look,
    xs: Array,
    linked: Array,
    log_limits: tuple[float, float] | None,
) -> None:
    order = np.argsort(xs)
    xs, linked = xs[order], linked[order]
    # The sources see the same drops, so the interval of one of them stands for all.
    barred = next(s for s in ("waveform", "formula", "exact") if s in curve.estimates)
    predicted = np.zeros(len(xs), bool)
    if "formula" in curve.estimates:
        predicted = ~np.isnan(curve.estimates["formula"][panel, order, 0])
    for source, grid in curve.estimates.items():
        value, low, high, doubted = grid[panel, order].T
        label = f"{curve.label}: {names.SOURCES[source]}"
        if (doubted == 1).any():
            at = np.where((value == 0) & bool(log_limits), high, value)[doubted == 1]
            ax.plot(xs[doubted == 1], at, label=f"_{label}, caution", **CAUTION)
        if log_limits:
            if (bounded := (value == 0) & (high > 0)).any():
                ax.plot(xs[bounded], high[bounded], label=f"{label}, upper bound", **look.bound)
            value, low = np.where(value > 0, value, np.nan), np.maximum(low, log_limits[0] / 10)
        if source == "formula":
            _line(ax, xs, value, linked, look, label)
        else:
            ax.plot(xs, value, label=label, **look.of(source))
        if source == barred != "formula":
            _join(ax, xs, np.where(linked, value, np.nan), predicted, look, f"_{label}, line")
        if source == barred:
            known = np.isfinite(value + low) & np.isfinite(high)
            ends = np.stack([low, high, np.full_like(low, np.nan)], axis=1)[known].ravel()
            style = look.bar(faint=source != "waveform")
            ax.plot(np.repeat(xs[known], 3), ends, label=f"_{label}, interval", **style)


def _join(ax: Axes, xs: Array, values: Array, predicted: Array, look: Look, label: str) -> None:
    """Joins the points that have no formula, to each other and to their neighbours."""
    lacks = np.pad(~predicted, 1)
    on_line = (lacks[:-2] | lacks[1:-1] | lacks[2:]) & np.isfinite(values)
    if (on_line[1:] & on_line[:-1]).any():
        ax.plot(xs, np.where(on_line, values, np.nan), label=label, **look.joining)


def _line(ax: Axes, xs: Array, values: Array, linked: Array, look: Look, label: str) -> None:
    """A point without results leaves a gap, since a line across it would make one up."""
    on_line = np.pad(linked & np.isfinite(values), 1)
    on_line = on_line[1:-1] & (on_line[:-2] | on_line[2:])
    alone = np.isfinite(values) & ~on_line
    if on_line.any():
        ax.plot(xs, np.where(on_line, values, np.nan), label=label, **look.of("formula"))
    if alone.any():
        ax.plot(xs[alone], values[alone], label=label, **look.level)


def _estimates(plan: Arrangement, *sources: str) -> Array:
    """(3, row): the value, low and high of all that is drawn from these sources."""
    grids = [
        c.estimates[s][..., :3].reshape(-1, 3)
        for c in plan.curves
        for s in sources
        if s in c.estimates
    ]
    rows = np.concatenate([np.zeros((0, 3)), *grids])
    return rows[~np.isnan(rows[:, 0])].T


def _log_limits(plan: Arrangement, page: Sheet) -> tuple[float, float]:
    """A formula falls without end, so the axis stops not far below what was measured."""
    value, _, high = _estimates(plan, "waveform")
    measured = np.where(value > 0, value, high)
    predicted = _estimates(plan, "formula", "exact")[0]
    shown = np.concatenate([measured, predicted[predicted > 0]])
    if not len(shown):
        shown = np.array([1e-3, 1.0])
    floor = measured.min() / 100 if len(measured) else min(1e-9, shown.max() / 100)
    bottom = 10.0 ** math.floor(math.log10(max(shown.min() / 1.3, floor, 1e-300)))
    top = 10.0 ** math.ceil(math.log10(max(shown.max(), high.max(initial=0), 10 * bottom)))
    if below := int((predicted < bottom).sum()):
        page.warnings.append(f"Predictions below the axis: {below}.")
    return bottom, 1.3 * top


def _y_axis(ax: Axes, metric: Metric, log_limits: tuple[float, float] | None) -> None:
    if log_limits:
        ax.set_yscale("log")
        ax.set_ylim(*log_limits)
        # Plain characters spare loading the mathematics parser, which is slow.
        ax.yaxis.set_major_formatter(FuncFormatter(_power_of_ten))
        ax.yaxis.set_minor_formatter("")
        if log_limits[1] > 1e7 * log_limits[0]:
            ax.yaxis.set_minor_locator(NullLocator())
        return
    ax.autoscale_view()
    bottom, top = ax.get_ylim()
    if metric.pooling == "share":
        ax.set_ylim(-0.04, 1.04)
    elif metric.summed and metric.pooling == "mean" and ax.dataLim.y1 > 0:
        ax.set_ylim(0, top)
    elif "(dB" in metric.label and top - bottom < _LEAST_SPAN_DB:
        ax.set_ylim((bottom + top - _LEAST_SPAN_DB) / 2, (bottom + top + _LEAST_SPAN_DB) / 2)
    ax.ticklabel_format(axis="y", useOffset=False)


def _power_of_ten(value: float, _: int) -> str:
    return "10" + str(round(math.log10(value))).translate(_SUPERSCRIPTS)


def _explain(page: Sheet, plan: Arrangement, styles: list[Look], log: bool) -> None:
    sources = {source for curve in plan.curves for source in curve.estimates}
    if plan.x:
        page.legend += [
            look.handle(curve.label, curve.estimates)
            for curve, look in zip(plan.curves, styles, strict=True)
        ]
    page.key += source_key(sources, "measured, 95 % interval")
    if "formula" in sources and any("formula" not in curve.estimates for curve in plan.curves):
        page.notes.append("A thin line only joins points that have no formula.")
    value, low, high = _estimates(plan, *sources)
    if log and ((value == 0) & (high > 0)).any():
        style: dict[str, Any] = Look(GREY).bound | {"ms": 13}
        page.key.append(Line2D([], [], label="no errors: upper bound", **style))
    if any((grid[..., 3] == 1).any() for curve in plan.curves for grid in curve.estimates.values()):
        page.key.append(Line2D([], [], label="caution", **CAUTION))
        page.warnings.append("A shaded point should not be trusted; results.csv says why.")
    if any("waveform" not in curve.estimates for curve in plan.curves):
        page.notes.append("Faint bars are 95 % intervals over the drops.")
    if not np.isfinite(high - low).all():
        page.warnings.append("A point without a bar has too few drops for an interval.")
