"""All that a worker needs besides a scenario's keys: plug-ins, their modules, and data files."""

import atexit
import contextlib
import importlib.util
import os
import shutil
import sys
import tempfile
import uuid
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import cloudpickle

from linksim import registry
from linksim.errors import InputError
from linksim.files.names import files_behind, split_name
from linksim.plugin_files import BESIDE, run_plugin
from linksim.runner.code_stamp import text_digest
from linksim.runner.code_walk import CodeWalk
from linksim.runner.digests import Entries, file_names, map_files, plugins_of
from linksim.runner.mirror import Movable, moved_source, place_of, unpickled, write_all
from linksim.runner.opened_files import OpenedFiles
from linksim.runner.sent_modules import FINDER, SentModule, modules_to_send
from linksim.runner.user_modules import is_file, is_users
from linksim.scenario.loading import validated
from linksim.scenario.schema import Scenario

_PROCESS = uuid.uuid4().hex


class OtherCode(Exception):
    """A worker would not compute what the run does. The message goes on from "it"."""


@dataclass
class PluginBundle:
    """It travels only from a run to its own workers, and is never stored."""

    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    process: tuple[str, int] = field(default_factory=lambda: (_PROCESS, os.getpid()))
    sources: dict[str, bytes] = field(default_factory=dict)
    """The plug-in files."""
    pickled: bytes = b""
    """The other plug-ins."""
    modules: dict[str, SentModule] = field(default_factory=dict)
    installed: dict[str, str] = field(default_factory=dict)
    """A digest of each module that an installed plug-in uses of its own package."""
    parts: dict[tuple[registry.Kind, str], dict[str, str]] = field(default_factory=dict)
    """Those of each plug-in's `CodeWalk`."""
    folders: list[str] = field(default_factory=list)
    current: str = ""
    """The run's working folder."""
    files: dict[str, bytes] = field(default_factory=dict)
    """Under their places in a mirror."""
    named: dict[str, tuple[str, str]] = field(default_factory=dict)
    """For each name in the keys, its file's place and its option."""
    opened: list[str] = field(default_factory=list)
    """The files that the plug-ins open themselves."""
    places: dict[str, str] = field(default_factory=dict)
    """Of each path that a worker with other files must move to its mirror."""

    @classmethod
    def pack(
        cls, scenarios: Sequence[Scenario], with_files: bool, opened: Collection[Path] = ()
    ) -> "PluginBundle":
        """`with_files` is for other machines. `opened` holds the files that plug-ins reach."""
        plugins = {key: entry for s in scenarios for key, entry in plugins_of(s).items()}
        bundle = cls(folders=list(BESIDE.folders), current=str(Path.cwd()))
        others = bundle._pack_code(plugins)
        named = (file for module in bundle.modules.values() for file in module.named_files())
        data = sorted(f for f in {*opened, *named} if f.suffix != ".py") if with_files else []
        movable = Movable(data)
        with _by_value(others if with_files else {}):
            bundle.pickled = movable.pickled(others)
        if with_files:
            bundle._pack_files(file_names([s.model_dump() for s in scenarios]), data, movable)
        return bundle

    def _pack_code(self, plugins: Entries) -> Entries:
        """Returns the plug-ins that have no file of their own."""
        others, reached = {}, set[str]()
        for key, entry in plugins.items():
            module, walk = sys.modules.get(entry.__module__), CodeWalk(entry)
            self.parts[key], reached = walk.parts, reached | walk.modules
            if source := getattr(module, "__plugin_source__", None):
                self.sources[str(getattr(module, "__file__", ""))] = source
            else:
                others[key] = entry
        self.modules = modules_to_send(reached)
        used = reached - {entry.__module__ for entry in plugins.values()}
        self.installed = {name: _module_digest(name) for name in used if not is_users(name)}
        return others

    def _pack_files(self, names: list[str], data: list[Path], movable: Movable) -> None:
        self.opened = [str(file) for file in data]
        for name in filter(files_behind, names):
            path, option = split_name(name)
            self.named[name] = place_of(path.absolute()), option
        named = (file.absolute() for name in self.named for file in files_behind(name))
        for file in dict.fromkeys([*named, *data]):
            try:
                self.files[place_of(file)] = file.read_bytes()
            except OSError as error:
                raise InputError(f"cannot send {file} to the workers: {error.strerror}") from None
        modules = (module.file for module in self.modules.values())
        paths = (*self.sources, *modules, *self.opened, *self.folders, self.current)
        self.places = {path: place_of(Path(path).resolve()) for path in paths}
        for source in (*self.sources.values(), *(each.source for each in self.modules.values())):
            self.places |= movable.in_source(source) if data else {}

    def install(self, keys: dict[str, Any]) -> Scenario:
        """On a worker: registers the plug-ins, and makes a scenario on local copies of the files.

        It travels as plain keys, since its class may be a plug-in's that is not yet there.
        """
        root = self._installation().root

        def local(name: str) -> str:
            if name not in self.named:
                return name
            place, option = self.named[name]
            return f"{root / place}:{option}" if option else str(root / place)

        return validated(map_files(keys, local))

    @contextlib.contextmanager
    def at_work(self, scratch: str | None = None) -> Iterator[list[str]]:
        """Around a trial on a worker, whose copies go under `scratch`. Gives notes for its run."""
        here, opened = self._installation(scratch), OpenedFiles()
        with _within(here.current), opened.watching() if here.unlike else contextlib.nullcontext():
            yield here.notes
        for path in {str(path.resolve()) for _, path in opened.read} & here.unlike:
            raise OtherCode(
                f"has other contents of {path}, which a plug-in opens by a path that it computes"
            )

    def in_the_runs_words(self, message: str) -> str:
        """With the run's own paths in place of a worker's copies."""
        if not (here := _installed.get(self.token)):
            return message
        pairs = [*self.places.items(), *((name, at[0]) for name, at in self.named.items())]
        for path, place in sorted(pairs, key=lambda pair: -len(pair[1])):
            option = self.named.get(path, ("", ""))[1]
            message = message.replace(str(here.root / place), path.removesuffix(f":{option}"))
        return message

    def _installation(self, scratch: str | None = None) -> "_Installation":
        if self.token not in _installed:
            _forget_installed()
            here = _Installation(
                Path(scratch or tempfile.gettempdir(), f"linksim-{uuid.uuid4().hex}")
            )
            _installed[""] = here  # so that a failure leaves no copies behind
            if self.files:
                here.root.mkdir(mode=0o700)
                write_all(here.root, self.files)
            if self.process != (_PROCESS, os.getpid()):
                self._install_code(here)
            _installed[self.token] = _installed.pop("")
        return _installed[self.token]

    def _install_code(self, here: "_Installation") -> None:
        for name, digest in self.installed.items():
            if _module_digest(name) not in ("", digest):
                raise OtherCode(f"has another version of {name}, which a plug-in uses")
        # On a shared disk, a plug-in also finds the files that the run did not see it open.
        here.unlike = {f for f in self.opened if not _holds(Path(f), self.files[self.places[f]])}
        mirror = here.root if here.unlike else None

        def path(original: str) -> str:
            return str(mirror / self.places[original]) if mirror else original

        def source(original: bytes) -> bytes:
            return moved_source(original, self.places, mirror) if mirror else original

        here.current = path(self.current)
        for folder in (here.current, *map(path, self.folders)) if mirror else ():
            Path(folder).mkdir(parents=True, exist_ok=True)
        BESIDE.receive([path(folder) for folder in self.folders], {})
        FINDER.receive(
            {
                n: replace(m, file=path(m.file), source=source(m.source))
                for n, m in self.modules.items()
            }
        )
        with _within(here.current):
            for filename, text in self.sources.items():
                run_plugin(path(filename), source(text))
            for (kind, name), entry in unpickled(self.pickled, mirror).items():
                registry.register(kind, name, entry)
            here.notes = list(self._unlike_values())

    def _unlike_values(self) -> Iterator[str]:
        """A worker imports modules anew, and so misses what the caller did to their objects."""
        for (kind, name), parts in self.parts.items():
            walk = CodeWalk(registry.lookup(kind, name))
            objects = (part for part in walk.module_values if parts.get(part) != walk.parts[part])
            if unlike := sorted(objects):
                yield (
                    f"the {kind} {name} finds other values in {', '.join(unlike)} on the workers, "
                    "which import its modules anew: set them in the module itself, or as keys"
                )


