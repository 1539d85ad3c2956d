"""The distribution of a metric over the drops of one point."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from linksim.arrays import Array
from linksim.errors import InputError
from linksim.report import names
from linksim.report.figure_frame import sheet
from linksim.report.points import Point, caveats, chosen_rows, rows_at, typical_point
from linksim.report.style import looks, source_key
from linksim.results.tables import Tables

# Drops are independent, so these fix the distribution to about the width of its line.
MOST_DROPS = 50_000
_CHUNK_ROWS = 50_000
_MOST_STEPS = 1000
_MARKS = 20


def spread_figure(
    results: Tables,
    metric: str = "rate",
    ax: Axes | None = None,
    user: str = "all",
    where: Mapping[str, Any] | None = None,
) -> Figure | None:
    """None for a single drop."""
    means = chosen_rows(results, results.table, where, metric=metric, user=user)
    means, known = means[means["count"] > 1], results._vocabulary.metrics[metric]
    if means.empty:
        return None
    point, words = typical_point(results, means), names.words_of(results)
    counts = {(r.scheme, r.source): r.count for r in rows_at(means, point).itertuples()}
    found = _values(results, point | {"metric": metric, "user": user}, counts)
    schemes = list(dict.fromkeys(scheme for scheme, _ in found))
    with sheet(results, ax) as page:
        (panel,) = page.panels
        for scheme, look in zip(schemes, looks(schemes, words), strict=True):
            its = {source: values for (name, source), values in found.items() if name == scheme}
            lined = "formula" if "formula" in its else next(iter(its))
            for source, values in its.items():
                label = f"{words.scheme(scheme)}: {names.SOURCES[source]}"
                if source == lined:
                    xs, shares = _distribution(values, _MOST_STEPS)
                    style = look.of(source) if source == "formula" else look.joining
                    name = label if source == "formula" else f"_{label}, line"
                    panel.step(
                        np.r_[xs[0], xs], np.r_[0, shares], where="post", label=name, **style
                    )
                if source != "formula":
                    panel.plot(*_distribution(values, _MARKS), label=label, **look.of(source))
            page.legend.append(look.handle(words.scheme(scheme), its))
        panel.set_ylim(0, 1.03)
        if known.summed and known.pooling == "mean" and panel.dataLim.x0 >= 0:
            panel.set_xlim(0, max(1.04 * panel.dataLim.x1, 1e-3))
        page.label(names.metric_label(results, metric, user), "Share of drops at or below")
        page.key += source_key(source for _, source in found)
        most = max(map(len, found.values()))
        whole = most if known.pooling == "errors" else max(counts.values())
        drops = f"{most:,}" if most < MOST_DROPS else f"The first {most:,}"
        drops += f" of {whole:,}" * (whole > most)
        page.notes.append(f"{drops} drops{f' at {words.settings(point)}' * bool(point)}.")
        page.warnings += caveats(results)
    return page.figure


def _distribution(values: Array, most: int) -> tuple[Array, Array]:
    """Up to `most` points on the empirical distribution."""
    ordered = np.sort(values)
    xs = ordered[np.unique(np.linspace(0, len(ordered) - 1, most).round().astype(int))]
    return xs, np.searchsorted(ordered, xs, side="right") / len(ordered)


def _values(
    results: Tables, row: Point, counts: dict[tuple[str, str], int]
) -> dict[tuple[str, str], Array]:
    """The drops of each scheme and source. It stops reading once they add up to their `counts`,
    which are of drops or of bits, or once there are enough."""
    parts: dict[tuple[str, str], list[Array]] = defaultdict(list)
    missing, room = dict(counts), dict.fromkeys(counts, MOST_DROPS)
    for chunk in _chunks(results, row["metric"]):
        for key, group in rows_at(chunk, row).groupby(["scheme", "source"]):
            if key in counts:
                parts[key].append(group["value"].to_numpy()[: room[key]])
                room[key] -= len(parts[key][-1])
                missing[key] -= group["count"].sum()
        if all(missing[key] <= 0 or not room[key] for key in counts):
            return {key: np.concatenate(parts[key]) for key in counts}
    raise InputError("drops.csv has fewer drops than results.csv: run the same command again")


def _chunks(results: Tables, metric: str) -> Iterator[pd.DataFrame]:
    if results.folder is None or not results.info["finished"] or "drops" in vars(results):
        yield results.drops
        return
    path, words = (
        results.folder / "drops.csv",
        [*results.swept, "scheme", "source", "user", "metric"],
    )
    kinds = dict.fromkeys(words, "str") | {"value": "float64", "count": "int64"}
    try:
        with pd.read_csv(
            path, usecols=list(kinds), dtype=kinds, na_filter=False, chunksize=_CHUNK_ROWS
        ) as reader:
            for chunk in reader:
                rows = chunk[chunk["metric"] == metric]
                yield rows.assign(**{name: rows[name].str.removeprefix("'") for name in words})
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path} ({error}): run the same command again") from None
