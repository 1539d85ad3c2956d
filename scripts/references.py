"""The reference tables that come from the code: scenario keys, and what can be plugged in."""

import inspect
import math
import re
from typing import Any, Literal, get_args, get_origin

from block_reference import blocks
from pages import fill, table

from linksim import registry
from linksim.origins import is_built_in
from linksim.scenario.table import Key, keys_of, plain_type
from linksim.scenario.writing import toml_value

_BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}
_CODE = re.compile(r"\b[a-z_]+(\.[a-z_][a-z_0-9]*)+|\[[a-z]+\]|\blinksim (blocks|cancel)")
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_TOP_LEVEL = "These keys stand before the first table. They say what is run, and on which drops."


def _allowed(field: Any) -> str:
    if get_origin(kind := plain_type(field.annotation)) is Literal:
        return ", ".join(get_args(kind))
    if kind not in (int, float):
        return ""
    inner = (get_args(field.annotation) or [None])[0]
    rules = [*field.metadata, *(r for f in getattr(inner, "__metadata__", ()) for r in f.metadata)]
    limits = {
        sign: _number(limit)
        for rule in rules
        for name, sign in _BOUNDS.items()
        if math.isfinite(limit := getattr(rule, name, math.inf))
    }
    if set(limits) == {"≥", "≤"}:
        return f"{limits['≥']} to {limits['≤']}"
    return ", ".join(f"{sign} {limit}" for sign, limit in limits.items())


def _number(limit: float) -> str:
    """Long numbers are written as the powers of 10 or of 2 that they are."""
    for base in (10, 2) if limit >= 1e5 else ():
        if base ** (exponent := round(math.log(limit, base))) == limit:
            return f"{base}{str(exponent).translate(_RAISED)}"
    return f"{limit:g}".replace("-", "−")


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
            users = used_by.setdefault(key.dotted, [])
            if not key.is_among(link.unused or ()):
                users.append(name)
    tables: dict[str, list[Key]] = {}
    for dotted, key in found.items():
        tables.setdefault(dotted.rpartition(".")[0], []).append(key)
    return "\n".join(_section(name, members, used_by) for name, members in tables.items())


def _section(name: str, members: list[Key], used_by: dict[str, list[str]]) -> str:
    """A table's introduction is the first paragraph of its class's docstring."""
    heading, introduction = "Top level", _TOP_LEVEL
    if name:
        heading = f"`[{name}]`"
        introduction = inspect.getdoc(members[0].table).partition("\n\n")[0]
    header = ["Key", "Default", "Allowed", "Meaning"]
    rows = [
        [f"`{key.name}`", _default(key.field.default), _allowed(key.field), _meaning(key)]
        for key in members
    ]
    only = [_only_on(used_by[key.dotted]) for key in members]
    if len(set(only)) > 1:
        header.append("Only on")
        rows = [[*row, links] for row, links in zip(rows, only, strict=True)]
    elif only[0]:
        introduction += f"\nThese keys act only on {only[0]}."
    return f"## {heading}\n\n{introduction}\n\n{table(header, rows)}"


def _meaning(key: Key) -> str:
    """With the keys, tables, files and commands that it names set as code."""
    return _CODE.sub(r"`\g<0>`", key.field.description)


def _only_on(links: list[str]) -> str:
    if len(links) == len(_links()):
        return ""
    *others, last = (f"`{name}`" for name in sorted(links))
    return f"{', '.join(others)} and {last}" if others else last


def write() -> None:
    fill("keys.md", "keys", keys())
    fill("blocks.md", "blocks", blocks())
