"""Decibels exist at the edges; these convert to and from the linear SI values inside."""

from typing import Any

import numpy as np


def from_db(decibels: Any) -> Any:
    return 10.0 ** (decibels / 10)


def to_db(ratio: Any) -> Any:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratio)


def from_dbm(dbm: Any) -> Any:
    return from_db(dbm - 30)


def to_dbm(watts: Any) -> Any:
    return to_db(watts) + 30
