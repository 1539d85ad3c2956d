"""Four complex numbers as one vector, for the FFT and the channels, which the compiler would not
vectorise by itself. A processor with narrower registers uses several for one quad.
A quad has the precision of the array or the number that it comes from.

Each function's body says in NumPy what a kernel does in one or two vector instructions. Quads can
also be added and subtracted.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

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
        class Typing(AbstractTemplate):
            key = function

            def generic(self, given: tuple[Any, ...], _named: Any) -> Any:
                fits = len(given) == len(kinds) and all(map(isinstance, given, kinds))
                if not fits or any(getattr(g, "layout", "C") != "C" for g in given):
                    return None
                first, *others = {_number_of(g) for g in given if not isinstance(g, _INTEGER)}
                if (others and result is not _nothing) or first not in _COMPLEX.values():
                    return None
                return signature(result(first), *given)

        infer_global(function, numba.types.Function(Typing))

        @lower_builtin(function, *kinds)
        def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
            values = []
            for kind, value in zip(call.args, arguments, strict=True):
                if isinstance(kind, _ARRAY):
                    value = context.make_array(kind)(context, builder, value).data
                elif isinstance(kind, _INTEGER):
                    value = context.cast(builder, value, kind, numba.intp)
                values.append(value)
            made = generate(builder, *values)
            return context.get_dummy_value() if call.return_type is numba.void else made

        return function

    return teach


def _nothing(_number: Any) -> Any:
    return numba.void


def _address(builder: Any, data: Any, index: Any, parts: int) -> Any:
    vector = ir.VectorType(data.type.pointee.elements[0], parts)
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _taken(builder: Any, data: Any, index: Any, parts: int = 8) -> Any:
    return builder.load(_address(builder, data, index, parts), align=4)


def _put(builder: Any, data: Any, index: Any, vector: Any) -> None:
    """In the array's precision."""
    address = _address(builder, data, index, vector.type.count)
    if (wanted := address.type.pointee) != vector.type:
        narrows = wanted.element == ir.FloatType()
        vector = (builder.fptrunc if narrows else builder.fpext)(vector, wanted)
    builder.store(vector, address, align=4)


def _order(places: list[int]) -> Any:
    return ir.VectorType(_INDEX, len(places))(places)


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, _order(order))


def _filled(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, 8)(None)
    return _shuffled(builder, builder.insert_element(empty, value, _INDEX(0)), [0] * 8)


def _turned(builder: Any, quad: Any) -> Any:
    return builder.fmul(
        _shuffled(builder, quad, _SWAP),
        quad.type([-1.0, 1.0] * 4),
        flags=_FUSABLE,
    )


@_compiled_as(_QuadType, (_ARRAY, _INTEGER), _taken)
def load(array: Array, first: int) -> Quad:
    """Four numbers of a contiguous array, counted as if it were flat. A kernel checks no bounds."""
    return array.reshape(-1)[first : first + 4].copy()


@_compiled_as(_nothing, (_ARRAY, _INTEGER, _QuadType), _put)
def store(array: Array, first: int, quad: Quad) -> None:
    array.reshape(-1)[first : first + 4] = quad


def _moved(builder: Any, source: Any, start: Any, target: Any, at: Any) -> None:
    _put(builder, target, at, _taken(builder, source, start, 2))


@_compiled_as(_nothing, (_ARRAY, _INTEGER) * 2, _moved)
def move(source: Array, start: int, target: Array, at: int) -> None:
    """One number, with both its parts at once."""
    target.reshape(-1)[at] = source.reshape(-1)[start]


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


# A parted quad holds its four real parts first. Multiplying it by j moves no number within a
# register, which suits the FFT. To Python it is a quad like any other.


def _parted(builder: Any, data: Any, *indices: Any) -> Any:
    a, b, c, d = (_taken(builder, data, i, 2) for i in indices)
    halves = (builder.shuffle_vector(x, y, _order([0, 1, 2, 3])) for x, y in ((a, c), (b, d)))
    return builder.shuffle_vector(*halves, _order([0, 4, 2, 6, 1, 5, 3, 7]))


def _dealt(builder: Any, data: Any, *rest: Any) -> None:
    *indices, quad = rest
    for k, index in enumerate(indices):
        _put(builder, data, index, _shuffled(builder, quad, [k, k + 4]))


def _crossed(builder: Any, quad: Any) -> Any:
    return builder.shuffle_vector(quad, builder.fneg(quad), _order([12, 13, 14, 15, 0, 1, 2, 3]))


@_compiled_as(_QuadType, (_ARRAY, *[_INTEGER] * 4), _parted)
def parted(array: Array, a: int, b: int, c: int, d: int) -> Quad:
    """From four places of a flat array."""
    return array[[a, b, c, d]]


@_compiled_as(_nothing, (_ARRAY, *[_INTEGER] * 4, _QuadType), _dealt)
def deal(array: Array, a: int, b: int, c: int, d: int, quad: Quad) -> None:
    """The way back."""
    array[[a, b, c, d]] = quad


@_compiled_as(_QuadType, (_QuadType,), _crossed)
def crossed(quad: Quad) -> Quad:
    """A parted quad times j."""
    return 1j * quad


@inline
def times(quad: Quad, factor: complex) -> Quad:
    """Of a parted quad."""
    return partwise(quad, filled(factor.real)) + partwise(crossed(quad), filled(factor.imag))


_compiled_as(_QuadType, (_QuadType, _QuadType), lambda b, x, y: b.fadd(x, y, flags=_FUSABLE))(
    operator.add
)
_compiled_as(_QuadType, (_QuadType, _QuadType), lambda b, x, y: b.fsub(x, y, flags=_FUSABLE))(
    operator.sub
)


def aligned(count: int, dtype: Any = np.complex128) -> Array:
    """Zeros whose quads or lanes each lie within one cache line."""
    memory = np.zeros(count + 64, dtype)
    start = -memory.ctypes.data % 64 // memory.itemsize
    return memory[start : start + count]
