"""Follows a plug-in to all the code, values and files that it refers to."""

import ast
import contextlib
import dis
import hashlib
import importlib
import importlib.util
import os
import re
import sys
import types
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pydantic
from pydantic.fields import FieldInfo

from linksim.engine.bytecode import cell_values, python_function
from linksim.runner.user_modules import is_file, is_installed, is_users

_ADDS = ("add", "append", "extend", "setdefault", "update")
_LONGEST_PATH = 1024
_DEEPEST = 40


class CodeWalk:
    """Functions and classes are digested one by one, so that a message can name the edited one."""

    def __init__(self, entry: Any) -> None:
        self.parts: dict[str, str] = {}
        """A digest under the name of each function, class and outside value."""
        self.files: set[Path] = set()
        """The modules' own files, and those that a string or a path in the code names."""
        self.code_files: set[str] = set()
        """As frames show them."""
        self.modules: set[str] = set()
        """The names of those that are followed."""
        self.module_values: set[str] = set()
        """Those of `parts` that are such a module, or an object of a class from one."""
        self._home = str(getattr(entry, "__module__", ""))
        file = getattr(sys.modules.get(self._home), "__file__", None)
        self._folder = Path(file).resolve().parent if file else None
        self._queue: list[Any] = []
        self._known: dict[tuple[int, tuple[str, ...]], tuple[Any, str]] = {}
        self._words: set[str] = set()
        self._note("itself", entry)
        for each in self._queue:
            self._visit(each)
        folders = {Path(), *(Path(file).parent for file in self.code_files)}
        named = (folder / word for word in self._words for folder in folders)
        self.files |= {path.resolve() for path in named if is_file(path)}

    def _is_followed(self, module: str) -> bool:
        """An installed plug-in's own package is, like a user's loose files."""
        return is_users(module) or module.partition(".")[0] == self._home.partition(".")[0]

    def _note(self, name: str, value: Any, attributes: tuple[str, ...] = ()) -> None:
        digest = self._digest(value, attributes, ())
        self.parts[name] = _hashed(self.parts.get(name, ""), digest)
        module = value.__name__ if isinstance(value, types.ModuleType) else type(value).__module__
        if module != self._home and self._is_followed(module):
            self.module_values.add(name)

    def _visit(self, value: Any) -> None:
        self._add_module(str(value.__module__))
        if isinstance(value, type):
            members = {k: v for k, v in vars(value).items() if _is_written_by_hand(k, v)}
            if issubclass(value, pydantic.BaseModel):
                members |= value.model_fields
            self._note(value.__qualname__, (value.__bases__, members))
            return
        code = value.__code__
        self.code_files.add(code.co_filename)
        self._note(value.__qualname__, (code, value.__defaults__, value.__kwdefaults__))
        steps = [step for inner in _codes(code) for step in dis.get_instructions(inner)]
        names = tuple(dict.fromkeys(s.argval for s in steps if isinstance(s.argval, str)))
        loaded = (s.argval for s in steps if s.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
        outside = {name: value.__globals__[name] for name in loaded if name in value.__globals__}
        outside |= dict(zip(code.co_freevars, cell_values(value), strict=True))
        for name in (step.argval for step in steps if step.opname == "IMPORT_NAME"):
            if module := self._imported(name):
                outside[name] = module
        # What the function fills itself is a cache or a log, and differs from run to run.
        for name in sorted(
            outside.keys() - set(_filled(steps, outside)) - {"__file__", "__name__"}
        ):
            self._note(name, outside[name], names)

    def _imported(self, name: str) -> types.ModuleType | None:
        """A user's module that is imported within a function may not be there yet."""
        with contextlib.suppress(Exception):
            top = name.partition(".")[0]
            spec = None if top in sys.modules else importlib.util.find_spec(top)
            if (spec and not is_installed(str(spec.origin))) or (
                not spec and self._is_followed(top)
            ):
                return importlib.import_module(name)
        return None

    def _add_module(self, name: str) -> None:
        """Its file and those that it imports count whole, as a plug-in's file does.

        Not so a script or module that defines the plug-in: it may hold the study's settings too.
        """
        module = sys.modules.get(name)
        if not module or name in self.modules or name == "__main__" or not self._is_followed(name):
            return
        self.modules.add(name)
        file, source = vars(module).get("__file__"), vars(module).get("__plugin_source__")
        if not file or not is_file(Path(file)):
            return
        self.code_files.add(file)
        if not source and name == self._home:
            return
        if not source:
            self.files.add(Path(file).resolve())
        with contextlib.suppress(SyntaxError, ValueError, ImportError):
            tree = ast.parse(source or Path(file).read_bytes())
            for imported in _imports(tree, module.__package__):
                self._add_module(imported)

    def _digest(self, value: Any, attributes: tuple[str, ...], within: tuple[int, ...]) -> str:
        """`attributes` are the names by which the code at hand may look into a module."""
        value = python_function(value)
        if isinstance(value, str | PurePath):
            return self._word(value)
        if value is None or isinstance(value, int | float | complex | bytes | np.generic):
            return _hashed(repr(value))
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return _hashed(value.dtype, value.shape, hashlib.sha256(value.tobytes()).hexdigest())
        if isinstance(value, type | types.FunctionType):
            return self._named(value, attributes, within)
        if id(value) in within or len(within) > _DEEPEST:
            return "again"
        # Each object is kept with its digest, so that no other can take its id.
        if (key := (id(value), attributes)) not in self._known:
            deeper = (*within, id(value))
            inner = [self._digest(v, attributes, deeper) for v in self._held(value, attributes)]
            inner = sorted(inner) if isinstance(value, set | frozenset) else inner
            self._known[key] = value, _hashed(self._named(type(value), (), deeper), *inner)
        return self._known[key][1]

    def _word(self, value: str | PurePath) -> str:
        """A path counts from the plug-in's own folder on, so that a study can move."""
        word = str(value)
        if len(word) < _LONGEST_PATH and "\0" not in word:
            self._words.add(word)
            if self._folder and (isinstance(value, PurePath) or Path(word).is_absolute()):
                with contextlib.suppress(ValueError, OSError):
                    word = Path(word).resolve().relative_to(self._folder).as_posix()
        return _hashed(word)

    def _named(self, value: Any, attributes: tuple[str, ...], within: tuple[int, ...]) -> str:
        is_function = isinstance(value, types.FunctionType)
        # A wrapper takes the module of what it wraps, but keeps its own globals.
        module = str(value.__globals__.get("__name__") if is_function else value.__module__)
        if self._is_followed(module):
            if not any(value is each for each in self._queue):
                self._queue.append(value)
            return _hashed(value.__qualname__, [each is value for each in self._queue].index(True))
        held = cell_values(value) if is_function and id(value) not in within else ()
        wrapped = self._digest(held, attributes, (*within, id(value))) if held else ""
        return _hashed(module.partition(".")[0], value.__qualname__, wrapped)

    def _held(self, value: Any, attributes: tuple[str, ...]) -> list[Any]:
        if isinstance(value, types.ModuleType):
            if not self._is_followed(value.__name__):
                return [value.__name__]
            self._add_module(value.__name__)
            names = sorted(vars(value)) if "getattr" in attributes else attributes
            return [(n, vars(value)[n]) for n in names if n in vars(value) and n[:2] != "__"]
        if isinstance(value, types.CodeType):
            return [value.co_code, value.co_names, value.co_varnames, value.co_consts]
        if isinstance(value, Mapping):
            return [] if value is os.environ else list(value.items())
        if isinstance(value, list | tuple | set | frozenset):
            return list(value)
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, cached_property):
            return [value.func]
        if isinstance(value, FieldInfo):
            return [value.default, value.default_factory]
        if isinstance(value, types.MethodType):
            return [value.__func__, value.__self__]
        with contextlib.suppress(Exception):
            return [value.__wrapped__]
        return _state(value)


