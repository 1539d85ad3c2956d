"""Results as tables of plain text, the same for the terminal, the page and a notebook."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from linksim.report import names
from linksim.report.estimates import Estimates, main_metric
from linksim.results.tables import Tables

MOST_ROWS = 300

_STOPS = {
    "drops": "all its drops were run",
    "errors": "enough errors were counted",
    "relative_width": "its intervals were narrow enough",
    "seconds": "its time was up",
    "failed": "its trials failed",
    "unfinished": "it is unfinished",
}
# The tables' files call it by the second word.
SOURCE_HEADS = names.SOURCES | {"waveform": "measured (waveform)"}


@dataclass(frozen=True)
class Listing:
    title: str
    header: list[str]
    rows: list[list[str]]
    total: int
    """The rows that there are, of which `rows` may be only the first."""
    file: str
    flagged: set[int] = field(default_factory=set)
    conclusion: str = ""
    minor: int = 0
    """How many columns at the end a terminal has no room for."""

    @property
    def cut(self) -> str:
        """Empty if all rows are shown."""
        shown = len(self.rows)
        return f"Only {shown} of {self.total} rows are shown; {self.file} has all." * (
            shown < self.total
        )


def label_cells(results: Tables, row: Mapping[str, Any], labels: Sequence[str]) -> list[str]:
    spell: dict[str, Any] = {
        "scheme": names.words_of(results).scheme,
        "quantity": lambda name: names.QUANTITIES.get(name, name),
    }
    return [spell.get(label, names.value_name)(row[label]) for label in labels]


def label_columns(results: Tables, table: Any) -> list[str]:
    """The columns that tell rows apart. A lone user's rows repeat those of `all`."""
    return [*results.swept, "scheme", *["user"] * bool((table["user"] == "2").any())]


def metric_listing(
    results: Tables, metric: str, most: int = MOST_ROWS, each_user: bool = False
) -> Listing:
    """The sources side by side, and then the gain over the baseline."""
    table = results.table[results.table["metric"] == metric]
    labels = label_columns(results, table if each_user else table[:0])
    found = Estimates.of(results, metric, None if "user" in labels else "all")
    lines = _lines(results, found, labels, most)
    title = names.metric_label(results, metric)
    title = f"{found.metric.label}, by user" if "user" in labels else title
    total = len({tuple(row[label] for label in labels) for row in found.values})
    return _listing(title, labels, lines, total)


def other_metrics_listing(results: Tables) -> Listing:
    """All but the main metric of a run with one point. An alarm that never went off is left out."""
    lines: dict[tuple[str, ...], dict[str, str]] = {}
    for name, metric in names.metrics_of(results).items():
        found = Estimates.of(results, name)
        is_quiet = metric.warnings and not any(row["value"] for row in found.values)
        if name != main_metric(results) and found.values and not is_quiet:
            label, own = names.metric_label(results, name), _lines(results, found, ["scheme"])
            lines |= {(label, *cells): texts for cells, texts in own.items()}
    return _listing("The other metrics", ["metric", "scheme"], lines, len(lines))


def _lines(
    results: Tables, found: Estimates, labels: list[str], most: int = MOST_ROWS
) -> dict[tuple[str, ...], dict[str, str]]:
    """For the cells that name a line, its other cells by their columns' heads."""
    lines: dict[tuple[str, ...], dict[str, str]] = {}
    source, words = found.source, names.words_of(results)
    by = f", by the {names.SOURCES[source]}" * (source != "waveform")
    for row in (*found.values, *(gain for gain in found.gains if gain["source"] == source)):
        cells = tuple(label_cells(results, row, labels))
        if cells in lines or len(lines) < most:
            head = SOURCE_HEADS[row["source"]]
            if "against" in row:
                head = f"gain over {words.scheme(row['against'])}{by}"
            lines.setdefault(cells, {})[head] = found.text(row)
    return lines


def _listing(
    title: str, labels: list[str], lines: Mapping[tuple[str, ...], dict[str, str]], total: int
) -> Listing:
    found = dict.fromkeys(head for texts in lines.values() for head in texts)
    heads = list(dict.fromkeys([*(h for h in SOURCE_HEADS.values() if h in found), *found]))
    rows = [[*cells, *(texts.get(head, "") for head in heads)] for cells, texts in lines.items()]
    return Listing(title, labels + heads, rows, total, "results.csv")


def cautions(results: Tables) -> list[str]:
    """A line for each metric, scheme and point that has one, those of the main metric first; the
    waveform's reason if it has."""
    table, words = results.table[results.table["caution"] != ""], names.words_of(results)
    metrics, main = results._vocabulary.metrics, main_metric(results)
    rows = sorted(table.to_dict("records"), key=lambda row: row["source"] != "waveform")
    lines: dict[str, str] = {}
    for row in sorted(rows, key=lambda row: row["metric"] != main):
        at = words.settings({key: row[key] for key in results.swept})
        metric = names.without_unit(metrics[row["metric"]])
        scheme = words.scheme(row["scheme"]) * (not words.is_only_scheme(row["scheme"]))
        about = ", ".join(filter(None, [metric, scheme, at]))
        lines.setdefault(about, f"{about}: {row['caution']}")
    return list(lines.values())


def stop_listing(results: Tables) -> Listing:
    points = results.info["points"]
    rows = [
        [
            *label_cells(results, p["values"], results.swept),
            f"{p['drops']:,}",
            _STOPS.get(p["stopped"], p["stopped"]),
        ]
        for p in points[:MOST_ROWS]
    ]
    flagged = {k for k, point in enumerate(points) if point["stopped"] in ("failed", "unfinished")}
    header = [*results.swept, "drops", "why"]
    return Listing("Why each point stopped", header, rows, len(points), "run.json", flagged)
