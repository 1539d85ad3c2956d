"""A validation in words and tables: its verdicts, their causes, and the parts of the error."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from linksim.measure.metrics import METRICS
from linksim.report import names
from linksim.report.estimates import estimate_of
from linksim.report.listings import MOST_ROWS, SOURCE_HEADS, Listing, label_cells, label_columns
from linksim.report.number_text import gain_text
from linksim.report.points import planned, rows_at
from linksim.results.folder import IMPAIRMENT_COSTS
from linksim.results.outcome import AGREES, DIFFERS, TOO_FEW
from linksim.results.tables import Tables
from linksim.validation.attribution import LEFT_OVER, main_cause

# Below this, a part of the error power is rounding error or the tables' floor.
NO_PART_DB = -100

_MOST_GAPS = 40
_QUESTIONS = {
    "exact": "Is the simulator right? Measured less exact model",
    "formula": "Is the formula good enough here? Measured less formula",
}


def subject(results: Tables, row: Mapping[str, Any]) -> str:
    """What a verdict is about."""
    words = [
        names.words_of(results).scheme(row["scheme"]),
        "" if row["user"] == "all" else f"user {row['user']}",
        names.QUANTITIES.get(row["quantity"], row["quantity"]),
        names.words_of(results).settings({key: row[key] for key in results.swept}),
    ]
    return ", ".join(filter(None, words))


def explained_gaps(results: Tables, where: Mapping[str, Any] | None = None) -> list[pd.DataFrame]:
    """Each gap's rows of `attribution.csv`: those of the SINR first, and of these the widest."""
    if results.attribution.empty:
        return []
    planned(results, where)
    table = rows_at(results.attribution, where or {})
    keys = [*results.swept, "scheme", "user", "quantity"]
    gaps = [rows for _, rows in table.groupby(keys, sort=False)]
    return sorted(
        gaps, key=lambda g: (g["quantity"].iloc[0] != "sinr", -abs(g["explained_db"].sum()))
    )


def outcome(results: Tables) -> str:
    """A validation's result, its widest gaps and their main cause; empty for a plain run."""
    if results.verdicts.empty:
        return ""
    words = results.verdicts["verdict"]
    passed = "passed" if results.passed else "not passed"
    undecided = int((words == TOO_FEW).sum())
    text = f"Validation {passed}: {(words == AGREES).sum()} of {len(words)} verdicts agree"
    text += f", and {undecided} {'has' if undecided == 1 else 'have'} {TOO_FEW}" * bool(undecided)
    return " ".join([f"{text}.", *filter(None, (_widest(results, each) for each in _QUESTIONS))])


def _widest(results: Tables, against: str) -> str:
    table = results.verdicts
    rows = table[(table["against"] == against) & (table["verdict"] == DIFFERS)].to_dict("records")
    if not rows:
        return ""
    row = min(rows, key=lambda r: (r["quantity"] != "sinr", _by_scatter(r), -abs(r["gap_db"])))
    about = subject(results, row)
    causes = (
        f" The main cause is {_main_cause(shares)}."
        for shares in (explained_gaps(results) if against == "formula" else ())
        if subject(results, shares.iloc[0]) == about
    )
    return f"{_gap_sentence(results, row)}{next(causes, '')}"


def _gap_sentence(results: Tables, row: Mapping[str, Any]) -> str:
    words, source = names.words_of(results), names.SOURCES[row["against"]]
    what = names.QUANTITIES.get(row["quantity"], row["quantity"])
    what = f"The measured {what} of {results._vocabulary.in_a_sentence(row['scheme'])}"
    user = "" if row["user"] == "all" else f"user {row['user']}"
    at = ", ".join(filter(None, [user, words.settings({key: row[key] for key in results.swept})]))
    end = f" ({at})." if at else "."
    if _by_scatter(row):
        return f"{what} scatters around the {source}'s by {row['scatter_db']:.2f} dB{end}"
    # Their gap is the shift of the SINR that would close it.
    as_if = " as if the SINR were" * (row["quantity"] in ("ber", "bler", "throughput"))
    low, high = sorted(abs(float(row[side])) for side in ("low", "high"))
    size = f"{abs(row['gap_db']):.2f} dB [{low:.2f}, {high:.2f}]".replace("inf", "∞")
    return f"{what} is{as_if} {size} {'below' if row['high'] < 0 else 'above'} the {source}'s{end}"


def _main_cause(shares: pd.DataFrame) -> str:
    main = main_cause(shares)
    return "none of those tried: look at the formula itself" if main == LEFT_OVER else main


def _by_scatter(row: Mapping[str, Any]) -> bool:
    """Whether a verdict fails although its mean gap would not."""
    beyond = row["low"] > row["margin_db"] or row["high"] < -row["margin_db"]
    return row["verdict"] == DIFFERS and not beyond


