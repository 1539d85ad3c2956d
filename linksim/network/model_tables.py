"""Reads the data files: the standards' tables, and our codes' curves."""

import csv
from functools import cache
from importlib.resources import files

import numpy as np

from linksim.arrays import Array


@cache
def model_table(name: str, choice: str | None = None, by: str = "model") -> dict[str, Array]:
    """The columns of a data file, in the rows that have `choice` in the column `by`."""
    rows = [row for row in csv.DictReader(_lines(name)) if row.pop(by, None) == choice]
    return {column: np.array([float(row[column]) for row in rows]) for column in rows[0]}


def data_rows(name: str) -> Array:
    """A data file that holds only numbers, as (row, column)."""
    return np.loadtxt(_lines(name)[1:], delimiter=",", ndmin=2)


def _lines(name: str) -> list[str]:
    """The heading and the rows, without the first line, which names the source."""
    return (files("linksim.network") / "data" / name).read_text(encoding="utf-8").splitlines()[1:]
