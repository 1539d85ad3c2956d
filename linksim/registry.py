"""The one registry of everything that plugs in, ours and third parties' alike."""

import importlib.metadata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args

from linksim.errors import InputError, suggest, warn
from linksim.origins import is_built_in, origin

Kind = Literal["impairment", "canceller", "channel model", "scheme", "formula", "link"]
KINDS: tuple[Kind, ...] = get_args(Kind)
Entry = TypeVar("Entry")

_entries: dict[Kind, dict[str, Any]] = {kind: {} for kind in KINDS}
_looked_up: ContextVar[set[tuple[Kind, str]] | None] = ContextVar("looked_up", default=None)


def canonical(name: str) -> str:
    """The spelling under which a name is kept: `Soft_Limiter` is `soft-limiter`."""
    words = name.strip().lower().replace("_", " ").replace(" + ", "+").split()
    return "-".join(words)


def register(kind: Kind, name: str, entry: Any) -> None:
    if not is_built_in(entry):
        _load_entry_points()
        old = _entries[kind].get(canonical(name))
        if is_built_in(old):
            raise InputError(f"the {kind} {name} is built in: give yours another name")
        if old is not None and Path(origin(old)).resolve() != Path(origin(entry)).resolve():
            warn(f"the {kind} {name} of {origin(entry)} replaces that of {origin(old)}")
    _entries[kind][canonical(name)] = entry


def decorator(
    kind: Kind, summary: str, check: Callable[[str, Any], None] | None = None
) -> Callable[[str], Callable[[Entry], Entry]]:
    """`check` refuses an entry of the wrong shape, while its file is still at hand."""

    def named(name: str) -> Callable[[Entry], Entry]:
        if not isinstance(name, str):
            raise InputError(f'the {kind} decorator takes a name, as in ("my-{kind.split()[0]}")')

        def keep(entry: Entry) -> Entry:
            if check and not is_built_in(entry):
                check(name, entry)
            register(kind, name, entry)
            return entry

        return keep

    named.__doc__ = f"Registers {summary} under the name by which scenarios call it."
    return named


def channel_model(name: str) -> Callable[[Entry], Entry]:
    """Registers a fading model: a function from a `PathRequest` to `Paths`.

    A scenario chooses it with `channels.model`, or with the key of one hop. The model gives only
    the small-scale fading, with a mean power gain of 1. The link adds the path loss, and turns the
    paths into taps.

    Args:
        name: What scenarios call it. Letter case does not count, and an underscore or a space is a
            hyphen. A built-in name is refused.

    Returns:
        A decorator that registers the function, and returns it unchanged.

    Examples:
        One path of a random phase does not fade, so the SINR is the Es/N0 that is set:

        >>> import numpy as np
        >>> import linksim
        >>> @linksim.channel_model("random-phase")
        ... def random_phase(request):
        ...     turns = request.random.uniform(request.receivers, request.transmitters, 1)
        ...     return linksim.Paths(np.exp(2j * np.pi * turns), np.zeros(1), np.ones(1))
        >>> keys = {"channels.model": "random-phase", "noise.es_n0_db": 12, "sources": "formula"}
        >>> table = linksim.run({"link": "point-to-point", "drops": 2}, set=keys).table
        >>> round(table.query("metric == 'sinr_db' and user == 'all'")["value"].item(), 6)
        12.0
    """
    return decorator("channel model", "a function that draws `Paths`")(name)


def scheme(name: str) -> Callable[[Entry], Entry]:
    """Registers a scheme for the paper's links: a function from a `Cell` to a `Design`.

    A scenario lists it under `schemes`, and it then gets a formula, a waveform and verdicts like
    the built-in ones. The function may also return a list of designs, which take turns in the
    subframes by their `share`. It raises `InputError` to refuse a link.

    Args:
        name: What scenarios call it. Letter case does not count, and an underscore or a space is a
            hyphen. A built-in name is refused.

    Returns:
        A decorator that registers the function, and returns it unchanged.

    Examples:
        Maximum-ratio transmission at half of the 30 dBm that the station has:

        >>> import numpy as np
        >>> import linksim
        >>> @linksim.scheme("half-power")
        ... def half_power(cell):
        ...     beam = cell.sound(cell.macro).pico_user.conj().swapaxes(2, 3)
        ...     beam = beam / np.linalg.norm(beam, axis=2, keepdims=True)
        ...     watts = cell.radio.pico_power / 2
        ...     return linksim.Design(macro=cell.macro, data=beam * np.sqrt(watts))
        >>> keys = {"schemes": "half-power", "sources": "formula", "drops": 2}
        >>> table = linksim.run("narrowband", set=keys).table
        >>> round(table.query("metric == 'tx_power_dbm'")["value"].item(), 2)
        26.99
    """
    return decorator("scheme", "a function from a `Cell` to a `Design`")(name)


def formula(name: str) -> Callable[[Entry], Entry]:
    """Registers a formula: a function from a `Drop` and a `Design` to a `Prediction`.

    A scenario chooses it with `validation.formula`. It then gives the numbers of the source
    `formula` in place of the paper's equations, and `validate` holds it against the waveform.

    Args:
        name: What scenarios call it. Letter case does not count, and an underscore or a space is a
            hyphen. A built-in name is refused.

    Returns:
        A decorator that registers the function, and returns it unchanged.

    Examples:
        A formula that always predicts an SINR of 3 gives the rate log2(1 + 3):

        >>> import numpy as np
        >>> import linksim
        >>> @linksim.formula("constant")
        ... def constant(drop, design):
        ...     sinr = np.full(design.active.shape, 3.0)
        ...     return linksim.Prediction(sinr, tx_power=np.full(len(sinr), drop.radio.pico_power))
        >>> keys = {"validation.formula": "constant", "schemes": "hd", "sources": "formula"}
        >>> table = linksim.run("narrowband", set=keys | {"drops": 2}).table
        >>> round(table.query("metric == 'rate' and user == 'all'")["value"].item(), 6)
        2.0
    """
    return decorator("formula", "a function that gives a `Prediction`")(name)


def entries(kind: Kind) -> dict[str, Any]:
    _load_entry_points()
    return dict(sorted(_entries[kind].items()))


def default_link() -> str:
    """The link of a scenario that names none: the one whose own keys have it as their default."""
    ours = {name: link for name, link in entries("link").items() if is_built_in(link)}
    for name, link in ours.items():
        if link.Settings.model_fields["link"].default == name:
            return name
    raise InputError("the built-in links are not registered: run pip install on linksim again")


@contextmanager
def recording() -> Iterator[set[tuple[Kind, str]]]:
    """Gathers all that is looked up meanwhile."""
    token = _looked_up.set(found := set[tuple[Kind, str]]())
    try:
        yield found
    finally:
        _looked_up.reset(token)


def lookup(kind: Kind, name: str) -> Any:
    known = entries(kind)
    if (found := _looked_up.get()) is not None:
        found.add((kind, canonical(name)))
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
