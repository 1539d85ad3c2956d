"""Calls compiled kernels from compiled code, by their addresses.

So one loop serves every graph, and each kernel is compiled once, whatever stands beside it. A
kernel's arguments lie in memory as Numba lays out a tuple of them, in words of 64 bits.
"""

import math
from typing import Any

import numba
from numba.core import cgutils
from numba.extending import intrinsic

from linksim.engine.jit import is_taken
from linksim.engine.lanes import LANES

# Numba's array is these words, then its shape and its strides: two owners, which stay empty here,
# the count of its entries, their size, and their address.
COUNT, ADDRESS, SHAPE = 2, 4, 5

_addresses: dict[tuple[Any, ...], int] = {}


def address_of(kernel: Any, kinds: tuple[Any, ...]) -> int:
    """Compiles it for arguments that are `int`, `float`, a count of whole numbers in a tuple, or
    an array's (dtype, axes, layout)."""
    if (kernel, kinds) not in _addresses:
        signature = (numba.types.CPointer(numba.types.Tuple(list(map(_numba_type, kinds)))),)
        kernel.compile(signature)
        compiled = kernel.overloads[signature]
        name = compiled.fndesc.llvm_func_name
        _addresses[kernel, kinds] = compiled.library.get_pointer_to_function(name)
    return _addresses[kernel, kinds]


def addresses_of(kernels: list[tuple[Any, tuple[Any, ...]]]) -> list[int]:
    # Workers share the compiling, if each first takes those kernels that no other is at.
    for kernel, kinds in kernels:
        if (kernel, kinds) not in _addresses and not is_taken(kernel):
            address_of(kernel, kinds)
    return [address_of(kernel, kinds) for kernel, kinds in kernels]


def _numba_type(kind: Any) -> Any:
    if isinstance(kind, tuple):
        return numba.types.Array(numba.from_dtype(kind[0]), *kind[1:])
    return {int: numba.int64, float: numba.float64}.get(kind) or numba.types.UniTuple(
        numba.int64, kind
    )


def array_words(size: int, shape: tuple[int, ...], lane_step: int | None) -> tuple[int, ...]:
    """With a step, the lanes are its first axis."""
    strides = [size * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    axes = (*shape, *strides) if lane_step is None else (LANES, *shape, lane_step, *strides)
    return 0, 0, math.prod(shape), size, 0, *axes


@intrinsic
def call_at(_context: Any, address: Any, words: Any, first: Any) -> Any:
    """An exception passes on to the caller, as from any compiled function."""

    def generate(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        kinds, convention = (numba.types.voidptr,), context.call_conv
        kind = convention.get_function_type(numba.types.none, kinds).as_pointer()
        start = builder.gep(context.make_array(words)(context, builder, given[1]).data, [given[2]])
        pointer = builder.bitcast(start, cgutils.voidptr_t)
        status, _ = convention.call_function(
            builder, builder.inttoptr(given[0], kind), numba.types.none, kinds, [pointer]
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return numba.void(numba.int64, words, numba.int64), generate
