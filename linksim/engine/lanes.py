"""One number of each of four drops as one vector, since a loop has nothing else to do at once.

A `step` under `in_lanes` is written for one drop, and Python runs it so. In a kernel its samples
and its state are `Lanes`, with the arithmetic that this module teaches Numba. No lane's result
depends on another's.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_cast,
    lower_getattr,
    models,
    overload,
    register_model,
)

from linksim.engine.jit import inline

Function = TypeVar("Function", bound=Callable[..., Any])

LANES = 4
_REALS, _FLAGS = (ir.VectorType(kind, LANES) for kind in (ir.DoubleType(), ir.IntType(64)))
_NUMBERS = (numba.boolean, numba.float64, numba.complex128)
# Numba adds its own flags only where there are none, and those would let sums be reordered.
_FUSABLE = ("contract",)


def in_lanes(step: Function) -> Function:
    """Marks a built-in block's `step` as fit to run for several drops at once.

    It may branch and index only by its parameters and its `int` state, which must be the same in
    all drops. For the rest it has `where` and `anywhere`. Any other step runs drop after drop.
    """
    step.in_lanes = True  # type: ignore[attr-defined]
    return step


def where(condition: Any, then: Any, otherwise: Any) -> Any:
    return then if condition else otherwise


def anywhere(condition: Any) -> bool:
    """Whether it holds in any of the drops at work: for skipping what is seldom needed."""
    return bool(condition)


@inline
def squared(x: Any) -> Any:
    """|x|²."""
    return x.real * x.real + x.imag * x.imag


class Lanes(numba.types.Type):
    """Of truth values, real numbers or complex ones. A plain number stands for all lanes."""

    def __init__(self, number: Any) -> None:
        self.number, self.bitwidth = number, LANES * (128 if number == numba.complex128 else 64)
        super().__init__(name=f"Lanes({number})")

    def unify(self, _context: Any, other: Any) -> Any:
        return _widest([self, other])

    def can_convert_from(self, _context: Any, other: Any) -> Any:
        return Conversion.safe if _widest([self, other]) == self else None


FLAGS, REAL, COMPLEX = map(Lanes, _NUMBERS)


@register_model(Lanes)
def _model(manager: Any, kind: Lanes) -> Any:
    held = {FLAGS: _FLAGS, REAL: _REALS, COMPLEX: ir.LiteralStructType([_REALS, _REALS])}
    return models.PrimitiveModel(manager, kind, held[kind])


def lanes_of(kind: Any) -> Lanes | None:
    """The lanes that hold numbers of that type."""
    if isinstance(kind, numba.types.Boolean):
        return FLAGS
    if isinstance(kind, numba.types.Number):
        return COMPLEX if isinstance(kind, numba.types.Complex) else REAL
    return kind if isinstance(kind, Lanes) else None


def _widest(kinds: Sequence[Any]) -> Lanes | None:
    found = set(map(lanes_of, kinds))
    if len(found) == 1:
        return found.pop()
    return COMPLEX if found == {REAL, COMPLEX} else None


def parts(builder: Any, value: Any) -> list[Any]:
    """The real and any imaginary part, of a number or of lanes."""
    if isinstance(value.type, ir.LiteralStructType):
        return [builder.extract_value(value, k) for k in range(2)]
    return [value]


def joined(builder: Any, parts: Sequence[Any]) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)


def from_numbers(builder: Any, numbers: Sequence[Any]) -> Any:
    """Lanes from one number for each."""
    vectors = []
    for values in zip(*(parts(builder, number) for number in numbers), strict=True):
        vector = ir.VectorType(values[0].type, LANES)(None)
        for lane, value in enumerate(values):
            vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
        vectors.append(vector if vector.type == _REALS else builder.sext(vector, _FLAGS))
    return joined(builder, vectors)


def number_in(builder: Any, lanes: Any, lane: Any) -> Any:
    if lanes.type == _FLAGS:
        return builder.extract_element(_holds(builder, lanes), lane)
    return joined(builder, [builder.extract_element(part, lane) for part in parts(builder, lanes)])


@lower_cast(numba.types.Number, Lanes)
@lower_cast(numba.types.Boolean, Lanes)
def _spread(context: Any, builder: Any, given: Any, wanted: Lanes, value: Any) -> Any:
    return from_numbers(builder, [context.cast(builder, value, given, wanted.number)] * LANES)


@lower_cast(Lanes, Lanes)
def _widened(_context: Any, builder: Any, _given: Any, _wanted: Any, value: Any) -> Any:
    return joined(builder, [value, _REALS(None)])


@infer_getattr
class _Attributes(AttributeTemplate):
    key = Lanes

    def generic_resolve(self, kind: Lanes, name: str) -> Any:
        return REAL if kind == COMPLEX and name in ("real", "imag") else None


lower_getattr(Lanes, "real")(lambda _context, builder, _kind, x: parts(builder, x)[0])
lower_getattr(Lanes, "imag")(lambda _context, builder, _kind, x: parts(builder, x)[1])


def _teach(
    functions: Sequence[Any], count: int, result: Callable[..., Any], generate: Callable[..., Any]
) -> None:
    """Has Numba emit `generate(builder, *arguments)` for a call with lanes among its arguments.
    `result` gives its type from theirs, or None if they do not fit."""

    class Typing(AbstractTemplate):
        def generic(self, given: Sequence[Any], _named: Any) -> Any:
            if len(given) != count or not any(isinstance(kind, Lanes) for kind in given):
                return None
            kinds = list(map(lanes_of, given))
            made = all(kinds) and result(*kinds)
            return numba.core.typing.signature(made, *kinds) if made else None

    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return generate(builder, *values)

    for function in functions:
        infer_global(function)(Typing)
        lower_builtin(function, *[Lanes] * count)(lower)


def _of(taken: Lanes, made: Any) -> Callable[..., Any]:
    return lambda *kinds: made if set(kinds) == {taken} else None


def _arithmetic(*kinds: Lanes) -> Any:
    return None if FLAGS in kinds else _widest(kinds)


def _partwise(builder: Any, operation: Callable[..., Any], x: Any, y: Any) -> Any:
    xs, ys = parts(builder, x), parts(builder, y)
    zero = [_REALS(None)] * abs(len(xs) - len(ys))
    return joined(builder, list(map(operation, xs + zero, ys + zero)))


def _sum(builder: Any, x: Any, y: Any) -> Any:
    return _partwise(builder, lambda a, b: builder.fadd(a, b, flags=_FUSABLE), x, y)


def _difference(builder: Any, x: Any, y: Any) -> Any:
    return _partwise(builder, lambda a, b: builder.fsub(a, b, flags=_FUSABLE), x, y)


def _product(builder: Any, x: Any, y: Any) -> Any:
    terms = [
        builder.fmul(a, b, flags=_FUSABLE) for a in parts(builder, x) for b in parts(builder, y)
    ]
    if len(terms) == 4:
        terms = [_difference(builder, terms[0], terms[3]), _sum(builder, terms[1], terms[2])]
    return joined(builder, terms)


def _holds(builder: Any, flags: Any) -> Any:
    return builder.icmp_signed("<", flags, _FLAGS(None))


def _chosen(builder: Any, flags: Any, x: Any, y: Any) -> Any:
    return _partwise(builder, lambda a, b: builder.select(_holds(builder, flags), a, b), x, y)


def _any(builder: Any, flags: Any) -> Any:
    bits = builder.bitcast(_holds(builder, flags), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _compared(sign: str) -> Callable[..., Any]:
    return lambda builder, x, y: builder.sext(builder.fcmp_ordered(sign, x, y), _FLAGS)


def _extreme(sign: str) -> Callable[..., Any]:
    """Like Python's, it keeps the first where either is NaN."""
    return lambda builder, x, y: builder.select(builder.fcmp_ordered(sign, y, x), y, x)


