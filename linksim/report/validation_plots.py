"""Figures of a validation: the gaps, their causes, and the parts of the error power."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from linksim.report import names
from linksim.report.figure_frame import row_names, rows_inches, sheet
from linksim.report.points import caveats, chosen_rows, rows_at, typical_point
from linksim.report.style import GREY, INK, Look, colour_of, looks
from linksim.report.verdicts import NO_PART_DB, explained_gaps, subject
from linksim.results.outcome import AGREES, DIFFERS, TOO_FEW
from linksim.results.tables import Tables
from linksim.validation.attribution import LEFT_OVER

_MOST_VERDICTS = 30
_MOST_WATERFALLS = 4
_MOST_SCHEMES = 12
_MARGIN_COLOUR = "#d9e8d9"
_VERDICTS: dict[str, dict[str, Any]] = {
    AGREES: {"marker": "o", "mfc": "white"},
    DIFFERS: {"marker": "s"},
    TOO_FEW: {"marker": "D", "mfc": "#cccccc"},
}


def verdicts_figure(
    results: Tables,
    against: str | None = None,
    ax: Axes | None = None,
    where: Mapping[str, Any] | None = None,
) -> Figure | None:
    """A panel for each source that the waveform is held against; on `ax`, for the formula."""
    if results.verdicts.empty or (table := chosen_rows(results, results.verdicts, where)).empty:
        return None
    if against or ax is not None:
        table = chosen_rows(results, table, None, against=against or max(table["against"]))
    groups: dict[str, list[dict[str, Any]]] = {}
    for row in table.to_dict("records"):
        groups.setdefault(subject(results, row), []).append(row)
    worst = sorted(groups, key=lambda name: _urgency(groups[name]))[:_MOST_VERDICTS]
    shown = [name for name in groups if name in worst]
    rows = [(y, row) for y, name in enumerate(shown) for row in groups[name]]
    sides = [s for s in ("exact", "formula") if any(row["against"] == s for _, row in rows)]
    labels = row_names(results, shown)
    height = 0.9 + rows_inches(labels)
    with sheet(results, ax, panels=len(sides), height=height, share_x=False) as page:
        for panel, side in zip(page.panels, sides, strict=True):
            its = [(y, row) for y, row in rows if row["against"] == side]
            _draw_gaps(panel, its, names.words_of(results))
            panel.set_xlabel(f"Measured less\n{names.SOURCES[side]} (dB)")
        page.name_rows(labels)
        words = {row["verdict"] for _, row in rows}
        page.key += [
            Line2D([], [], ls="none", color=GREY, ms=5, label=word, **style)
            for word, style in _VERDICTS.items()
            if word in words
        ]
        page.key.append(Patch(color=_MARGIN_COLOUR, label="margin"))
        page.notes.append(
            "All intervals hold together with 95 %; one that leaves the frame is open."
        )
        page.warnings += caveats(results)
        if len(shown) < len(groups):
            page.warnings.append(
                f"Only the {len(shown)} worst of {len(groups)} are shown; verdicts.csv has all."
            )
    return page.figure


def _urgency(rows: list[dict[str, Any]]) -> tuple[int, float]:
    order = [DIFFERS, TOO_FEW, AGREES]
    return min((order.index(r["verdict"]), -abs(np.nan_to_num(r["gap_db"]))) for r in rows)


def _draw_gaps(ax: Axes, rows: list[tuple[int, dict[str, Any]]], words: names.Words) -> None:
    numbers = np.array([[r["gap_db"], r["low"], r["high"], r["margin_db"]] for _, r in rows], float)
    finite = np.r_[numbers[np.isfinite(numbers)], -numbers[:, 3]]
    pad = 0.08 * np.ptp(finite)
    left, right = finite.min() - pad, finite.max() + pad
    for (y, row), (gap, low, high, margin) in zip(rows, numbers, strict=True):
        colour = colour_of(row["scheme"], words)
        ax.barh(y, 2 * margin, 1, -margin, color=_MARGIN_COLOUR, lw=0, zorder=0)
        ax.plot(np.clip([low, high], left - pad, right + pad), [y, y], color=colour, lw=1)
        ax.plot(gap, y, color=colour, ms=5, label=row["verdict"], **_VERDICTS[row["verdict"]])
    ax.axvline(0, color=GREY, lw=0.7, zorder=1)
    ax.set_xlim(left, right)
    ax.locator_params(axis="x", nbins=5)


def attribution_figure(
    results: Tables, ax: Axes | None = None, where: Mapping[str, Any] | None = None
) -> Figure | None:
    gaps = explained_gaps(results, where)
    if not gaps:
        return None
    shown = gaps[: _MOST_WATERFALLS if ax is None else 1]
    labels = [row_names(results, _step_names(shares)) for shares in shown]
    height, count = 1.0 + max(map(rows_inches, labels)), len(shown)
    with sheet(
        results, ax, panels=count, columns=1, height=height, share_x=False, share_y=False
    ) as page:
        for panel, shares, steps in zip(page.panels, shown, labels, strict=True):
            _draw_waterfall(panel, shares, names.words_of(results))
            page.name_rows_of(panel, steps)
        for panel, shares in zip(page.panels, shown, strict=True):
            page.head(panel, subject(results, shares.to_dict("records")[0]))
        page.label("Measured less formula (dB)", "")
        page.notes.append(
            "The formula's assumptions are made true one after another, from the top."
        )
        page.warnings += caveats(results)
        if count < len(gaps):
            page.warnings.append(
                f"Only {count} of {len(gaps)} gaps are shown; attribution.csv has all."
            )
    return page.figure


def _step_names(shares: pd.DataFrame) -> list[str]:
    marked = zip(shares["cause"], shares["oscillates"], strict=True)
    return [*(cause + ", oscillates" * mark for cause, mark in marked), "whole gap"]


def _draw_waterfall(ax: Axes, shares: pd.DataFrame, words: names.Words) -> None:
    steps, causes = shares["explained_db"].to_numpy(), shares["cause"]
    ends, colour = np.cumsum(steps), colour_of(shares["scheme"].iloc[0], words)
    widths, starts = np.r_[steps, ends[-1]], np.r_[ends - steps, 0]
    colours = ["#bbbbbb" if cause == LEFT_OVER else colour for cause in causes] + ["white"]
    rows = np.arange(len(widths))
    ax.barh(rows, widths, 0.62, starts, color=colours, edgecolor=INK, lw=0.5)
    ax.patches[-1].set_hatch("////")
    ax.vlines(ends, rows[:-1] - 0.31, rows[1:] + 0.31, color=GREY, lw=0.6)
    for y, start, width in zip(rows, starts, widths, strict=True):
        ax.annotate(
            f"{width:+z.2f}".replace("-", "−"),
            (max(start, start + width), y),
            xytext=(4, 0),
            textcoords="offset points",
            va="center",
            fontsize="small",
        )
    left, right = min(ends.min(), 0), max(ends.max(), 0)
    span = max(right - left, 0.01)
    ax.set_xlim(left - 0.05 * span, right + 0.3 * span)
    ax.grid(False, axis="y")


def error_parts_figure(
    results: Tables,
    scheme: str | None = None,
    ax: Axes | None = None,
    where: Mapping[str, Any] | None = None,
) -> Figure | None:
    """A panel for each scheme; on `ax`, for the first."""
    if results.error_parts.empty:
        return None
    table = chosen_rows(results, results.error_parts, where, **{"scheme": scheme} if scheme else {})
    if (table := table[table["over_noise_db"] > NO_PART_DB]).empty:
        return None
    point, words = typical_point(results, table), names.words_of(results)
    table = rows_at(table, point)
    parts, every = list(table["part"].unique()), list(table["scheme"].unique())
    schemes, labels = every[: _MOST_SCHEMES if ax is None else 1], row_names(results, parts)
    columns, height = 2 if len(schemes) == 4 else 3, 0.9 + rows_inches(labels)
    with sheet(results, ax, panels=len(schemes), columns=columns, height=height) as page:
        page.name_rows(labels)
        for panel, name, look in zip(page.panels, schemes, looks(schemes, words), strict=True):
            for source, rows in table[table["scheme"] == name].groupby("source"):
                style = _part_mark(look, source)
                ys = [parts.index(part) for part in rows["part"]]
                panel.plot(rows["over_noise_db"], ys, label=names.SOURCES[source], **style)
            page.head(panel, words.scheme(name))
            panel.margins(x=0.1)
        page.label("Power over noise (dB)", "")
        page.key += [
            Line2D([], [], label=names.SOURCES[source], **_part_mark(Look(GREY), source))
            for source in sorted(set(table["source"]))
        ]
        at = f", at {names.words_of(results).settings(point)}" if point else ""
        page.notes.append(
            f"The parts of the user's error power in the first {table['count'].max()} drops{at}. "
            "Where a mark is missing, that source has no such part."
        )
        if ax is None and len(schemes) < len(every):
            page.warnings.append(f"Only {len(schemes)} of {len(every)} schemes are shown.")
    return page.figure


def _part_mark(look: Look, source: str) -> dict[str, Any]:
    return look.level | {"marker": "|", "ms": 12} if source == "formula" else look.of(source)
