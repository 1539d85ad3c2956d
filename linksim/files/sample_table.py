"""Samples from a CSV: columns of I and Q, of complex numbers, or of a real signal."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import cache

from linksim.arrays import Array
from linksim.errors import InputError
from linksim.files.columns import Columns, check_channels
from linksim.files.table import HEADER_OPTIONS, Table, is_value, parse_table, words
from linksim.files.timing import axis_rate_hz, names_an_axis, stated_rate_hz, warn_of_jumps

_PARTS = dict.fromkeys(["i", "re", "real", "inphase"], "I")
_PARTS |= dict.fromkeys(["q", "im", "imag", "imaginary", "quadrature"], "Q")
_HEADER = "name the columns I and Q (or I1, Q1, I2, Q2, ...)"


def table_samples(text: str, file: str, option: str) -> tuple[Array, float | None]:
    """The samples, with the axes (sample, channel), and the sample rate if it is given."""
    said, _, choice = option.partition(":")
    said, choice = (said, choice) if said in HEADER_OPTIONS else ("", option)
    table = _time_down(parse_table(text, names_i_and_q, file, said))
    first, last = table.rows[0], table.rows[-1]
    names = [name or "unnamed" for name in table.names] or [""] * len(first)
    columns = Columns(f"{file}:{said}" if said else file, names, cache(table.numbers))
    # Settings may also stand to the left of the first rows.
    left = 0 if is_value(first[0]) else next((k for k, cell in enumerate(last) if cell), 0)
    numeric = [k for k in range(left, len(names)) if not _is_text(names[k], table, k)]
    samples = columns.chosen(choice) if choice else _samples(table, columns, numeric)
    rate_hz = stated_rate_hz(
        [*table.titles, *names, *(" ".join(r[:left]) for r in table.rows[:50])]
    )
    for k in [k for k in numeric if names_an_axis(names[k]) and not _part(names[k])[0]][:1]:
        with suppress(InputError):
            warn_of_jumps(columns.load(k).real, file)
            rate_hz = rate_hz or axis_rate_hz(names[k], columns.load(k).real)
    return samples, rate_hz


def _time_down(table: Table) -> Table:
    """MATLAB writes a row vector on one line."""
    width = len(table.rows[0])
    if width <= max(len(table.rows), 2 if len(table.rows) == 1 else 16) or table.names:
        return table
    rows = [list(cells) for cells in zip(*table.rows, strict=True)]
    lines = " to ".join(map(str, dict.fromkeys([table.lines[0], table.lines[-1]])))
    return replace(table, rows=rows, lines=[lines] * width)


def _is_text(name: str, table: Table, column: int) -> bool:
    """Notes, or a time of day. Anything else with a digit is a number that cannot be read."""
    cells = (row[column] for row in table.rows[:: len(table.rows) // 1000 + 1])
    return not any(is_value(c) or (re.search(r"\d", c) and not names_an_axis(name)) for c in cells)


def _samples(table: Table, columns: Columns, numeric: list[int]) -> Array:
    if names_i_and_q(table.names):
        return columns.joined(_pairs(table.names))
    check_channels(len(numeric), len(table.rows))
    signals = columns.signals(numeric)
    names, how = [columns.names[k] for k in signals], columns.how_to_choose(signals)
    for name in (name for name in names if _part(name)[0]):
        raise InputError(f"its column {name!r:.40} has no partner: {_HEADER}, or {how}")
    rows = map(",".join, table.rows)
    if (
        table.delimiter == ","
        and len(numeric) == 2
        and not table.names
        and all(map(is_value, rows))
    ):
        raise InputError(
            f"line {table.lines[0]}: {','.join(table.rows[0])!r} could be I and Q, or one number "
            f"with a decimal comma: use decimal points, or {how}"
        )
    real = [columns.load(k).dtype.kind != "c" for k in signals]
    if real == [True, True] and list(columns.names) in (["", ""], ["0", "1"]):
        return columns.joined([signals])
    # CH1 and CH2 may be I and Q, but magnitude and phase are not.
    alike = len({re.sub(r"\d|\b[A-H]\b", "", name) for name in names}) == 1
    if len(real) > 1 and any(real) and not (real == [True, True] and alike):
        raise InputError(f"it does not say which is which: {_HEADER}, or {how}")
    if real == [True, True]:
        signals.sort(key=lambda k: (len(columns.names[k]), columns.names[k]))
    return columns.guessed(signals)


def _part(name: str) -> tuple[str | None, tuple[str, ...]]:
    """Whether a column is I or Q, and the rest of its name, which tells the channel."""
    found = " ".join(words(name)).replace("in phase", "inphase").split()
    parts = {_PARTS[word] for word in found if word in _PARTS}
    return (parts.pop() if len(parts) == 1 else None), tuple(w for w in found if w not in _PARTS)


def names_i_and_q(names: list[str]) -> bool:
    return {"I", "Q"} <= {_part(name)[0] for name in names}


def _pairs(names: list[str]) -> list[tuple[int, int]]:
    """Each channel's columns of I and Q: by number if they are numbered, else as they stand."""
    channels: dict[tuple[str, ...], dict[str, list[int]]] = {}
    for column, (part, channel) in enumerate(map(_part, names)):
        if part:
            channels.setdefault(channel, {"I": [], "Q": []})[part].append(column)
    if any(len(columns) != 1 for parts in channels.values() for columns in parts.values()):
        raise InputError(f"its header {names!s:.200} does not pair each I with one Q: {_HEADER}")
    order = list(channels)
    if len({tuple(word for word in name if not word.isdecimal()) for name in order}) == 1:
        order.sort(key=lambda name: [int(word) for word in name if word.isdecimal()])
    return [(channels[name]["I"][0], channels[name]["Q"][0]) for name in order]