def _state(value: Any) -> list[Any]:
    """What pickle would keep of any other object, without what it has cached."""
    try:
        reduced: Any = value.__reduce_ex__(4)
    except Exception:
        shown = re.sub(r" at 0x\w+", "", repr(value))
        return [getattr(value, "__dict__", None) or shown]
    if isinstance(reduced, str):
        return [reduced]
    arguments, state, items = reduced[1], [*reduced, None][2], reduced[3:5]
    if isinstance(state, dict):
        cached = (k for k in state if isinstance(getattr(type(value), str(k), 0), cached_property))
        state = {name: state[name] for name in sorted(state.keys() - set(cached), key=str)}
    return [arguments, state, *(list(each) for each in items if each is not None)]


def _is_written_by_hand(name: str, member: Any) -> bool:
    """Not what Python, dataclasses or pydantic keep in a class."""
    if name.startswith("__") and name.endswith("__"):
        member = getattr(member, "__func__", member)
        return isinstance(member, types.FunctionType) and name != "__annotate_func__"
    return name != "_abc_impl"


def _filled(steps: list[dis.Instruction], values: dict[str, Any]) -> Iterator[str]:
    for k, step in enumerate(steps):
        if step.opname == "STORE_GLOBAL":
            yield step.argval
        elif step.opname in ("LOAD_GLOBAL", "LOAD_DEREF") and len(steps) > k + 2:
            if not isinstance(values.get(step.argval), list | dict | set):
                continue
            second, third = steps[k + 1 : k + 3]
            adds = second.opname in ("LOAD_ATTR", "LOAD_METHOD") and second.argval in _ADDS
            if adds or (second.opname.startswith("LOAD_FAST") and third.opname == "STORE_SUBSCR"):
                yield step.argval


def _imports(tree: ast.AST, package: str | None) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (base, *(f"{base}.{alias.name}" for alias in node.names))


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _hashed(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode(errors="replace")).hexdigest()[:24]
