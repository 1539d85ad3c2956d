"""The arguments and options that several commands share."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

Scenario = Annotated[
    str, typer.Argument(help="A built-in name (see `linksim list`) or a TOML file.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Sets a key, as in pico.forward_taps=8."),
]
Sweeps = Annotated[
    list[str] | None,
    typer.Option("--sweep", metavar="KEY=V1,V2,...", help="Sweeps a key; several make a grid."),
]
Plugins = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE.py", help="A file that registers models of your own."),
]


def set_values(
    entries: list[str] | None, example: str = "pico.forward_taps=8", keep_case: bool = False
) -> dict[str, Any]:
    """What `--set` gave: each value is TOML, and a bare word is a string."""
    from linksim.scenario.document import parse_value

    pairs = _pairs("--set", entries, example)
    return {key: parse_value(text, keep_case) for key, text in pairs.items()}


def swept_values(entries: list[str] | None) -> dict[str, list[Any]]:
    from linksim.scenario.document import parse_values

    pairs = _pairs("--sweep", entries, "pico.forward_taps=4,8")
    return {key: parse_values(text) for key, text in pairs.items()}


def span(text: str | None) -> tuple[int, int] | None:
    """What `--probe-samples` gave. Without a start it is from the first sample."""
    from linksim.errors import InputError

    if text is None:
        return None
    if not (found := re.fullmatch(r"\s*([0-9]{0,18}):([0-9]{1,18})\s*", text)):
        raise InputError(f"--probe-samples {text}: should be START:STOP, as in 0:100000")
    return int(found[1] or 0), int(found[2])


def _pairs(flag: str, entries: list[str] | None, example: str) -> dict[str, str]:
    from linksim.errors import InputError

    found = {}
    for entry in entries or ():
        key, equals, value = entry.partition("=")
        if not (key.strip() and equals and value.strip()):
            raise InputError(f"{flag} {entry}: should be KEY=VALUE, as in {example}")
        found[key.strip()] = value
    return found
