"""Tells Griffe, which reads the sources without running them, what only the running code knows."""

import inspect
import sys
from pathlib import Path
from typing import Any

import griffe
import pydantic

import linksim
from linksim.engine.block import parameter_model

sys.path.insert(0, str(Path(__file__).parent))
from public import public_modules, public_names


class PublicNames(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        everything = pkg.modules_collection
        for module_name, module in public_modules().items():
            for name, value in public_names(module).items():
                defined_in = linksim._HOMES[name] if module is linksim else value.__module__
                home = f"{defined_in}.{name}"
                if name not in everything[module_name].members:  # it is loaded on first use
                    everything[module_name].set_member(name, griffe.Alias(name, home))
                if inspect.isclass(value) and issubclass(value, linksim.Block):
                    _list_fields(everything[home], parameter_model(value))
                elif inspect.isclass(value) and issubclass(value, pydantic.BaseModel):
                    _list_fields(everything[home], value)


def _list_fields(cls: griffe.Class, model: type[pydantic.BaseModel]) -> None:
    """Gives a block its parameters, or a table its keys, as its signature and its arguments."""
    if not (model.model_fields and cls.docstring):
        return
    written = [s for s in cls.docstring.parsed if isinstance(s, griffe.DocstringSectionParameters)]
    described = {entry.name: entry.description for section in written for entry in section.value}
    signature, entries = [griffe.Parameter("self")], []
    for name, field in model.model_fields.items():
        member = cls.all_members.get(name)
        annotation = getattr(member, "annotation", None)
        default = None if field.is_required() else _shown(field.default)
        own = member.docstring.value if member is not None and member.docstring else ""
        description = described.get(name) or field.description or own
        kind = griffe.ParameterKind.positional_or_keyword
        signature.append(griffe.Parameter(name, annotation=annotation, kind=kind, default=default))
        entries.append(
            griffe.DocstringParameter(
                name, annotation=annotation, value=default, description=description
            )
        )
    cls.set_member(
        "__init__", griffe.Function("__init__", parameters=griffe.Parameters(*signature))
    )
    sections = [section for section in cls.docstring.parsed if section not in written]
    text = [isinstance(section, griffe.DocstringSectionText) for section in sections]
    sections.insert([*text, False].index(False), griffe.DocstringSectionParameters(entries))
    cls.docstring.parsed = sections


def _shown(default: Any) -> str:
    if isinstance(default, linksim.Table):
        return f"{type(default).__name__}()"
    return " ".join(repr(default).split())
