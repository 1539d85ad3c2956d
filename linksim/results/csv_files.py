"""From stored trials to the CSV files, one point at a time, so that memory stays flat."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from linksim.arrays import Array
from linksim.measure.cautions import caution
from linksim.measure.metrics import Metric
from linksim.model.vocabulary import Vocabulary
from linksim.results import gains
from linksim.results.folder import replacing
from linksim.results.outcome import Key
from linksim.results.progress import Progress
from linksim.results.store import Store

ROW = ("scheme", "source", "user", "metric")
# A spreadsheet would run text that starts with one of these, so it gets an apostrophe.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")

Points = Sequence[tuple[Mapping[str, Any], Progress]]


def _line(cells: Iterable[Any]) -> str:
    text = io.StringIO()
    safe = (f"'{c}" if isinstance(c, str) and c.startswith(FORMULA_STARTS) else c for c in cells)
    csv.writer(text, lineterminator="\n").writerow(safe)
    return text.getvalue()


def csv_text(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    return "".join(map(_line, [header, *rows]))


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    _write_lines(path, header, map(_line, rows))


def _write_lines(path: Path, header: Sequence[str], lines: Iterable[str]) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.write(_line(header))
        file.writelines(lines)


def at_point(values: Mapping[str, Any]) -> str:
    """How a note on one point of a sweep starts."""
    return "at " * bool(values) + "".join(f"{name} = {value}, " for name, value in values.items())


def write_tables(folder: Path, swept: Sequence[str], points: Points, store: Store) -> list[str]:
    """Writes `results.csv` and `drops.csv`. Returns what has to be said in words about them."""
    notes: list[str] = []

    def summary() -> Iterator[list[Any]]:
        for values, progress in points:
            found, lifted = (progress.gathered(store, family) for family in ("metric", "lifted"))
            for key, entries in found.items():
                metric = progress.series.metrics[key[-1]]
                notes.extend(at_point(values) + note for note in _remarks(key, entries, metric))
                entries = entries[entries[:, 1] > 0]
                if len(entries):
                    estimate = metric.over_drops(entries, counted=key[1] == "waveform")
                    count, doubt = round(entries[:, 1].sum()), caution(key, found, metric, lifted)
                    yield [*values.values(), *key, *estimate, count, doubt]

    write_csv(
        folder / "results.csv",
        [*swept, *ROW, "value", "low", "high", "count", "caution"],
        summary(),
    )
    header = [*swept, "drop", *ROW, "value", "count"]
    _write_lines(folder / "drops.csv", header, _drop_lines(points, store))
    return notes


def write_gains(folder: Path, points: Points, store: Store, vocabulary: Vocabulary) -> None:
    """Without a baseline the file has only its header."""
    readers = [(values, partial(progress.numbered, store)) for values, progress in points]
    header = [*points[0][0], *gains.COLUMNS]
    write_csv(folder / gains.GAINS, header, gains.gain_rows(readers, vocabulary))


def _drop_lines(points: Points, store: Store) -> Iterator[str]:
    for values, progress in points:
        start = _line([*values.values(), 0])[:-2]
        for drops, outcome in progress.outcomes(store):
            formatted: dict[tuple[str, bytes], list[str]] = {}
            for (family, *key), entries in outcome.arrays.items():
                if family == "metric":
                    # A lone user's rows repeat those of `all`, and printing floats is slow.
                    same, metric = (key[-1], entries.tobytes()), progress.series.metrics[key[-1]]
                    formatted[same] = formatted.get(same) or _cells(start, drops, metric, entries)
                    yield _line(key)[:-1].join(formatted[same])


def _cells(start: str, drops: range, metric: Metric, entries: Array) -> list[str]:
    """The text of a key's rows, cut wherever the key stands."""
    (rows,) = (entries[:, 1] > 0).nonzero()
    values, counts = metric.in_drops(entries[rows]), entries[rows, 1].round().astype(int)
    starts = [*(f"{start}{drop}," for drop in (rows + drops.start).tolist()), ""]
    cells = zip(values.tolist(), counts.tolist(), starts[1:], strict=True)
    return [starts[0], *(f",{value!r},{count}\n{after}" for value, count, after in cells)]


def _remarks(key: Key, entries: Array, metric: Metric) -> Iterator[str]:
    scheme, source, user, name = key
    hits, missing = int(entries[:, 0].sum()), int((entries[:, 1] == 0).sum())
    if hits and user == "all" and source in metric.warnings:
        words = metric.warnings[source].replace("{source}", source)
        yield f"{scheme}: " + words.replace("{share}", f"{hits} of {len(entries)} drops")
    elif (name, user, source) == ("rate", "all", "exact") and missing:
        yield (
            f"{scheme}: the exact model gives no number for {missing} of {len(entries)} drops, "
            "whose loop is unstable or too slow to settle. Its means and verdicts leave them out"
        )
