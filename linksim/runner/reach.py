"""Holds a folder to all the code and data that its plug-ins reach.

A series' key covers only a plug-in's own text, and stored folders rest on that. The rest is kept
beside the plan, and compared before a run goes on.
"""

import contextlib
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from linksim.results.ownership import digest_of
from linksim.results.store import Store
from linksim.runner.code_walk import CodeWalk
from linksim.runner.digests import plugins_of
from linksim.runner.opened_files import OpenedFiles
from linksim.runner.user_modules import is_file, is_installed
from linksim.scenario.schema import Scenario

_FACT = "reach"
_PYTHON = sys.implementation.cache_tag
_UNPROVEN = (
    "this folder's first trials come from {}, so it cannot tell whether the modules, values and "
    "files that its plug-ins use have changed since. If they have, run it anew with --overwrite"
)


class Reach:
    def __init__(self, scenarios: Sequence[Scenario], folder: Path, opened: OpenedFiles) -> None:
        plugins = {key: entry for s in scenarios for key, entry in plugins_of(s).items()}
        self._walks = {f"the {kind} {name}": CodeWalk(e) for (kind, name), e in plugins.items()}
        self._folder, self._opened = folder.resolve(), opened
        self._digests: dict[Path, str] = {}

    def files(self) -> set[Path]:
        """Those that the plug-ins name, and those that they have been seen to read so far."""
        walks = self._walks.values()
        code = {file for walk in walks for file in walk.code_files}
        read = {path.resolve() for opener, path in self._opened.read if opener in code}
        read = {path for path in read if is_file(path) and not is_installed(str(path))}
        return read.union(*(walk.files for walk in walks)) - self._written()

    def files_of(self, store: Store) -> set[Path]:
        """With those that an earlier run in the folder saw, which this one need not open again."""
        stored = store.fact(_FACT) if self._walks else None
        files = [file for file in stored["files"] if file["digest"]] if stored else []
        places = ((self._folder / file["relative"], Path(file["path"])) for file in files)
        earlier = (next(filter(is_file, each), None) for each in places)
        return self.files() | {path.resolve() for path in earlier if path} - self._written()

    def _written(self) -> set[Path]:
        return {path.resolve() for path in self._opened.written}

    def _digest(self, path: Path) -> str:
        """As it was when this run first looked."""
        if path not in self._digests:
            try:
                self._digests[path] = digest_of(path)
            except OSError:
                self._digests[path] = ""
        return self._digests[path]

    def difference(self, store: Store) -> str | None:
        stored = store.fact(_FACT)
        changed = list(dict.fromkeys(self._changes(stored))) if stored else []
        return "they have other contents of " + "; ".join(changed[:3]) if changed else None

    def _changes(self, stored: dict[str, Any]) -> Iterator[str]:
        files = self.files()
        for file in (file for file in stored["files"] if file["digest"]):
            name = Path(file["path"]).name
            # The study may have moved, with its folder or without.
            was = (self._folder / file["relative"], Path(file["path"]))
            now = [path for path in files if path.name == name]
            now = [path for path in was if path.resolve() in now][:1] or now
            now = now or [path for path in was if is_file(path)][:1]
            if now and file["digest"] not in map(self._digest, now):
                yield f"{name}, which a plug-in uses"
        for plugin, walk in self._walks.items() if stored["python"] == _PYTHON else ():
            had = stored["code"].get(plugin, walk.parts)
            for name in sorted(had.keys() | walk.parts.keys()):
                if had.get(name) != walk.parts.get(name):
                    yield plugin if name == "itself" else f"{plugin}, in {name}"

    def begin(self, store: Store, goes_on: bool) -> list[str]:
        """Once the run is sure to go on. Returns what the results must say of it from now on."""
        if not self._walks:
            return []
        stored = store.fact(_FACT) if goes_on else None
        notes = stored["notes"] if stored else []
        if goes_on and not stored:
            notes = [_UNPROVEN.format("an earlier linksim")]
        elif stored and stored["python"] != _PYTHON:
            notes = notes or [_UNPROVEN.format("another version of Python")]
        code = {plugin: walk.parts for plugin, walk in self._walks.items()}
        files = stored["files"] if stored else []
        store.set_fact(_FACT, {"python": _PYTHON, "code": code, "files": files, "notes": notes})
        self.keep(store)
        return notes

    def keep(self, store: Store) -> None:
        """Adds the files seen since. One that a plug-in writes is its log, and never counts."""
        if not self._walks or not (stored := store.fact(_FACT)):
            return
        files = {file["path"]: file for file in stored["files"]}
        for path in sorted(self.files()):
            files.setdefault(path.as_posix(), self._described(path, self._digest(path)))
        files |= {path.as_posix(): self._described(path, "") for path in self._written()}
        store.set_fact(_FACT, stored | {"files": list(files.values())})

    def _described(self, path: Path, digest: str) -> dict[str, str]:
        relative = str(path)
        with contextlib.suppress(ValueError):  # on another drive
            relative = os.path.relpath(path, self._folder)
        return {"path": path.as_posix(), "relative": Path(relative).as_posix(), "digest": digest}
