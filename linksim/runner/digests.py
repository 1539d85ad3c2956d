"""What a scenario needs besides its keys, plug-ins and data files, and what stands for them."""

import hashlib
import inspect
import sys
from functools import lru_cache
from pathlib import Path
from typing import Any

from linksim import registry
from linksim.engine.fingerprint import fingerprint
from linksim.files.names import files_behind, split_name
from linksim.origins import is_built_in
from linksim.runner.trial import link_of
from linksim.scenario.loading import is_file_key
from linksim.scenario.schema import Scenario
from linksim.scenario.table import keys_of

Entries = dict[tuple[registry.Kind, str], Any]


def plugins_of(scenario: Scenario) -> Entries:
    """The registered things that a scenario names and that are not built in."""
    named = sorted(link_of(scenario).registered_names())
    found = {(kind, name): registry.entries(kind).get(name) for kind, name in named}
    return {key: entry for key, entry in found.items() if entry and not is_built_in(entry)}


def plugin_files(scenario: Scenario) -> list[str]:
    """Those of its plug-ins' files that were given by path."""
    modules = (sys.modules.get(entry.__module__) for entry in plugins_of(scenario).values())
    return sorted({str(m.__file__) for m in modules if m and hasattr(m, "__plugin_source__")})


def map_files(value: Any, change: Any, name: str = "") -> Any:
    if isinstance(value, dict):
        return {key: map_files(entry, change, key) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [map_files(entry, change) for entry in value]
    return (
        change(value) if is_file_key(name.rpartition(".")[2]) and isinstance(value, str) else value
    )


def file_names(keys: Any) -> list[str]:
    """What those keys name, each perhaps with a variable or a datatype after its file."""
    names: set[str] = set()
    map_files(keys, names.add)
    return sorted(names)


def data_files(keys: Any) -> list[Path]:
    """The files that are read for those keys."""
    return [file for name in file_names(keys) for file in files_behind(name)]


@lru_cache(maxsize=64)
def _file_digest(path: Path, *_version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:24]


def _contents(name: str) -> str:
    files, option = files_behind(name), split_name(name)[1]
    whole = "".join(_file_digest(f, f.stat().st_mtime_ns, f.stat().st_size) for f in files)
    return f"{whole}:{option}" if files and option else whole


def _code_digest(entry: Any) -> str:
    """Of a plug-in's whole file; for one typed into a notebook, of its own code and defaults.

    Stored trials are keyed by this, so it stays as it is. `reach` covers all else.
    """
    module = sys.modules.get(entry.__module__)
    if source := getattr(module, "__plugin_source__", None):
        return hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()[:24]
    owners = [c for c in entry.__mro__[:-1] if not is_built_in(c)] if inspect.isclass(entry) else []
    members = (
        [entry] if not owners else [v for c in owners for k, v in vars(c).items() if k[:2] != "__"]
    )
    described = [
        fingerprint(m) if inspect.isfunction(m) else repr(m).partition(" at 0x")[0] for m in members
    ]
    return hashlib.sha256(repr(described).encode()).hexdigest()[:24]


def digests(scenario: Scenario, keys: dict[str, Any]) -> dict[str, Any]:
    """`keys` with each path replaced by a digest of the file, and with those of the plug-ins."""
    code = {
        f"the {kind} {name}": _code_digest(entry)
        for (kind, name), entry in plugins_of(scenario).items()
    }
    # Defaults are left out of `keys`, but those of a plug-in's own keys can be edited.
    own = {key.dotted: key.field.default for key in keys_of(scenario) if not is_built_in(key.table)}
    if own:
        code["the link's defaults"] = hashlib.sha256(repr(own).encode()).hexdigest()[:24]
    return map_files(keys, _contents) | code
