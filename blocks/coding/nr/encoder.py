"""The LDPC encoder of 3GPP TS 38.212, clause 5.3.2, by back substitution in H."""

from functools import cache

import numpy as np
from numpy import uintp

from linksim.arrays import Array
from linksim.engine.jit import exact_kernel, inline

from ..checks import hard_bits, whole
from .graphs import CORE_ROWS, LdpcCode


def ldpc_encode(code: LdpcCode, bits: Array, count: int | None = None) -> Array:
    """From bits, (block, K), to the codeword without its first 2Z bits, (block, N).

    Filler bits are given as zeros. With `count`, only the first so many of the N are computed.

    >>> ldpc_encode(LdpcCode(2, 2), np.ones((3, 20), np.uint8)).shape
    (3, 100)
    """
    bits = hard_bits("a message", bits, code.message_bits)
    count = code.coded_bits if count is None else whole("count", count, 1, code.coded_bits)
    end = code.punctured_bits + count
    columns = max(-(-end // code.lifting_size), code.message_columns)
    words = np.zeros((len(bits), columns * code.lifting_size), np.uint8)
    words[:, : code.message_bits] = bits
    _add_columns(_steps(code, columns), code.lifting_size, words.reshape(-1), words.shape[1])
    return words[:, code.punctured_bits : end]


@cache
def _steps(code: LdpcCode, columns: int) -> Array:
    """Rows of (target, source, shift): add the shifted source column to the target column."""
    edges, first = code.edges, code.message_columns
    pairs = list(zip(edges.columns.tolist(), edges.shifts.tolist(), strict=True))
    core = pairs[: edges.row_starts[CORE_ROWS]]
    # In the sum of the core rows, all parity blocks cancel in pairs but one of the first column.
    shifts = [shift for column, shift in core if column == first]
    (odd,) = {shift for shift in shifts if shifts.count(shift) % 2}
    steps = [
        (first, column, (shift - odd) % code.lifting_size)
        for column, shift in core
        if column < first
    ]
    # That sum stands for the last core row. Any other row ends in one new column, not shifted.
    for row in range(code.rows):
        if row != CORE_ROWS - 1:
            *known, (target, _) = pairs[edges.row_starts[row] : edges.row_starts[row + 1]]
            steps += [(target, column, shift) for column, shift in known]
    return np.array([step for step in steps if step[0] < columns], np.int16).reshape(-1, 3)


@inline
def _add(words: Array, target: int, source: int, count: int) -> None:
    # An unsigned index needs no test for a negative one, which would stop vectorisation.
    for i in range(count):
        words[uintp(target + i)] ^= words[uintp(source + i)]


@exact_kernel
def _add_columns(steps: Array, size: int, words: Array, word_bits: int) -> None:
    for start in range(0, len(words), word_bits):
        for step in range(len(steps)):
            target, source = start + steps[step, 0] * size, start + steps[step, 1] * size
            shift = steps[step, 2]
            _add(words, target, source + shift, size - shift)
            _add(words, target + size - shift, source, shift)
