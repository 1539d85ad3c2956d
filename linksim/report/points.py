"""The sweep's points, and the rows of a table that belong to some of them."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from linksim.errors import InputError, suggest
from linksim.report.names import as_text, metrics_of
from linksim.results.tables import Tables

Point = dict[str, str]
"""Swept keys and their values, spelled by `as_text`."""


def spelled(values: Mapping[str, Any]) -> Point:
    return {key: as_text(value) for key, value in values.items()}


def planned(results: Tables, where: Mapping[str, Any] | None = None) -> list[Point]:
    """The points in the sweep's order, with or without results; only those that match `where`."""
    points = [spelled(point["values"]) for point in results.info["points"]]
    for key, value in spelled(where or {}).items():
        require_swept(results, key)
        known = steps(points, key)
        if value not in known:
            raise InputError(f"no point has {key} = {value}: choose from {', '.join(known)}")
        points = [point for point in points if point[key] == value]
    return points


def require_swept(results: Tables, key: str) -> None:
    if key not in results.swept:
        raise InputError(f"{key} is not a swept key: {suggest(key, results.swept)}")


def steps(points: list[Point], key: str) -> list[str]:
    return list(dict.fromkeys(point[key] for point in points))


def telling_keys(results: Tables) -> list[str]:
    """The swept keys, without those of a joint axis whose values follow from the earlier ones."""
    points, kept = planned(results), list[str]()

    def told_apart(keys: list[str]) -> int:
        return len({tuple(point[key] for key in keys) for point in points})

    for axis in results.info["axes"]:
        for number, key in enumerate(axis):
            if not number or told_apart([*kept, key]) > told_apart(kept):
                kept.append(key)
    return kept


def rows_at(table: pd.DataFrame, where: Mapping[str, Any]) -> pd.DataFrame:
    for key, value in spelled(where).items():
        table = table[table[key].isin([v for v in table[key].unique() if as_text(v) == value])]
    return table


def typical_point(results: Tables, table: pd.DataFrame) -> Point:
    """For a figure of one point: that of the single drop's figures, if the table has it."""
    if not results.swept:
        return {}
    found = [spelled(row) for row in table[results.swept].drop_duplicates().to_dict("records")]
    viewed = spelled(results.info.get("view", {}).get("values", {}))
    return viewed if viewed in found else found[len(found) // 2]


def chosen_rows(
    results: Tables, table: pd.DataFrame, where: Mapping[str, Any] | None, **wanted: str
) -> pd.DataFrame:
    """Those at the points that match, with the `wanted` words in their columns."""
    planned(results, where)
    table = rows_at(table, where or {})
    for column, word in wanted.items():
        known = set(table[column])
        if word not in known:
            raise InputError(f"these results have no {column} {word}: {suggest(str(word), known)}")
        table = table[table[column] == word]
    return table


def caveats(results: Tables) -> list[str]:
    """What must stay with a figure of means when it leaves its page."""
    table = results.table
    happened = set(table.loc[table["value"] > 0, "metric"])
    candidates = [
        (not results.info["finished"], "The run is unfinished."),
        (results.info["failures"], "Failed trials are left out."),
        *(
            (name in happened, metric.warnings["figure"])
            for name, metric in metrics_of(results).items()
            if "figure" in metric.warnings
        ),
    ]
    return [words for applies, words in candidates if applies]
