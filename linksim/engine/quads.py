"""Four complex numbers as one vector, for the FFT and the filters that the compiler would not
vectorise by itself. A processor with narrower registers uses several for one quad.

Each function here is plain NumPy when Python calls it, as it does in an uncompiled `step`, and
one or two vector instructions in a kernel. Quads can also be added and subtracted.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.extending import lower_builtin, models, register_model, type_callable

from linksim.arrays import Array
from linksim.engine.jit import inline

Quad: TypeAlias = Any
Function = TypeVar("Function", bound=Callable[..., Any])

_VECTOR = ir.VectorType(ir.DoubleType(), 8)
_INDEX = ir.IntType(32)
_FUSABLE = ("contract",)


class _QuadType(numba.types.Type):
    def __init__(self) -> None:
        super().__init__(name="Quad")


_quad = _QuadType()
register_model(_QuadType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
_ARRAY, _INTEGER = numba.types.Array, numba.types.Integer


def _compiled_as(
    result: Any, kinds: tuple[type, ...], generate: Callable[..., Any]
) -> Callable[[Function], Function]:
    """Tells Numba to emit `generate(builder, *arguments)` for a call. An array comes as the address
    of its quads, and an integer as an index."""

    def teach(function: Function) -> Function:
        def typer(*given: Any) -> Any:
            fits = all(isinstance(g, kind) for g, kind in zip(given, kinds, strict=False))
            arrays = (g for g in given if isinstance(g, _ARRAY))
            contiguous = all(g.layout == "C" and g.dtype == numba.complex128 for g in arrays)
            return result if fits and contiguous and len(given) == len(kinds) else None

        by_count = (lambda a: typer(a), lambda a, b: typer(a, b), lambda a, b, c: typer(a, b, c))
        type_callable(function)(lambda _context: by_count[len(kinds) - 1])

        @lower_builtin(function, *kinds)
        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = []
            for kind, value in zip(signature.args, arguments, strict=True):
                if isinstance(kind, _ARRAY):
                    value = context.make_array(kind)(context, builder, value).data
                elif isinstance(kind, _INTEGER):
                    value = context.cast(builder, value, kind, numba.intp)
                values.append(value)
            made = generate(builder, *values)
            return context.get_dummy_value() if result is numba.void else made

        return function

    return teach


def _address(builder: Any, data: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, 8), order))


def _filled(builder: Any, value: Any) -> Any:
    return _shuffled(builder, builder.insert_element(_VECTOR(None), value, _INDEX(0)), [0] * 8)


def _turned(builder: Any, quad: Any) -> Any:
    return builder.fmul(
        _shuffled(builder, quad, [1, 0, 3, 2, 5, 4, 7, 6]), _VECTOR([-1.0, 1.0] * 4), flags=_FUSABLE
    )


def _total(builder: Any, quad: Any) -> Any:
    quad = builder.fadd(quad, _shuffled(builder, quad, [4, 5, 6, 7] * 2))
    quad = builder.fadd(quad, _shuffled(builder, quad, [2, 3] * 4))
    number = ir.LiteralStructType([ir.DoubleType()] * 2)(None)
    for part in range(2):
        number = builder.insert_value(number, builder.extract_element(quad, _INDEX(part)), part)
    return number


@_compiled_as(_quad, (_ARRAY, _INTEGER), lambda b, data, i: b.load(_address(b, data, i), align=8))
def load(array: Array, first: int) -> Quad:
    """Four numbers of a contiguous array, counted as if it were flat. A kernel checks no bounds."""
    return array.reshape(-1)[first : first + 4].copy()


@_compiled_as(
    numba.void,
    (_ARRAY, _INTEGER, _QuadType),
    lambda b, data, i, q: b.store(q, _address(b, data, i), align=8),
)
def store(array: Array, first: int, quad: Quad) -> None:
    array.reshape(-1)[first : first + 4] = quad


@_compiled_as(_quad, (numba.types.Float,), _filled)
def filled(value: float) -> Quad:
    """The same value in all real and imaginary parts."""
    return np.full(4, complex(value, value))


@_compiled_as(_quad, (_QuadType, _QuadType), lambda b, x, y: b.fmul(x, y, flags=_FUSABLE))
def partwise(first: Quad, second: Quad) -> Quad:
    """Real parts times real parts, and imaginary times imaginary."""
    return first.real * second.real + 1j * (first.imag * second.imag)


@_compiled_as(_quad, (_QuadType,), _turned)
def turned(quad: Quad) -> Quad:
    """Times j."""
    return 1j * quad


@_compiled_as(numba.complex128, (_QuadType,), _total)
def total(quad: Quad) -> complex:
    return quad.sum()


@inline
def times(quad: Quad, factor: complex) -> Quad:
    return partwise(quad, filled(factor.real)) + partwise(turned(quad), filled(factor.imag))


_compiled_as(_quad, (_QuadType, _QuadType), lambda b, x, y: b.fadd(x, y, flags=_FUSABLE))(
    operator.add
)
_compiled_as(_quad, (_QuadType, _QuadType), lambda b, x, y: b.fsub(x, y, flags=_FUSABLE))(
    operator.sub
)


def aligned(count: int) -> Array:
    """Complex zeros whose quads each lie within one cache line."""
    memory = np.zeros(count + 4, np.complex128)
    start = -memory.ctypes.data % 64 // memory.itemsize
    return memory[start : start + count]