def _instruction(name: str) -> Callable[..., Any]:
    def generate(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(_REALS, [_REALS] * len(values))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, values)

    return generate


_real, _flags = _of(REAL, REAL), _of(FLAGS, FLAGS)
_teach([operator.add, operator.iadd], 2, _arithmetic, _sum)
_teach([operator.sub, operator.isub], 2, _arithmetic, _difference)
_teach([operator.mul, operator.imul], 2, _arithmetic, _product)
_teach([operator.truediv], 2, _real, lambda b, x, y: b.fdiv(x, y, flags=_FUSABLE))
_teach([operator.neg], 1, _real, lambda b, x: b.fneg(x))
_teach([operator.pow], 2, _real, _instruction("pow"))
_teach([operator.and_], 2, _flags, lambda b, x, y: b.and_(x, y))
_teach([operator.or_, operator.ior], 2, _flags, lambda b, x, y: b.or_(x, y))
_teach([operator.gt], 2, _of(REAL, FLAGS), _compared(">"))
_teach([complex], 2, _of(REAL, COMPLEX), lambda b, x, y: joined(b, [x, y]))
_teach([min], 2, _real, _extreme("<"))
_teach([max], 2, _real, _extreme(">"))
_teach([abs], 1, _real, _instruction("fabs"))
_teach([math.sqrt], 1, _real, _instruction("sqrt"))
_teach([math.copysign], 2, _real, _instruction("copysign"))
_teach([np.floor], 1, _real, _instruction("floor"))
_teach([np.rint], 1, _real, _instruction("rint"))
_teach([where], 3, lambda flags, *kinds: flags == FLAGS and _widest(kinds), _chosen)
_teach([anywhere], 1, _of(FLAGS, numba.boolean), _any)


# A user's block may inherit such a step, and then runs it for one drop.
@overload(where)
def _where(condition: Any, then: Any, otherwise: Any) -> Any:
    plain = not any(isinstance(kind, Lanes) for kind in (condition, then, otherwise))
    return where if plain else None


@overload(anywhere)
def _anywhere(condition: Any) -> Any:
    return None if isinstance(condition, Lanes) else anywhere
