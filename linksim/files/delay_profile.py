"""A power delay profile from a CSV."""

from pathlib import Path

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError, warn
from linksim.files.access import reading
from linksim.files.names import split_name
from linksim.files.table import HEADER_OPTIONS, Table, parse_table, words
from linksim.files.text import read_text
from linksim.files.timing import SECONDS

MAX_PATHS = 10_000
_MAX_BYTES = 2**22
_MAX_POWER_DB = 1000

_DELAY_WORDS = {"delay", "delays", "tau", "time"}
_POWER_WORDS = {"power", "powers", "gain", "gains", "level", "pdp"}
_HEADER = "name the columns delay_ns (or delay_us, delay_s) and power_db"


def read_delay_profile(name: str | Path) -> tuple[Array, Array]:
    """Each path's delay in seconds and its power in dB, in the file's order, not normalised.

    Without a header, the two columns are nanoseconds and decibels.
    """
    path, said = split_name(name)
    text = read_text(path, _MAX_BYTES)
    with reading(path):
        if said not in ("", *HEADER_OPTIONS):
            raise InputError(f"{said!r:.40} after its name should be header or noheader")
        table = parse_table(text, _is_header, str(path), said)
        # pandas numbers the columns that have no names.
        named = not all(name.isdecimal() for name in table.names if name)
        if len(table.rows) > MAX_PATHS:
            raise InputError(f"it has {len(table.rows):,} paths, but the limit is {MAX_PATHS:,}")
        delay, power, unit_s = _named(table.names) if named else _unnamed(table)
        delays, powers_db = table.numbers(delay), table.numbers(power)
        if np.iscomplexobj(delays) or np.iscomplexobj(powers_db):
            raise InputError("it holds complex numbers, but delays and powers are real")
        for wrong, column, rule in [
            (delays < 0, delay, f"a delay cannot be negative; if it is a power, {_HEADER}"),
            (abs(powers_db) > _MAX_POWER_DB, power, f"a power lies within ±{_MAX_POWER_DB} dB"),
        ]:
            for row in np.flatnonzero(wrong)[:1]:
                raise InputError(f"line {table.lines[row]} has {table.rows[row][column]}: {rule}")
        if not named and 0 < delays.max() < 0.01:
            raise InputError(f"its delays are too short to be nanoseconds: {_HEADER}")
    if not named and (0 < delays.max() < 20 or powers_db.min() > 0):
        warn(f"{path} is read as nanoseconds and decibels, but does not look it: {_HEADER}")
    return delays * unit_s, powers_db


def _columns(names: list[str], known: set[str]) -> list[int]:
    return [column for column, name in enumerate(names) if known.intersection(words(name))]


def _is_header(names: list[str]) -> bool:
    return bool(_columns(names, _DELAY_WORDS) and _columns(names, _POWER_WORDS))


def _named(names: list[str]) -> tuple[int, int, float]:
    """The columns of the delay and of the power, and the delay's unit in seconds."""
    delays = [
        (column, SECONDS[word])
        for column in _columns(names, _DELAY_WORDS)
        for word in set(words(names[column]))
        if word in SECONDS
    ]
    powers = [k for k in _columns(names, _POWER_WORDS) if {"db", "dbm"} & set(words(names[k]))]
    if len(delays) != 1 or len(powers) != 1 or delays[0][0] == powers[0]:
        raise InputError(
            f"its header {names!s:.200} should name one delay and one power, each with its unit: "
            + _HEADER
        )
    return delays[0][0], powers[0], delays[0][1]


def _unnamed(table: Table) -> tuple[int, int, float]:
    index = int(table.names[:1] == [""])
    if (width := len(table.rows[0]) - index) != 2:
        raise InputError(f"it has no header, and {width} columns in place of 2: {_HEADER}")
    other_units = {word for word, seconds in SECONDS.items() if seconds != 1e-9}
    for title in table.titles:
        if (other_units | {"linear", "samples"}).intersection(words(title)):
            raise InputError(f"{title!r:.80} is not a header, but may give other units: {_HEADER}")
    return index, index + 1, 1e-9