def _verdict_text(row: Mapping[str, Any]) -> str:
    interval = f"[{float(row['low']):+z.2f}, {float(row['high']):+z.2f}]".replace("inf", "∞")
    if _by_scatter(row):
        return f"{DIFFERS} from drop to drop by {row['scatter_db']:.2f} dB; on average {interval}"
    gap = "" if math.isnan(row["gap_db"]) else f"{row['gap_db']:+z.2f} dB "
    return f"{row['verdict']}{' by' if row['verdict'] == DIFFERS else ':'} {gap}{interval}"


def verdict_listings(results: Tables, most: int = MOST_ROWS) -> Iterator[Listing]:
    for against, question in _QUESTIONS.items() if len(results.verdicts) else ():
        table = results.verdicts[results.verdicts["against"] == against]
        labels, records = [*label_columns(results, table), "quantity"], table.to_dict("records")
        if len(records) > most:
            records.sort(key=lambda row: row["verdict"] == AGREES)
        rows = [
            [
                *label_cells(results, row, labels),
                _verdict_text(row),
                "" if math.isnan(row["scatter_db"]) else f"{row['scatter_db']:.2f}",
                f"{row['margin_db']:g}",
                str(row["count"]),
            ]
            for row in records[:most]
        ]
        header = [*labels, "verdict", "scatter (dB)", "margin (dB)", "drops"]
        flagged = {k for k, row in enumerate(records) if row["verdict"] != AGREES}
        if rows:
            yield Listing(question, header, rows, len(records), "verdicts.csv", flagged, minor=3)


def cause_listings(results: Tables, most: int = _MOST_GAPS) -> Iterator[Listing]:
    """One for each of the widest gaps."""
    gaps = explained_gaps(results)
    header = ["cause", "alone (dB)", "one after another (dB)", "costs (bit/s/Hz)"]
    for number, shares in enumerate(gaps[:most], 1):
        rows = [[row["cause"], *_share_cells(row)] for row in shares.to_dict("records")]
        shown = len(header) - (not any(row[-1] for row in rows))
        end = f"The main cause is {_main_cause(shares)}."
        end += f" attribution.csv has {len(gaps) - most} more gaps." * (number == most < len(gaps))
        title = f"Causes of the gap: {subject(results, shares.iloc[0])}"
        rows = [row[:shown] for row in rows]
        yield Listing(title, header[:shown], rows, len(rows), "attribution.csv", conclusion=end)


def _share_cells(row: Mapping[str, Any]) -> list[str]:
    """A row of `attribution.csv`: alone, one after another, and the rate that it costs."""
    cells = [row[name] for name in ("alone_db", "explained_db", "rate_cost")]
    alone, step, cost = ("" if math.isnan(x) else f"{x:+z.2f}" for x in cells)
    if row["oscillates"]:
        return [alone if row["alone_db"] else "", "the rerun oscillates", cost]
    return [alone, step, cost]


def cost_listings(results: Tables, most: int = MOST_ROWS) -> Iterator[Listing]:
    records, labels = results.impairment_costs.to_dict("records"), [*results.swept, "scheme"]
    rows = [
        [
            *label_cells(results, row, labels),
            row["without"],
            gain_text(METRICS["rate"], estimate_of(row)),
            f"in {row['oscillating']:.0%} of the drops" * bool(row["oscillating"]),
        ]
        for row in records[:most]
    ]
    header = [*labels, "without", "gains (bit/s/Hz)", "still oscillates"]
    shown = len(header) - (not any(row[-1] for row in rows))
    if rows := [row[:shown] for row in rows]:
        title = "What the impairments cost"
        yield Listing(title, header[:shown], rows, len(records), IMPAIRMENT_COSTS)


def error_part_listings(results: Tables) -> Iterator[Listing]:
    """A part that neither source has is left out."""
    labels, sources = [*results.swept, "scheme", "part"], ("formula", "waveform")
    found: dict[tuple[str, ...], dict[str, str]] = {}
    for row in results.error_parts.to_dict("records"):
        if row["over_noise_db"] > NO_PART_DB:
            cells = tuple(label_cells(results, row, labels))
            found.setdefault(cells, {})[row["source"]] = f"{row['over_noise_db']:z.2f}"
    rows = [[*cells, *(texts.get(s, "none") for s in sources)] for cells, texts in found.items()]
    if rows:
        header = labels + [SOURCE_HEADS[source] for source in sources]
        title = "Parts of the error power, in dB over the user's noise"
        yield Listing(title, header, rows[:MOST_ROWS], len(rows), "error_parts.csv")
