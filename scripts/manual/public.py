"""Which names and members are public, and their pages in the API reference."""

import importlib
import inspect
import json
import re
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import pydantic

import linksim
from linksim.engine.block import parameter_model, state_fields

_DOCS = Path(__file__).resolve().parents[2] / "docs"


@cache
def public_modules() -> dict[str, ModuleType]:
    names = ["linksim", "linksim.blocks", "linksim.blocks.links", "linksim.links", "linksim.theory"]
    modules = [importlib.import_module(name) for name in names]
    exported = [getattr(module, name) for module in modules for name in module.__all__]
    return {module.__name__: module for module in modules + exported if inspect.ismodule(module)}


def public_names(module: ModuleType) -> dict[str, Any]:
    found = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
    return {name: value for name, value in found.items() if not inspect.ismodule(value)}


def reference_page(module_name: str) -> str:
    module = public_modules()[module_name]
    parts = [
        "---\nsearch: {boost: 0.3}\n---",  # a search shows the manual's pages first
        f"# {module_name}",
        f"::: {module_name}\n" + _options([], show_root_heading=False, show_root_toc_entry=False),
    ]
    for name, value in public_names(module).items():
        members = _members(value) if inspect.isclass(value) else []
        parts.append(f"::: {module_name}.{name}\n" + _options(members, toc_label=name))
    return "\n\n".join(parts)


def _options(members: list[str], **options: Any) -> str:
    options |= {"members": members or False, "inherited_members": members or False}
    return f"    options: {json.dumps(options)}"


def _members(cls: type) -> list[str]:
    """Those that a user calls, reads or overrides. Parameters and keys go with the class itself."""
    public = {value for m in public_modules().values() for value in public_names(m).values()}
    ours = [base for base in cls.__mro__ if base.__module__.startswith("linksim.")]
    names = dict.fromkeys(name for base in ours for name in _declared(base))
    hidden = {name for base in ours[1:] if base in public for name in _declared(base)}
    if issubclass(cls, pydantic.BaseModel):
        hidden |= {*cls.model_fields, *dir(pydantic.BaseModel)}
    if issubclass(cls, linksim.Link):
        hidden |= names.keys() - _named_in("links.md") | {"run", "hop"}  # named in another sense
    if issubclass(cls, linksim.Block):
        hidden |= {*parameter_model(cls).model_fields, *state_fields(cls)}
    if issubclass(cls, linksim.Block) and cls.__name__ not in linksim.__all__:
        hidden |= names.keys() - _named_in("toolbox.md", cls.__doc__) | {"step", "process", "wire"}
        hidden -= {"read"}
    return [name for name in names if name not in hidden]


def _named_in(page: str, docstring: str | None = None) -> set[str]:
    text = (_DOCS / page).read_text("utf-8") + (docstring or "")
    return set(re.findall(r"`(?:self\.)?(\w+)", text))


def _declared(cls: type) -> list[str]:
    return [name for name in [*inspect.get_annotations(cls), *vars(cls)] if name[0] != "_"]
