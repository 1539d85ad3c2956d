"""The base graphs and their liftings: 3GPP TS 38.212, clause 5.3.2."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError

from ..checks import whole

CORE_ROWS = 4  # each later row has a parity column that no other row uses
PUNCTURED_COLUMNS = 2
MESSAGE_COLUMNS = {1: 22, 2: 10}
ROWS = {1: 46, 2: 42}


@dataclass(frozen=True)
class Edges:
    """The blocks of H that are not empty, by row and then by column.

    Check i of a block holds bit (i + shift) mod Z of its column.
    """

    row_starts: Array  # row r has the edges from row_starts[r] up to row_starts[r + 1]
    columns: Array
    shifts: Array


@dataclass(frozen=True)
class LdpcCode:
    """Base graph 1 or 2, with each entry lifted to a block of Z × Z.

    >>> code = LdpcCode(1, 384)
    >>> code.message_bits, code.coded_bits
    (8448, 25344)
    """

    base_graph: int
    lifting_size: int  # Z

    def __post_init__(self) -> None:
        object.__setattr__(self, "base_graph", whole("base_graph", self.base_graph, 1, 2))
        object.__setattr__(self, "lifting_size", whole("lifting_size", self.lifting_size))
        if self.lifting_size not in _sets():
            nearest = min(_sets(), key=lambda known: abs(known - self.lifting_size))
            raise InputError(
                f"lifting_size = {self.lifting_size} does not exist: the nearest is {nearest}"
            )

    @property
    def rows(self) -> int:
        return ROWS[self.base_graph]

    @property
    def message_columns(self) -> int:
        return MESSAGE_COLUMNS[self.base_graph]

    @property
    def columns(self) -> int:
        return self.message_columns + self.rows

    @property
    def message_bits(self) -> int:
        """K, filler bits included."""
        return self.message_columns * self.lifting_size

    @property
    def punctured_bits(self) -> int:
        """The first 2Z bits of the message, which are never sent."""
        return PUNCTURED_COLUMNS * self.lifting_size

    @property
    def coded_bits(self) -> int:
        """N: the codeword without its punctured bits."""
        return self.columns * self.lifting_size - self.punctured_bits

    @property
    def edges(self) -> Edges:
        return _edges(self.base_graph, self.lifting_size)


def lifting_sizes() -> list[int]:
    """The 51 values of Z, rising from 2 to 384."""
    return sorted(_sets())


@cache
def _table(name: str) -> Array:
    lines = (files(__package__) / "data" / name).read_text(encoding="utf-8").splitlines()
    return np.loadtxt(lines[2:], np.intp, delimiter=",")


@cache
def _sets() -> dict[int, int]:
    return dict(_table("lifting_sizes.csv").tolist())


@cache
def _edges(base_graph: int, lifting_size: int) -> Edges:
    rows, columns, *shifts = _table(f"base_graph_{base_graph}.csv").T
    return Edges(
        np.searchsorted(rows, np.arange(ROWS[base_graph] + 1)),
        columns.copy(),
        shifts[_sets()[lifting_size]] % lifting_size,
    )
