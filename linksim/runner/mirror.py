"""Copies of a run's files on a worker, in folders that lie to each other as the run's do."""

import ast
import io
import os
import pickle
from collections.abc import Collection, Mapping
from pathlib import Path, PurePath, PurePosixPath
from typing import Any

import cloudpickle


def place_of(path: str | PurePath) -> str:
    """An absolute path as a relative one, which means the same on any system."""
    anchor, *parts = PurePath(os.path.normpath(path)).parts
    return PurePosixPath("_" + "".join(filter(str.isalnum, anchor)), *parts).as_posix()


def write_all(root: Path, files: Mapping[str, bytes]) -> None:
    """`files` are named by their places."""
    for place, content in files.items():
        (root / place).parent.mkdir(parents=True, exist_ok=True)
        (root / place).write_bytes(content)


class Movable:
    """On the run's side: finds the paths in code and values that lead to a file that is sent."""

    def __init__(self, files: Collection[Path]) -> None:
        self._files = set(files)
        self._folders = {folder for file in files for folder in file.parents if folder.name}

    def place(self, value: object) -> str | None:
        """For such a file or one of its folders, and for a name beside it, as `__file__` is."""
        if not isinstance(value, str | PurePath) or not PurePath(value).is_absolute():
            return None
        try:
            path = Path(value).resolve()
        except (OSError, ValueError):
            return None
        if path not in self._folders and not any(path.parent == f.parent for f in self._files):
            return None
        return place_of(path) + "/" * str(value).endswith(("/", os.sep))

    def in_source(self, source: bytes) -> dict[str, str]:
        """The places of the paths that are written out in a module."""
        places = ((node.value, self.place(node.value)) for node in _strings(source))
        return {text: place for text, place in places if place}

    def pickled(self, value: Any) -> bytes:
        """For `unpickled`."""
        movable = self

        class Pickler(cloudpickle.Pickler):
            def persistent_id(self, each: Any) -> Any:
                place = movable.place(each)
                # As bytes, or they would come here again.
                return place and (os.fsencode(each), os.fsencode(place), isinstance(each, str))

        Pickler(file := io.BytesIO()).dump(value)
        return file.getvalue()


def unpickled(pickled: bytes, root: Path | None) -> Any:
    """With its paths moved under `root`, if there is one."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, described: Any) -> str | Path:
            original, place, is_text = described
            path = _under(root, os.fsdecode(place)) if root else os.fsdecode(original)
            return path if is_text else Path(path)

    return Unpickler(io.BytesIO(pickled)).load()


def moved_source(source: bytes, places: Mapping[str, str], root: Path) -> bytes:
    """With those written-out paths moved under `root`. Every line keeps its number."""
    lines = source.removeprefix(b"\xef\xbb\xbf").splitlines(keepends=True)
    found = [node for node in _strings(source) if node.value in places]
    for node in sorted(found, key=lambda node: -node.col_offset):
        line, text = lines[node.lineno - 1], ascii(_under(root, places[node.value])).encode()
        lines[node.lineno - 1] = line[: node.col_offset] + text + line[node.end_col_offset :]
    return b"".join(lines) if found else source


def _under(root: Path, place: str) -> str:
    return str(root / place) + os.sep * place.endswith("/")


def _strings(source: bytes) -> list[Any]:
    """The plain ones that stand on one line."""
    nodes = list(ast.walk(ast.parse(source)))
    formatted = {
        part for node in nodes if isinstance(node, ast.JoinedStr) for part in ast.walk(node)
    }
    return [
        node
        for node in nodes
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
        if node.lineno == node.end_lineno and node not in formatted
    ]
