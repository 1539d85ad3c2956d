"""A user's modules as a run has them, which its workers import in place of their own."""

import ast
import importlib.machinery
import importlib.util
import os
import sys
import types
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from linksim.plugin_files import BESIDE
from linksim.runner.user_modules import is_file, is_users

_DEEPEST = 8


@dataclass(frozen=True)
class SentModule:
    file: str
    source: bytes
    is_package: bool
    values: dict[str, Any]
    """Its plain values, which the caller may have set since it was imported."""

    def named_files(self) -> set[Path]:
        """Those that it may read as it is imported, which was perhaps before any run looked."""
        folders = Path(), Path(self.file).parent
        words = set(_words_at_import(ast.parse(self.source)))
        named = (folder / word for word in words for folder in folders if "\0" not in word)
        return {path.resolve() for path in named if is_file(path)}


def _words_at_import(node: ast.AST) -> Iterator[str]:
    """Strings, and paths that are joined of them, in all but the part that only a script runs."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (isinstance(node, ast.If) and "__main__" in ast.unparse(node.test)):
        for child in ast.iter_child_nodes(node):
            yield from _words_at_import(child)
        if isinstance(node, ast.BinOp | ast.Call):
            parts = [getattr(each, "value", None) for each in _operands(node)]
            yield "/".join(part for part in parts if isinstance(part, str))


def _operands(node: ast.AST) -> list[ast.AST]:
    if isinstance(node, ast.BinOp):
        return [*_operands(node.left), node.right]
    return list(node.args) if isinstance(node, ast.Call) else [node]


def modules_to_send(reached: Collection[str]) -> dict[str, SentModule]:
    """Those beside plug-in files, and all that is imported of the user's `reached` packages."""
    tops, beside = {name.partition(".")[0] for name in reached}, BESIDE.loaded()
    sent = {}
    for name, module in list(sys.modules.items()):
        about = getattr(module, "__dict__", {}) if isinstance(module, types.ModuleType) else {}
        file, is_package = str(about.get("__file__") or ""), "__path__" in about
        is_reached = name.partition(".")[0] in tops and "__plugin_source__" not in about
        if file in beside:
            source = beside[file]
        elif not (is_reached and is_users(name)):
            continue
        elif file.endswith(".py") and is_file(Path(file)):
            source = Path(file).read_bytes()
        elif is_package and not file and list(about["__path__"]):
            file, source = str(Path(next(iter(about["__path__"])), "__init__.py")), b""
        else:
            continue
        values = {k: v for k, v in about.items() if not k.startswith("__") and _is_plain(v)}
        sent[name] = SentModule(str(Path(file).absolute()), source, is_package, values)
    return sent


def _is_plain(value: Any, depth: int = 0) -> bool:
    """A path is not: a worker may have to find its own."""
    if type(value) in (dict, list, tuple, set) and depth < _DEEPEST:
        held = [*value, *value.values()] if isinstance(value, dict) else value
        return all(_is_plain(each, depth + 1) for each in held)
    if type(value) is str:
        return not PurePath(value).is_absolute()
    if type(value) is np.ndarray:
        return not value.dtype.hasobject
    return (
        value is None or type(value) in (bool, int, float, complex) or isinstance(value, np.number)
    )


class _Finder:
    def __init__(self) -> None:
        self._sent: Mapping[str, SentModule] = {}

    def receive(self, sent: Mapping[str, SentModule]) -> None:
        """Forgets an earlier run's modules, and the worker's own of these names."""
        tops = {name.partition(".")[0] for name in (*self._sent, *sent)}
        for name, module in list(sys.modules.items()):
            # A compiled module cannot be loaded twice.
            is_source = str(getattr(module, "__dict__", {}).get("__file__") or ".py").endswith(
                ".py"
            )
            if name.partition(".")[0] in tops and is_source:
                del sys.modules[name]
        self._sent = sent
        sys.meta_path[:] = [self, *(finder for finder in sys.meta_path if finder is not self)]

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if not (sent := self._sent.get(name)):
            return None
        folders = None
        if sent.is_package:
            # What was not sent, such as a compiled module, may be in the worker's own copy.
            others = (finder for finder in sys.meta_path if finder not in (self, BESIDE))
            own = next(filter(None, (finder.find_spec(name, path) for finder in others)), None)
            folders = [os.fspath(Path(sent.file).parent)]
            folders += own.submodule_search_locations or () if own else ()
        loader: Any = self
        return importlib.util.spec_from_file_location(
            name, sent.file, loader=loader, submodule_search_locations=folders
        )

    def create_module(self, spec: importlib.machinery.ModuleSpec) -> None:
        return None

    def exec_module(self, module: types.ModuleType) -> None:
        sent = self._sent[module.__name__]
        exec(compile(sent.source, sent.file, "exec"), module.__dict__)
        for name, value in sent.values.items():
            # In place, since a default argument or another module may already refer to it.
            own = module.__dict__.get(name)
            if type(own) is type(value) is dict:
                own.clear()
                own.update(value)
            elif type(own) is type(value) is list:
                own[:] = value
            else:
                module.__dict__[name] = value


FINDER = _Finder()
