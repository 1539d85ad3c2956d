"""A vector of 32 integers of 16 bits for kernels, one lane for each parity check of a layer.

A processor with narrower registers uses several for one vector, and computes the same bits.
Sums wrap around, so the caller keeps them in range.
"""

import operator
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from linksim.arrays import Array

from ..vectors import vector_type

WIDTH = 32

Words: TypeAlias = Any  # exists only inside kernels; has +, -, ^ and >>

_WORD = ir.IntType(16)
_VECTOR = ir.VectorType(_WORD, WIDTH)
_MEMORY = numba.int16[::1]
_words = vector_type(
    "Words",
    _VECTOR,
    {operator.add: "add", operator.sub: "sub", operator.xor: "xor", operator.rshift: "ashr"},
)


def word_memory(count: int) -> Array:
    """Room for so many words, not cleared, which starts on a cache line."""
    memory = np.empty(count + WIDTH, np.int16)
    start = -memory.ctypes.data % (WIDTH * memory.itemsize) // memory.itemsize
    return memory[start : start + count]


def _address(context: Any, builder: Any, memory: Any, start: Any) -> Any:
    data = context.make_array(_MEMORY)(context, builder, memory).data
    return builder.bitcast(builder.gep(data, [start]), _VECTOR.as_pointer())


@intrinsic
def load(_context: Any, memory: Any, start: Any) -> Any:
    """The 32 words from any index on."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, *arguments), align=2)

    return _words(_MEMORY, numba.intp), generate


@intrinsic
def store(_context: Any, memory: Any, start: Any, value: Any) -> Any:
    """Writes the 32 words from any index on."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, *arguments[:2]), align=2)
        return context.get_dummy_value()

    return numba.void(_MEMORY, numba.intp, _words), generate


@intrinsic
def filled(_context: Any, value: Any) -> Any:
    """The same number in every lane."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        zeros = ir.Constant(_VECTOR, None)
        first = builder.insert_element(zeros, builder.trunc(arguments[0], _WORD), ir.IntType(32)(0))
        lanes = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
        return builder.shuffle_vector(first, zeros, lanes)

    return _words(numba.intp), generate


@intrinsic
def least(_context: Any, a: Any, b: Any) -> Any:
    """The smaller number in each lane."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.select(builder.icmp_signed("<", *arguments), *arguments)

    return _words(_words, _words), generate


@intrinsic
def greatest(_context: Any, a: Any, b: Any) -> Any:
    """The larger number in each lane."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.select(builder.icmp_signed(">", *arguments), *arguments)

    return _words(_words, _words), generate


@intrinsic
def any_negative(_context: Any, a: Any) -> Any:
    """Whether some lane is below zero."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        negative = builder.icmp_signed("<", arguments[0], ir.Constant(_VECTOR, None))
        mask = builder.bitcast(negative, ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return numba.boolean(_words), generate
