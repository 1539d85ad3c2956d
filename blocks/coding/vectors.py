"""Teaches Numba a vector type that stays in registers, with its arithmetic."""

from collections.abc import Callable, Mapping
from typing import Any

import numba
from numba.extending import lower_builtin, models, register_model, type_callable

_LAYOUTS: dict[str, Any] = {}


class _VectorType(numba.types.Type):
    pass


@register_model(_VectorType)
def _model(manager: Any, kind: _VectorType) -> Any:
    return models.PrimitiveModel(manager, kind, _LAYOUTS[kind.name])


def vector_type(name: str, layout: Any, instructions: Mapping[Callable[..., Any], str]) -> Any:
    """`layout` is its LLVM type, and `instructions` gives LLVM's name for each binary operator."""
    _LAYOUTS[name] = layout
    kind = _VectorType(name=name)
    for operation, instruction in instructions.items():
        _define(kind, operation, instruction)
    return kind


def _define(kind: _VectorType, operation: Callable[..., Any], instruction: str) -> None:
    @type_callable(operation)
    def infer(_context: Any) -> Any:
        return lambda a, b: kind if a == b == kind else None

    @lower_builtin(operation, kind, kind)
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments)
