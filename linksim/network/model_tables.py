"""Reads the standards' tables behind the channel models."""

import csv
from functools import cache
from importlib.resources import files

import numpy as np

from linksim.arrays import Array


@cache
def model_table(name: str, choice: str | None = None, by: str = "model") -> dict[str, Array]:
    """The columns of a data file, in the rows that have `choice` in the column `by`."""
    lines = (files("linksim.network") / "data" / name).read_text(encoding="utf-8").splitlines()
    rows = [row for row in csv.DictReader(lines[1:]) if row.pop(by, None) == choice]
    return {column: np.array([float(row[column]) for row in rows]) for column in rows[0]}
