"""Tables of numbers as people, spreadsheets, instruments and programs write them."""

import cmath
import csv
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError, warn

MAX_CELLS = 20_000_000
HEADER_OPTIONS = ("header", "noheader")
_LINES_TO_INSPECT = 2000
# In order of preference. A space stands for any run of white space.
_DELIMITERS = "\t;|, "
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | {"\u200b": "", "\u2019": "'", "µ": "u", "μ": "u"}
)

_REAL = r"(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:e[+-]?\d+)?"
_NUMBER = re.compile(rf"[+-]?(?:{_REAL}(?:[ij]|[+-](?:{_REAL})?[ij])?|[ij])", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ '.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?", re.ASCII)
_DECIMAL_OR_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_MISSING = re.compile(r"[+-]?(nan|inf|infinity)|n/?a|null|none|#[a-z/0]+[!?]|#n/a|#nv")
_UNIT = re.compile(r"\[.*\]|\([^\d]*\)|[mnpu]?[sv]|(second|volt|ampere)s?|dbm?|sequence|-?", re.I)


@dataclass(frozen=True)
class Table:
    """Rows of equal width. Cells stay text until their column is asked for."""

    titles: list[str]
    """The lines above the rows."""
    names: list[str]
    """Empty if there is no header."""
    rows: list[list[str]]
    lines: Sequence[int | str]
    """Each row's line in the file."""
    delimiter: str

    def numbers(self, column: int) -> Array:
        """A column's finite values: complex if any cell is written so, else real."""
        cells = [row[column] for row in self.rows]
        # The short cut for nearly all files, which NumPy reads ten times as fast.
        if not (re.search(r"[^0-9eE.+-]", "".join(cells)) or "." in self._doubtful_marks):
            with suppress(ValueError):
                return np.asarray_chkfinite(cells, np.float64)
        return np.array(list(map(self._number, cells, self.lines)))

    def _number(self, cell: str, line: int | str) -> float | complex:
        if (doubt := _DECIMAL_OR_THOUSANDS.fullmatch(cell)) and doubt[1] in self._doubtful_marks:
            raise InputError(
                f"line {line}: {cell!r} could mean {cell.replace(',', '.')} or "
                f"{cell.replace(doubt[1], '')}: write it without a thousands separator, "
                "or with a fourth decimal"
            )
        plain = _plain(cell) or "nan"
        value = complex(plain[:-1] + "j") if plain[-1] in "ij" else float(plain)
        if not cmath.isfinite(value):
            found = f"{cell!r:.40} is not a finite number" if cell else "a value is missing"
            raise InputError(f"line {line}: {found}")
        return value

    @cached_property
    def _doubtful_marks(self) -> set[str]:
        """The marks that may separate thousands here, since no cell shows them to be decimal."""

        def shown(mark: str) -> bool:
            cells = (c for row in self.rows for c in row if mark in c and mark in _ungrouped(c))
            return any(_plain(cell) and not _DECIMAL_OR_THOUSANDS.fullmatch(cell) for cell in cells)

        if shown(","):
            return {".", ","} if shown(".") else {"."}
        return {".", ","} if self.delimiter == ";" and not shown(".") else {","}


def words(name: str) -> list[str]:
    """The words and numbers of a column's name: `Delay (ns)` and `delayNs` are delay, ns."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", re.sub("(?i)db", " db", name))
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())


def is_value(cell: str) -> bool:
    """A number, or the mark of a missing one. A lone `i` is more likely a name."""
    return bool(_MISSING.fullmatch(cell.lower()) or (not cell.isalpha() and _plain(cell)))


def parse_table(text: str, is_header: Callable[[list[str]], bool], file: str, said: str) -> Table:
    """Finds the delimiter, the header and the rows. Only blank lines and comments are dropped.

    `is_header` knows the caller's column names. `said` is empty, or one of `HEADER_OPTIONS`.
    """
    _check_size(text.count("\n"))
    numbered = enumerate(text.translate(_TYPOGRAPHY).split("\n"), 1)
    # A lone "" is no blank line: it is how pandas writes a missing value.
    lines = {n: line for n, line in numbered if line.strip(_DELIMITERS + '"') or line == '""'}
    top = [lines[number][:4000] for number in list(lines)[:_LINES_TO_INSPECT]]
    delimiter = max(_DELIMITERS, key=lambda mark: _fit(top[len(top) // 2 :][-100:], mark))
    first, names = _find_header(top, delimiter, is_header)
    kept = [number for number in list(lines)[first:] if not _is_comment(lines[number])]
    rows, cells = [], 0
    for number in kept:
        rows.append(_split(lines[number], delimiter))
        _check_size(cells := cells + len(rows[-1]))
    width = len(names or rows[0])
    _check_size(width * len(rows))
    for number, row in zip(kept, rows, strict=True):
        # Between spaces, nothing shows which of a short row's cells is the empty one.
        if len(row) > width or (len(row) < width and delimiter == " "):
            above = "the header" if names else f"line {kept[0]}"
            raise InputError(f"line {number} has {len(row)} values, but {above} has {width}")
        row += [""] * (width - len(row))
    table = Table(top[:first], names, rows, kept, delimiter)
    if len(rows) > 1 and not names and (said == "header" or not (said or _is_data(rows, file))):
        return replace(table, names=rows[0], rows=rows[1:], lines=kept[1:])
    return table


def _is_data(rows: list[list[str]], file: str) -> bool:
    """Whether the first row is data, and not pandas' names for columns: `0,1` or `,0`."""
    numbers = rows[0] if rows[0][0] else rows[0][1:]
    if numbers != list(map(str, range(len(numbers)))):
        return True
    below = [cell for row in rows[1:_LINES_TO_INSPECT] for cell in row]
    # A program that writes 500.0 or (1+2j) would not have written a sample as 0.
    if not rows[0][0] or any(cell.endswith((".0", "j)")) for cell in below):
        return False
    whole = any(cell.lstrip("-").isdecimal() for cell in below)
    # Many a signal starts with 0, but neither MATLAB nor Octave writes 17 digits.
    long = any(re.search(r"[1-9]\d{16}", cell.replace(".", "")) for cell in below)
    is_data = whole or (len(numbers) == 1 and not long)
    warn(
        f"{file} starts with {','.join(numbers):.40}, which could be data or pandas' header, and "
        f"is taken as {'data' if is_data else 'a header'}: say {file}:header or {file}:noheader"
    )
    return is_data


def _check_size(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"it has more than the limit of {MAX_CELLS:,} cells: save it as .npy")


def _is_comment(line: str) -> bool:
    return line.startswith(("# ", "% "))


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = re.sub(r" ([+-]) ", r"\1", " ".join(line.replace('"', " ").split())).split()
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    row = [cell.strip() for cell in cells]
    while row and not row[-1]:
        row.pop()
    return row


def _ungrouped(cell: str) -> str:
    grouped = not _DECIMAL_OR_THOUSANDS.fullmatch(cell) and _GROUPED.fullmatch(cell)
    return cell.replace(grouped[1], "") if grouped else cell


def _plain(cell: str) -> str | None:
    """A number in the spelling that Python reads; None if the cell holds anything else."""
    cell = _ungrouped(cell).lower()
    if not _NUMBER.fullmatch(cell):
        # NumPy puts complex numbers in brackets, but accountants do so with negative ones.
        cell = cell[1:-1] if cell.startswith("(") and cell.endswith("j)") else cell
        cell = re.sub(r" ?([+-]) ?", r"\1", cell).replace("+-", "-")
    return cell.replace(",", ".") if _NUMBER.fullmatch(cell) else None


def _fit(lines: list[str], delimiter: str) -> int:
    """How well a delimiter cuts lines into numbers: scraps with digits count against it."""
    rows = ([is_value(c) for c in _split(line, delimiter) if re.search(r"\d", c)] for line in lines)
    return sum(min(sum(row), 2) - row.count(False) for row in rows)


def _find_header(
    lines: list[str], delimiter: str, is_header: Callable[[list[str]], bool]
) -> tuple[int, list[str]]:
    """The index of the first row, and the names of the columns if they have any."""
    values = [[] if _is_comment(ln) else [*map(is_value, _split(ln, delimiter))] for ln in lines]
    last = next((row for row in reversed(values) if any(row)), None)
    if last is None:
        raise InputError("it holds no table of numbers" if lines else "it is empty")
    # Lines such as `Sample rate,1e6` may stand above a known header, but rows of numbers may not.
    whole = next((k for k, row in enumerate(values) if row and all(row)), len(lines) - 1)
    for k in range(1, whole + 1):
        for names in _headers(lines[:k], delimiter, len(values[k])) if any(values[k]) else ():
            if is_header(names) and not any(map(is_value, names)):
                return k, names
    # Otherwise the rows begin where the column of the last row's first number does, or at `,0`.
    key, pandas = last.index(True), f"{delimiter}0" * (delimiter != " ")
    first = next(k for k, row in enumerate(values) if any(row[key:][:1]) or lines[k][:2] == pandas)
    names = next(_headers(lines[:first], delimiter, max(map(len, values[first:])), known=False), [])
    for line in lines[first - 1 if names else 0 : first]:
        if re.match(r'[ "(]*[+-]?[.,]?\d|""$', line):
            raise InputError(f"{line!r:.60}, above the first row, is neither a title nor numbers")
    return first, names


def _headers(above: list[str], own: str, width: int, known: bool = True) -> Iterator[list[str]]:
    """The ways to read names above a row. Known ones may have another delimiter, or be more."""
    for mark in own + _DELIMITERS * known if above else "":
        tight = (re.sub(r" ([(\[])", r"\1", ln) if mark == " " else ln for ln in above[-2:])
        *upper, names = (_split(line.lstrip("#% "), mark) for line in tight)
        stacked = mark == own and bool(upper) and len(upper[0]) == len(names) >= width
        are_units = stacked and all(map(_UNIT.fullmatch, names[:width]))
        fits = len(names) == width or (known and mark == own != " " and len(names) > 1)
        if fits and not are_units and not any(map(is_value, names)):
            yield names
        if are_units or (stacked and known and not re.search(r"\d", above[-1])):
            yield [f"{name} ({unit})" for name, unit in zip(upper[0], names, strict=True)]
