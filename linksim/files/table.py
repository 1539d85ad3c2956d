"""Tables of numbers as people, spreadsheets and MATLAB write them."""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError

MAX_CELLS = 20_000_000
_LINES_TO_INSPECT = 200
# In order of preference. A space stands for any run of white space.
_DELIMITERS = "\t;|, "
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | {"\u200b": "", "\u2019": "'", "µ": "u", "μ": "u"}
)

_REAL = r"(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:e[+-]?\d+)?"
_NUMBER = re.compile(rf"[+-]?{_REAL}(?:[ij]|[+-]{_REAL}[ij])?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ '.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?", re.ASCII)
_DECIMAL_OR_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_MISSING = re.compile(r"[+-]?(nan|inf|infinity)|n/?a|null|none|#[a-z/0]+[!?]|#n/a|#nv")


@dataclass(frozen=True)
class Table:
    """Rows of equal width. Cells stay text until their column is asked for."""

    titles: list[str]
    """The lines above the header, or above the numbers if there is none."""
    names: list[str] | None
    rows: list[list[str]]
    lines: list[int]
    """Each row's line in the file."""
    delimiter: str

    @property
    def width(self) -> int:
        return len(self.rows[0])

    @property
    def may_be_one_column(self) -> bool:
        """Whether each row, such as `0,25`, could as well be one number with a decimal comma."""
        return self.delimiter == "," and all(_NUMBER.fullmatch(",".join(r)) for r in self.rows)

    def numbers(self, column: int) -> Array:
        """A column's finite values: complex if any cell is written so, else real."""
        cells = [row[column] for row in self.rows]
        values = self._plain_reals(cells)
        if values is None:
            values = np.array(list(map(self._number, cells, self.lines)))
        if not np.isfinite(values).all():
            row = np.flatnonzero(~np.isfinite(values))[0]
            raise InputError(f"line {self.lines[row]}: {cells[row]!r:.40} is too large a number")
        return values

    def _plain_reals(self, cells: list[str]) -> Array | None:
        """The short cut for nearly all files, which NumPy reads ten times as fast."""
        if re.search(r"[^0-9eE.+-]", "".join(cells)) or "." in self._doubtful_marks:
            return None
        try:
            return np.array(cells, np.float64)
        except ValueError:
            return None

    def _number(self, cell: str, line: int) -> float | complex:
        doubt = _DECIMAL_OR_THOUSANDS.fullmatch(cell)
        if doubt and doubt[1] in self._doubtful_marks:
            raise InputError(
                f"line {line}: {cell!r} could mean {cell.replace(',', '.')} or "
                f"{cell.replace(doubt[1], '')}: write it without a thousands separator, "
                "or with a fourth decimal"
            )
        plain = _plain(cell)
        if plain is None:
            found = f"{cell!r:.40} is not a finite number" if cell else "a value is missing"
            raise InputError(f"line {line}: {found}")
        return complex(plain[:-1] + "j") if plain[-1] in "ij" else float(plain)

    @cached_property
    def _doubtful_marks(self) -> set[str]:
        """The marks that may separate thousands here, since no cell shows them to be decimal."""

        def shown(mark: str) -> bool:
            return any(
                _plain(cell) and not _DECIMAL_OR_THOUSANDS.fullmatch(cell)
                for row in self.rows
                for cell in row
                if mark in cell and mark in _ungrouped(cell)
            )

        if shown(","):
            return {".", ","} if shown(".") else {"."}
        return {".", ","} if self.delimiter == ";" and not shown(".") else {","}