@dataclass
class _Installation:
    root: Path
    """Of the mirror."""
    current: str = ""
    unlike: set[str] = field(default_factory=set)
    """The plug-ins' files that this machine lacks, or has with other contents."""
    notes: list[str] = field(default_factory=list)


_installed: dict[str, _Installation] = {}


@atexit.register
def _forget_installed() -> None:
    while _installed:
        shutil.rmtree(_installed.popitem()[1].root, ignore_errors=True)


def _within(folder: str) -> contextlib.AbstractContextManager[Any]:
    """Relative paths then mean what they do in the run."""
    is_there = folder and os.access(folder, os.X_OK)
    return contextlib.chdir(folder) if is_there else contextlib.nullcontext()


def _holds(path: Path, content: bytes) -> bool:
    with contextlib.suppress(OSError):
        return path.stat().st_size == len(content) and path.read_bytes() == content
    return False


def _module_digest(name: str) -> str:
    """Empty if it has no file here."""
    with contextlib.suppress(ImportError, ValueError):
        spec = importlib.util.find_spec(name)
        if spec and str(spec.origin).endswith(".py") and is_file(Path(str(spec.origin))):
            return text_digest(Path(str(spec.origin)).read_bytes())
    return ""


@contextlib.contextmanager
def _by_value(plugins: Entries) -> Iterator[None]:
    """A module that defines a plug-in may be a study's script, which no worker should run."""
    names = {entry.__module__ for entry in plugins.values()} - {"__main__"}
    with contextlib.ExitStack() as undo:
        for name in (names & sys.modules.keys()) - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            undo.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        yield
