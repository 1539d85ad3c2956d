"""Four complex numbers as one vector, for the FFT and the filters that the compiler would not
vectorise by itself. A processor with narrower registers uses several for one quad.
A quad has the precision of the array or the number that it comes from.

Each function here is plain NumPy when Python calls it, as it does in an uncompiled `step`, and
one or two vector instructions in a kernel. Quads can also be added and subtracted.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core.codegen import get_host_cpu_features
from numba.extending import lower_builtin, models, register_model, type_callable

from linksim.arrays import Array
from linksim.engine.jit import inline

Quad: TypeAlias = Any
Function = TypeVar("Function", bound=Callable[..., Any])

_INDEX = ir.IntType(32)
_SWAP = [1, 0, 3, 2, 5, 4, 7, 6]
_FUSABLE = ("contract",)


class _QuadType(numba.types.Type):
    def __init__(self, number: Any) -> None:
        self.number = number
        super().__init__(name=f"Quad({number})")


@register_model(_QuadType)
def _model(manager: Any, kind: _QuadType) -> Any:
    part = manager.lookup(kind.number.underlying_float).get_value_type()
    return models.PrimitiveModel(manager, kind, ir.VectorType(part, 8))


_ARRAY, _INTEGER = numba.types.Array, numba.types.Integer
_COMPLEX = {numba.float32: numba.complex64, numba.float64: numba.complex128}


def _number_of(kind: Any) -> Any:
    """The complex type that goes with an array, a quad or a real number."""
    return _COMPLEX.get(kind) or getattr(kind, "dtype", None) or kind.number


def _compiled_as(
    result: Callable[[Any], Any], kinds: tuple[type, ...], generate: Callable[..., Any]
) -> Callable[[Function], Function]:
    """Tells Numba to emit `generate(builder, *arguments)` for a call, whose type is the `result`
    of their complex type. An array comes as the address of its quads, an integer as an index."""

    def teach(function: Function) -> Function:
        def typer(*given: Any) -> Any:
            fits = all(isinstance(g, kind) for g, kind in zip(given, kinds, strict=False))
            if not fits or any(getattr(g, "layout", "C") != "C" for g in given):
                return None
            first, *others = {_number_of(g) for g in given if not isinstance(g, _INTEGER)}
            return None if others or first not in _COMPLEX.values() else result(first)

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
            return context.get_dummy_value() if signature.return_type is numba.void else made

        return function

    return teach


def _address(builder: Any, data: Any, index: Any) -> Any:
    vector = ir.VectorType(data.type.pointee.elements[0], 8)
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, 8), order))


def _filled(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, 8)(None)
    return _shuffled(builder, builder.insert_element(empty, value, _INDEX(0)), [0] * 8)


def _turned(builder: Any, quad: Any) -> Any:
    return builder.fmul(
        _shuffled(builder, quad, _SWAP),
        quad.type([-1.0, 1.0] * 4),
        flags=_FUSABLE,
    )


def _total(builder: Any, quad: Any) -> Any:
    quad = builder.fadd(quad, _shuffled(builder, quad, [4, 5, 6, 7] * 2))
    quad = builder.fadd(quad, _shuffled(builder, quad, [2, 3] * 4))
    number = ir.LiteralStructType([quad.type.element] * 2)(None)
    for part in range(2):
        number = builder.insert_value(number, builder.extract_element(quad, _INDEX(part)), part)
    return number


@_compiled_as(
    _QuadType, (_ARRAY, _INTEGER), lambda b, data, i: b.load(_address(b, data, i), align=4)
)
def load(array: Array, first: int) -> Quad:
    """Four numbers of a contiguous array, counted as if it were flat. A kernel checks no bounds."""
    return array.reshape(-1)[first : first + 4].copy()


@_compiled_as(
    lambda _number: numba.void,
    (_ARRAY, _INTEGER, _QuadType),
    lambda b, data, i, q: b.store(q, _address(b, data, i), align=4),
)
def store(array: Array, first: int, quad: Quad) -> None:
    array.reshape(-1)[first : first + 4] = quad


@_compiled_as(_QuadType, (numba.types.Float,), _filled)
def filled(value: float) -> Quad:
    """The same value in all real and imaginary parts."""
    return np.full(4, complex(value, value))


@_compiled_as(_QuadType, (_QuadType, _QuadType), lambda b, x, y: b.fmul(x, y, flags=_FUSABLE))
def partwise(first: Quad, second: Quad) -> Quad:
    """Real parts times real parts, and imaginary times imaginary."""
    return first.real * second.real + 1j * (first.imag * second.imag)


@_compiled_as(_QuadType, (_QuadType,), _turned)
def turned(quad: Quad) -> Quad:
    """Times j."""
    return 1j * quad


@_compiled_as(lambda number: number, (_QuadType,), _total)
def total(quad: Quad) -> complex:
    return quad.sum()


@_compiled_as(_QuadType, (_QuadType,), lambda b, quad: _shuffled(b, quad, _SWAP))
def _swapped(quad: Quad) -> Quad:
    return 1j * quad.conj()


@inline
def times(quad: Quad, factor: complex) -> Quad:
    across = turned(filled(factor.imag))  # a loop with one factor works this out once
    return partwise(quad, filled(factor.real)) + partwise(_swapped(quad), across)


_compiled_as(_QuadType, (_QuadType, _QuadType), lambda b, x, y: b.fadd(x, y, flags=_FUSABLE))(
    operator.add
)
_compiled_as(_QuadType, (_QuadType, _QuadType), lambda b, x, y: b.fsub(x, y, flags=_FUSABLE))(
    operator.sub
)


def _has_wide_registers() -> bool:
    features = numba.config.CPU_FEATURES
    return "+avx512f" in (get_host_cpu_features() if features is None else features)


# A register holds a quad of doubles, and there are 32 of them. Elsewhere a kernel that keeps more
# than four such quads at hand has to put some aside in memory.
WIDE_REGISTERS = _has_wide_registers()


def aligned(count: int, dtype: Any = np.complex128) -> Array:
    """Complex zeros whose quads each lie within one cache line."""
    memory = np.zeros(count + 8, dtype)
    start = -memory.ctypes.data % 64 // memory.itemsize
    return memory[start : start + count]
