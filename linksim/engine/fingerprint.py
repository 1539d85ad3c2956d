"""A digest of all that Numba bakes into a compiled function.

Numba's own cache looks only at the file of the outermost function. It would miss a change in an
inlined `step`, in a helper that this calls, or in a constant that either reads.
"""

import hashlib
import types
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

_LIBRARIES = {"builtins", "cmath", "math", "numba", "numpy"}


def fingerprint(function: Callable[..., Any]) -> str:
    digest = hashlib.sha256()
    for part in _parts(function, (), set()):
        digest.update(part)
    return digest.hexdigest()


def _parts(value: Any, attributes: tuple[str, ...], seen: set[int]) -> Iterator[bytes]:
    value = getattr(value, "py_func", value)
    if isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape)).encode() + value.tobytes()
    elif isinstance(value, tuple):
        yield b"tuple %d" % len(value)
        for entry in value:
            yield from _parts(entry, attributes, seen)
    elif not isinstance(value, types.FunctionType | types.ModuleType):
        yield repr(value).encode()
    elif id(value) not in seen:
        seen = seen | {id(value)}
        yield value.__name__.encode()
        if isinstance(value, types.FunctionType):
            yield from _function_parts(value, seen)
        elif value.__name__.partition(".")[0] not in _LIBRARIES:
            for name in attributes:
                yield from _parts(vars(value).get(name), attributes, seen)


def _function_parts(function: types.FunctionType, seen: set[int]) -> Iterator[bytes]:
    body, names = _code_parts(function.__code__)
    yield body
    cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
    read = tuple(function.__globals__.get(name) for name in names)
    yield from _parts((function.__defaults__, cells, read), names, seen)


@lru_cache(maxsize=1024)
def _code_parts(code: types.CodeType) -> tuple[bytes, tuple[str, ...]]:
    body, names = code.co_code + repr(code.co_names).encode(), code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            inner_body, inner_names = _code_parts(constant)
            body, names = body + inner_body, names + inner_names
        else:
            body += repr(constant).encode()
    return body, names
