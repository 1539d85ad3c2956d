"""The one registry of everything that plugs in, ours and third parties' alike."""

import hashlib
import importlib.metadata
import inspect
import sys
import traceback
import types
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args

from linksim.errors import InputError, suggest, warn

Kind = Literal["impairment", "canceller", "channel model", "scheme", "formula", "link"]
KINDS: tuple[Kind, ...] = get_args(Kind)
Entry = TypeVar("Entry")

_entries: dict[Kind, dict[str, Any]] = {kind: {} for kind in KINDS}


def canonical(name: str) -> str:
    """The spelling under which a name is kept: `Soft_Limiter` is `soft-limiter`."""
    words = name.strip().lower().replace("_", " ").replace(" + ", "+").split()
    return "-".join(words)


def is_built_in(entry: Any) -> bool:
    return str(getattr(entry, "__module__", "")).startswith("linksim.")


def source_file(entry: Any) -> str:
    """The name under which tracebacks show the code of a class or function."""
    # A class knows only its module's name, and `__main__` is another file on a worker.
    own = vars(entry).values() if isinstance(entry, type) else [entry]
    for function in own:
        if isinstance(function, types.FunctionType):
            return inspect.unwrap(function).__code__.co_filename
    try:
        return inspect.getfile(entry)
    except (TypeError, OSError):
        return "<unknown>"


def origin(entry: Any) -> str:
    """Where a class or function was written, for a message."""
    file = source_file(entry)
    typed = file.startswith("<") or Path(file).parent.name.startswith("ipykernel_")
    return "the interactive session" if typed else file


def _check_hardware(kind: Kind, name: str, entry: Any) -> None:
    """Refuses a class that could not stand in a link, while its file is still at hand."""
    # The engine imports this module.
    from linksim.engine.block import arguments, parameter_model
    from linksim.engine.hardware import Canceller, Impairment

    base = Impairment if kind == "impairment" else Canceller
    if not (isinstance(entry, type) and issubclass(entry, base)):
        raise InputError(f"the {kind} {name} must be a subclass of linksim.{base.__name__}")
    given = [argument for argument in arguments(entry) if argument != "noise"]
    if base is Impairment and len(given) != 1:
        raise InputError(
            f"the impairment {name} takes ({', '.join(given)}), but must take one sample x, and "
            "noise if it is random: declare anything else as a parameter"
        )
    parameter_model(entry)


def _decorator(kind: Kind, summary: str) -> Callable[[str], Callable[[Entry], Entry]]:
    def register(name: str) -> Callable[[Entry], Entry]:
        if not isinstance(name, str):
            raise InputError(f'the {kind} decorator takes a name, as in ("my-{kind.split()[0]}")')

        def keep(entry: Entry) -> Entry:
            if not is_built_in(entry):
                _load_entry_points()
                old = _entries[kind].get(canonical(name))
                if is_built_in(old):
                    raise InputError(f"the {kind} {name} is built in: give yours another name")
                if kind in ("impairment", "canceller"):
                    _check_hardware(kind, name, entry)
                if old is not None and Path(origin(old)).resolve() != Path(origin(entry)).resolve():
                    warn(f"the {kind} {name} of {origin(entry)} replaces that of {origin(old)}")
            _entries[kind][canonical(name)] = entry
            return entry

        return keep

    register.__doc__ = f"Registers {summary} under the name by which scenarios call it."
    return register


impairment = _decorator("impairment", "a subclass of `Impairment`")
canceller = _decorator("canceller", "a subclass of `Canceller`")
channel_model = _decorator("channel model", "a function that draws `Paths`")
scheme = _decorator("scheme", "a function from a `Cell` to a `Design`")
formula = _decorator("formula", "a function from a drop and a design to a `Prediction`")
link = _decorator("link", "a class that runs drops through a graph")


def entries(kind: Kind) -> dict[str, Any]:
    _load_entry_points()
    return dict(sorted(_entries[kind].items()))


def lookup(kind: Kind, name: str) -> Any:
    known = entries(kind)
    if canonical(name) not in known:
        raise InputError(f"there is no {kind} named {name!r}: {suggest(name, known)}")
    return known[canonical(name)]


_loading = False


def _load_entry_points() -> None:
    # A package's own decorators come back here while it is being imported.
    global _loading
    if not _loading:
        _loading = True
        try:
            _import_entry_points()
        finally:
            _loading = False


@cache
def _import_entry_points() -> None:
    points = importlib.metadata.entry_points(group="linksim.plugins")
    for point in sorted(points, key=lambda point: not point.value.startswith("linksim.")):
        try:
            point.load()
        except Exception as error:
            if point.value.startswith("linksim."):
                raise
            warn(f"the installed plug-in {point.value} did not load: {error!r}")


def load_plugin(path: str | Path) -> None:
    """Runs a Python file, so that its decorators fill the registry."""
    try:
        source = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the plug-in {path}: {error.strerror}") from None
    run_plugin(str(path), source)


def run_plugin(filename: str, source: bytes) -> None:
    """Runs a plug-in's source as a module of its own."""
    module = types.ModuleType(f"linksim_plugin_{hashlib.sha256(source).hexdigest()[:16]}")
    module.__file__ = filename
    # A result folder tells plug-ins apart by their source, and workers are sent it.
    module.__dict__["__plugin_source__"] = source
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, filename, "exec"), module.__dict__)
    except Exception as error:
        raise InputError(f"the plug-in {filename} did not load: {blame(error, filename)}") from None


def blame(error: BaseException, filename: str) -> str:
    """An exception in words, with its last line in `filename` if it passed through there."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == filename]
    return f"{type(error).__name__}: {error}" + (f" (line {lines[-1]})" if lines else "")
