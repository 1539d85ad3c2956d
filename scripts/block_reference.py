"""The reference of what can be plugged in, from its docstrings and its parameters."""

import inspect
import re
from typing import Any

from pages import table

from linksim import registry
from linksim.engine.block import parameter_model
from linksim.origins import is_built_in
from linksim.scenario.writing import toml_value


def _default(field: Any) -> str:
    if field.is_required():
        return "required"
    return "" if field.default is None else f"`{toml_value(field.default)}`"


def _prose(entry: Any) -> str:
    """A docstring up to its first section, such as `Ports:` or `Examples:`."""
    return re.split(r"\n\n(?=\w+:\n|>>> )", inspect.cleandoc(entry.__doc__))[0]


def blocks() -> str:
    parts = []
    for kind in registry.KINDS:
        ours = {name: e for name, e in registry.entries(kind).items() if is_built_in(e)}
        if kind not in ("impairment", "canceller"):
            rows = [[f"`{name}`", " ".join(_prose(e).split())] for name, e in ours.items()]
            parts.append(f"## {kind.capitalize()}s\n\n" + table(["Name", "What it is"], rows))
            continue
        parts.append(f"## {kind.capitalize()}s\n")
        for name, block in ours.items():
            rows = [
                [f"`{key}`", _default(field), field.description]
                for key, field in parameter_model(block).model_fields.items()
            ]
            listed = "\n" + table(["Parameter", "Default", "Meaning"], rows) if rows else ""
            parts.append(f"### `{name}`\n\n{_prose(block)}\n{listed}")
    return "\n".join(parts)
