"""Results as a MAT file: each table a struct of columns, ready for `struct2table`."""

import json
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from linksim.arrays import Array
from linksim.errors import InputError
from linksim.report.mat_file import mat_file
from linksim.results.tables import Tables

_LONGEST_NAME = 63


def field_names(columns: Iterable[str]) -> list[str]:
    """Valid and distinct MATLAB names.

    >>> field_names(["noise.snr_edge_db", "a.b", "a_b"])
    ['noise_snr_edge_db', 'a_b', 'a_b_2']
    """
    fields: list[str] = []
    for column in columns:
        stem = re.sub("^(?![A-Za-z])", "x", re.sub(r"\W", "_", column, flags=re.ASCII))
        name, number = stem[:_LONGEST_NAME], 1
        while name in fields:
            number += 1
            name = f"{stem[: _LONGEST_NAME - 1 - len(str(number))]}_{number}"
        fields.append(name)
    return fields


def write_mat(results: Tables, path: Path, with_drops: bool) -> None:
    tables = {
        "results": results.table,
        "gains": results.gains if len(results.gains) else pd.DataFrame(),
        "verdicts": results.verdicts,
        "attribution": results.attribution,
        "impairment_costs": results.impairment_costs,
        "error_parts": results.error_parts,
        "power_budget": results.power_budget if len(results.power_budget) else pd.DataFrame(),
    } | ({"drops": results.drops} if with_drops else {})
    variables = {
        name: dict(zip(field_names(table), (_column(table[c]) for c in table), strict=True))
        for name, table in tables.items()
        if len(table.columns)
    }
    texts = {"scenario": results.scenario, "info": json.dumps(results.info)}
    try:
        path.write_bytes(mat_file(variables | texts))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _column(column: pd.Series) -> Array:
    kind: type = object
    if column.dtype.kind == "b":
        kind = bool
    elif column.dtype.kind == "f":
        kind = float
    elif column.dtype.kind in "iu":
        # MATLAB rounds arithmetic on integers, so only what a double cannot hold stays one.
        kind = float if (column.abs() <= 2**53).all() else np.int64
    return column.to_numpy(kind).reshape(-1, 1)
