"""The reference tables that come from the code: scenario keys, and what can be plugged in."""

import math
from typing import Any, Literal, get_args, get_origin

from block_reference import blocks
from pages import fill, table

from linksim import registry
from linksim.origins import is_built_in
from linksim.scenario.table import Key, keys_of, plain_type
from linksim.scenario.writing import toml_value

_BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def _allowed(field: Any) -> str:
    if get_origin(kind := plain_type(field.annotation)) is Literal:
        return ", ".join(get_args(kind))
    inner = (get_args(field.annotation) or [None])[0]
    rules = (
        [*field.metadata, *(r for f in getattr(inner, "__metadata__", ()) for r in f.metadata)]
        if kind in (int, float)
        else []
    )
    limits = ((sign, getattr(rule, name, None)) for rule in rules for name, sign in _BOUNDS.items())
    return ", ".join(
        f"{sign} {limit:g}" for sign, limit in limits if limit is not None and math.isfinite(limit)
    )


def _default(value: Any) -> str:
    return "" if value is None else f"`{toml_value(getattr(value, 'model', value))}`"


def _links() -> dict[str, Any]:
    return {name: link for name, link in registry.entries("link").items() if is_built_in(link)}


def keys() -> str:
    """All the built-in links' keys by table, with the links on which each has an effect."""
    found: dict[str, Key] = {}
    used_by: dict[str, list[str]] = {}
    default = registry.default_link()
    for name, link in sorted(_links().items(), key=lambda entry: entry[0] != default):
        for key in keys_of(link.Settings()):
            found.setdefault(key.dotted, key)
            used_by.setdefault(key.dotted, []).extend(
                [name] * (not key.is_among(link.unused or ()))
            )
    tables: dict[str, list[list[Any]]] = {}
    for dotted, key in found.items():
        only = "" if len(used_by[dotted]) == len(_links()) else ", ".join(sorted(used_by[dotted]))
        row = [f"`{key.name}`", _default(key.field.default), _allowed(key.field)]
        tables.setdefault(dotted.rpartition(".")[0], []).append([*row, key.field.description, only])
    return "\n".join(
        f"## {f'`[{name}]`' if name else 'Top level'}\n\n"
        + table(["Key", "Default", "Allowed", "Meaning", "Only on"], rows)
        for name, rows in tables.items()
    )


def write() -> None:
    fill("keys.md", "keys", keys())
    fill("blocks.md", "blocks", blocks())
