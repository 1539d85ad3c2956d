"""A vector of 16 single-precision numbers for kernels, one lane for each code block.

A trellis is a recursion, which no compiler vectorises, and a loop over the blocks inside it
would keep the states in memory. With this type they stay in registers. A processor with
narrower registers uses several for one vector, and computes the same bits.
"""

import operator
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from linksim.arrays import Array
from linksim.engine.jit import inline, kernel

from .vectors import vector_type

LANES = 16

Lanes: TypeAlias = Any  # exists only inside kernels; has +, - and *

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_ROWS = numba.float32[:, ::1]
_lanes = vector_type(
    "Lanes", _VECTOR, {operator.add: "fadd", operator.sub: "fsub", operator.mul: "fmul"}
)


def lane_rows(count: int) -> Array:
    """Zeros with the axes (row, lane), placed so that each row is one cache line."""
    memory = np.zeros((count + 1) * LANES, np.float32)
    start = -memory.ctypes.data % (LANES * memory.itemsize) // memory.itemsize
    return memory[start : start + count * LANES].reshape(count, LANES)


@kernel
def spread(blocks: Array, rows: Array) -> None:
    """Copies up to 16 blocks, (block, value), into the first lanes of `rows`."""
    for row in range(blocks.shape[1]):
        for lane in range(len(blocks)):
            rows[row, lane] = blocks[lane, row]


def _address(context: Any, builder: Any, rows: Any, row: Any) -> Any:
    data = context.make_array(_ROWS)(context, builder, rows).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


@intrinsic
def load(_context: Any, rows: Any, row: Any) -> Any:
    """One row of an array from `lane_rows`."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, *arguments), align=4)

    return _lanes(_ROWS, numba.intp), generate


@intrinsic
def store(_context: Any, rows: Any, row: Any, value: Any) -> Any:
    """Writes one row of an array from `lane_rows`."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, *arguments[:2]), align=4)
        return context.get_dummy_value()

    return numba.void(_ROWS, numba.intp, _lanes), generate


@intrinsic
def filled(_context: Any, value: Any) -> Any:
    """The same number in every lane."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        vector = ir.Constant(_VECTOR, None)
        for lane in range(LANES):
            vector = builder.insert_element(vector, arguments[0], ir.IntType(32)(lane))
        return vector

    return _lanes(numba.float32), generate


@intrinsic
def least(_context: Any, a: Any, b: Any) -> Any:
    """The smaller number in each lane."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments), *arguments)

    return _lanes(_lanes, _lanes), generate


@intrinsic
def greatest(_context: Any, a: Any, b: Any) -> Any:
    """The larger number in each lane."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)

    return _lanes(_lanes, _lanes), generate


@intrinsic
def at_most(_context: Any, a: Any, b: Any) -> Any:
    """A word whose bit i says whether a ≤ b in lane i."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(builder.fcmp_ordered("<=", *arguments), ir.IntType(LANES))

    return numba.uint16(_lanes, _lanes), generate


@inline
def bit_costs(llr: Lanes) -> tuple[Lanes, Lanes]:
    """What a path pays for a 0 and for a 1: nothing if it agrees with the LLR, else |LLR|.

    So a likely path never adds up large numbers, and a huge LLR cannot round its neighbours away.
    """
    one = greatest(llr, filled(0.0))
    return one - llr, one
