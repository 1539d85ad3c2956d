"""Samples from a CSV: columns of I and Q, or of complex numbers."""

from pathlib import Path

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError
from linksim.files.access import reading
from linksim.files.table import Table, parse_table, words
from linksim.files.text import read_text

_PARTS = dict.fromkeys(["i", "re", "real", "inphase"], "I") | dict.fromkeys(
    ["q", "im", "imag", "imaginary", "quadrature"], "Q"
)
_COUNTERS = {"t", "time", "timestamp", "n", "k", "index", "idx", "sample", "unnamed"}
_HEADER = "name the columns I and Q (or I1, Q1, I2, Q2, ...)"


def read_sample_table(path: str | Path) -> Array:
    """Axes (sample, channel)."""
    text = read_text(path)
    with reading(path):
        table = parse_table(text, _is_header)
        if table.names and _is_header(table.names):
            pairs = _pairs(table.names)
            return np.stack([_joined(table.numbers(i), table.numbers(q)) for i, q in pairs], 1)
        return _named(table, table.names) if table.names else _unnamed(table)


def _part(name: str) -> tuple[str | None, tuple[str, ...]]:
    """Whether a column is I or Q, and the rest of its name, which tells the channel."""
    found = " ".join(words(name)).replace("in phase", "inphase").split()
    parts = {_PARTS[word] for word in found if word in _PARTS}
    channel = tuple(word for word in found if word not in _PARTS)
    return (parts.pop() if len(parts) == 1 else None), channel


def _is_header(names: list[str]) -> bool:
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


def _joined(in_phase: Array, quadrature: Array) -> Array:
    if np.iscomplexobj(in_phase) or np.iscomplexobj(quadrature):
        raise InputError("its columns of I and Q hold complex numbers, but should be real")
    return in_phase + 1j * quadrature


def _named(table: Table, names: list[str]) -> Array:
    """Under other names than I and Q: one real channel or any complex ones, beside a counter."""
    for name in names:
        if _part(name)[0]:
            raise InputError(
                f"its column {name!r:.40} has no partner: {_HEADER}, or call a real signal x"
            )
    columns = [table.numbers(column) for column in range(table.width)]
    signals = [
        values
        for values, name in zip(columns, names, strict=True)
        if not (_counts(values) and _COUNTERS.intersection(words(name) or ["unnamed"]))
    ]
    if len(signals) != 1 and not (signals and all(map(np.iscomplexobj, signals))):
        raise InputError(f"its header {names!s:.200} does not say which is which: {_HEADER}")
    return np.stack(signals, 1)


def _unnamed(table: Table) -> Array:
    if len(table.rows) == 1 and table.width > 2:
        # MATLAB writes a row vector on one line.
        cells = [[cell] for cell in table.rows[0]]
        row = Table([], None, cells, table.lines * table.width, table.delimiter).numbers(0)
        if np.iscomplexobj(row):
            return row[:, None]
    if table.width > max(len(table.rows), 2):
        raise InputError(f"it has more columns than rows: give each sample a row, and {_HEADER}")
    columns = [table.numbers(column) for column in range(table.width)]
    if table.width == 1 or all(map(np.iscomplexobj, columns)):
        return np.stack(columns, 1)
    if table.width != 2 or any(map(np.iscomplexobj, columns)):
        raise InputError(f"it has no header to say what its {table.width} columns are: {_HEADER}")
    if table.may_be_one_column:
        raise InputError(
            f"line {table.lines[0]}: {','.join(table.rows[0])!r} could be I and Q, or one number "
            f"with a decimal comma: {_HEADER}, or use decimal points"
        )
    if len(table.rows) >= 16 and _counts(columns[0]):
        raise InputError(f"its first column only rises, like a time and unlike I: {_HEADER}")
    return _joined(*columns)[:, None]


def _counts(values: Array) -> bool:
    return not np.iscomplexobj(values) and bool((values[1:] > values[:-1]).all())
