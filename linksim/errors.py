"""The errors and warnings that are meant for users, and how their messages are worded."""

import difflib
import warnings
from collections.abc import Iterable

from pydantic import ValidationError


class InputError(ValueError):
    """A scenario, file, graph or plug-in cannot be used. The message names the cause."""


class LinksimWarning(UserWarning):
    """The run goes on, but there is something to know before its numbers are used."""


def warn(message: str) -> None:
    warnings.warn(message, LinksimWarning, stacklevel=3)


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
