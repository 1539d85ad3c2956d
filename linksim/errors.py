"""The errors and warnings that are meant for users, and how their messages are worded."""

import difflib
import inspect
import traceback
import warnings
from collections.abc import Iterable

from pydantic import ValidationError


class InputError(ValueError):
    """A scenario, file, graph or plug-in cannot be used.

    The message names the cause, and where it can, what is allowed. The command line prints it and
    exits with status 2. Raise it in a plug-in of your own to refuse a setting in the same way.

    Examples:
        >>> import linksim
        >>> try:
        ...     linksim.run("quickstart", set={"pico.distanse_m": 100})
        ... except linksim.InputError as error:
        ...     print(error)
        unknown key pico.distanse_m: did you mean pico.distance_m?
    """


class LinksimWarning(UserWarning):
    """The run goes on, but there is something to know before its numbers are used.

    A key may have had no effect, for instance, or the loop may have oscillated in some drops.
    Python's `warnings` module can record these warnings, silence them, or turn them into errors.

    Examples:
        The narrowband link has no cyclic prefix, so this key draws one:

        >>> import warnings
        >>> import linksim
        >>> keys = {"waveform.prefix_samples": 8, "sources": "formula", "drops": 2}
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always", linksim.LinksimWarning)
        ...     results = linksim.run("narrowband", set=keys)
        >>> any("waveform.prefix_samples" in str(each.message) for each in caught)
        True
    """


class ResultWarning(LinksimWarning):
    """One that comes after a run, and that its results keep. A terminal shows it with those."""


def warn(message: str, kind: type[LinksimWarning] = LinksimWarning) -> None:
    """It points at the user's line that called into linksim."""
    modules = (
        frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(inspect.currentframe())
    )
    ours = [k for k, name in enumerate(modules) if str(name).startswith("linksim.")]
    warnings.warn(message, kind, stacklevel=ours[-1] + 2)


def suggest(word: str, known: Iterable[str]) -> str:
    """Names the nearest of `known`, or all of them if none is near."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1)
    if nearest:
        return f"did you mean {nearest[0]}?"
    return f"choose from {', '.join(choices)}" if choices else "there are none"


def explain(error: ValidationError, prefix: str = "", known: Iterable[str] = ()) -> str:
    """Words pydantic's first complaint as `key = value: what is allowed`.

    `known` holds the dotted keys that exist, for the suggestion after a mistyped one.
    """
    first = error.errors()[0]
    path = ".".join(str(part + 1) if isinstance(part, int) else part for part in first["loc"])
    key = prefix + path
    if first["type"] == "extra_forbidden":
        return f"unknown key {key}: {suggest(key, (prefix + name for name in known))}"
    if first["type"] == "missing":
        return f"{key} is missing"
    reason = first["msg"].removeprefix("Value error, ").replace("Input should", "should")
    return f"{key} = {first['input']!r:.80}: {reason}" if path else reason