def words(name: str) -> list[str]:
    """The words and numbers of a column's name: `Delay (ns)` and `delayNs` are delay, ns."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", re.sub("(?i)db", " db", name))
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())


def parse_table(text: str, is_header: Callable[[list[str]], bool]) -> Table:
    """Finds the delimiter, the header and the rows. Only blank lines and comments are dropped.

    `is_header` knows the caller's column names, and so tells them from a title.
    """
    if text.count("\n") > MAX_CELLS:
        raise _too_large()
    lines = {
        number: line
        for number, line in enumerate(text.translate(_TYPOGRAPHY).split("\n"), 1)
        if line.strip(_DELIMITERS + '"')
    }
    numbers = list(lines)
    top = [lines[number][:4000] for number in numbers[:_LINES_TO_INSPECT]]
    delimiter = max(_DELIMITERS, key=lambda mark: _fit(top[len(top) // 2 :], mark))
    first, names = _find_header(top, delimiter, is_header)
    kept = [number for number in numbers[first:] if not _is_comment(lines[number])]
    rows: list[list[str]] = []
    cells = 0
    for number in kept:
        rows.append(_split(lines[number], delimiter))
        if (cells := cells + len(rows[-1])) > MAX_CELLS:
            raise _too_large()
    width = len(names or rows[0])
    for number, row in zip(kept, rows, strict=True):
        # Between spaces, nothing shows which of a short row's cells is the empty one.
        if len(row) > width or (len(row) < width and delimiter == " "):
            above = "the header" if names else f"line {kept[0]}"
            raise InputError(f"line {number} has {len(row)} values, but {above} has {width}")
        row += [""] * (width - len(row))
    return Table(top[: first - bool(names)], names, rows, kept, delimiter)


def _too_large() -> InputError:
    return InputError(f"it has more than the limit of {MAX_CELLS:,} cells: save it as .npy")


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
        if cell.startswith("(") and cell.endswith("j)"):
            cell = cell[1:-1]
        cell = re.sub(r" ?([+-]) ?", r"\1", cell).replace("+-", "-")
    return cell.replace(",", ".") if _NUMBER.fullmatch(cell) else None


def _is_value(cell: str) -> bool:
    return bool(_plain(cell) or _MISSING.fullmatch(cell.lower()))


def _fit(lines: list[str], delimiter: str) -> int:
    """How well a delimiter cuts lines into numbers: scraps with digits count against it."""
    score = 0
    for line in lines:
        cells = [cell for cell in _split(line, delimiter) if re.search(r"\d", cell)]
        values = sum(map(_is_value, cells))
        score += min(values, 2) - (len(cells) - values)
    return score


def _find_header(
    lines: list[str], delimiter: str, is_header: Callable[[list[str]], bool]
) -> tuple[int, list[str] | None]:
    """The index of the first row of numbers, and the names of the columns if it has any."""
    rows = [_split(line, delimiter) for line in lines]
    values = [
        0 if _is_comment(line) else sum(map(_is_value, row))
        for line, row in zip(lines, rows, strict=True)
    ]
    starts = [k for k in range(len(rows)) if values[k] and not (k and values[k - 1])]
    if not starts:
        raise InputError("it holds no table of numbers" if lines else "it is empty")
    # Lines such as `Sample rate,1e6` may stand above a known header, but rows of numbers may not.
    whole = next((k for k, row in enumerate(rows) if values[k] == len(row)), len(rows))
    for k in range(1, min(whole + 1, len(rows))):
        for names in _headers(lines[:k], delimiter, len(rows[k])) if values[k] else ():
            if is_header(names) and not any(map(_is_value, names)):
                return k, names
    first = starts[0] if whole == len(rows) or delimiter != " " else whole
    for line in lines[:first]:
        if re.match(r'[ "(]*[+-]?[.,]?\d', line):
            raise InputError(f"{line!r:.60}, above the first row, is neither a title nor numbers")
    above = _split(lines[first - 1].lstrip("#% "), delimiter) if first else []
    return first, above if len(above) == len(rows[first]) else None


def _headers(above: list[str], delimiter: str, width: int) -> Iterator[list[str]]:
    """The ways to read names from the lines above a row. They may have another delimiter."""
    line = above[-1].lstrip("#% ")
    for mark in delimiter + _DELIMITERS:
        names = _split(re.sub(r" ([(\[])", r"\1", line) if mark == " " else line, mark)
        if len(names) == width or (mark == delimiter != " " and len(names) > 1):
            yield names
    if len(above) > 1 and not re.search(r"\d", line):
        names, units = _split(above[-2], delimiter), _split(line, delimiter)
        if len(names) == len(units):
            yield [f"{name} {unit}" for name, unit in zip(names, units, strict=True)]
