"""Numba compilation, cached on disk in the user's cache folder."""

import contextlib
import gc
import hashlib
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numba
from numba.extending import intrinsic, register_jitable

from linksim.engine.interrupts import interruptible
from linksim.engine.kernel_cache import CheckedFiles, cache_folder, has_holder, has_kernels, in_turn

Function = TypeVar("Function", bound=Callable[..., Any])
Call: TypeAlias = Any
"""The one argument of a kernel that a `Tape` calls: `call[0]` is the tuple of all its arguments."""

# Enough to vectorise sums. Only for our own code: it moves roundings, and makes `isfinite` true.
FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}


@dataclass
class Compiling:
    """What this process knows of its wait for kernels."""

    from_nothing: bool
    """Whether the cache was empty when it started."""
    seconds: float = 0.0

    @contextlib.contextmanager
    def timed(self) -> Iterator[None]:
        before, started = self.seconds, time.perf_counter()
        try:
            yield
        finally:
            self.seconds = before + time.perf_counter() - started


compiling = Compiling(from_nothing=not has_kernels())


def _helpers_digest(function: Callable[..., Any]) -> str:
    """Of the files whose functions a kernel may inline. Numba watches only the kernel's own."""
    helpers = (value for value in function.__globals__.values() if not isinstance(value, type))
    homes = {str(getattr(value, "__module__", "")) for value in helpers if callable(value)}
    ours = sorted(name for name in homes - {function.__module__} if name.startswith("linksim."))
    return hashlib.sha256(b"".join(map(_source_of, ours))).hexdigest()[:12]


@cache
def _source_of(module: str) -> bytes:
    return Path(sys.modules[module].__file__ or "").read_bytes()


def _name(function: Callable[..., Any]) -> str:
    return f"{function.__module__}.{function.__name__}"


def is_taken(kernel: Any) -> bool:
    """Whether another process is compiling it."""
    return has_holder(_name(kernel.py_func))


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """The compiler makes so many objects that looking for garbage takes a tenth of its time."""
    collects = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collects:
            gc.enable()


def _cached(function: Function, **options: Any) -> Function:
    # Numba reads its cache folder from a global, once, when a function is decorated.
    before, numba.config.CACHE_DIR = (
        numba.config.CACHE_DIR,
        str(cache_folder() / "kernels" / _helpers_digest(function)),
    )
    try:
        dispatcher = numba.njit(cache=True, error_model="numpy", **options)(function)
    finally:
        numba.config.CACHE_DIR = before
    dispatcher._cache._cache_file = CheckedFiles(dispatcher._cache._cache_file)
    unlocked = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        with compiling.timed(), in_turn(_name(function)), interruptible(), _without_collecting():
            return unlocked(signature)

    dispatcher.compile = compile_once
    return dispatcher


def kernel(function: Function) -> Function:
    """Compiles a function on its first call, and keeps the machine code for later runs."""
    return _cached(function, fastmath=FAST_MATH)


def exact_kernel(function: Function) -> Function:
    """Like `kernel`, but rounds as written, so that every processor gives the same bits."""
    return _cached(function)


def lean_kernel(function: Function, exact: bool = False) -> Function:
    """For a kernel that makes no array but by `on_stack`. It needs no counts of references, and so
    compiles in about two thirds of the time."""
    return _cached(function, fastmath=not exact and FAST_MATH, _nrt=False)


def inline(function: Function) -> Function:
    """Lets kernels and `step` functions call a helper. From Python it stays plain Python."""
    return register_jitable(forceinline=True, error_model="numpy")(function)


@intrinsic
def wide_vectors(_context: Any) -> Any:
    """Called in a kernel, lets it use 512-bit vectors, which LLVM avoids unless it is asked."""

    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        # llvmlite's own `add` knows only the attributes that have no value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return numba.void(), generate
