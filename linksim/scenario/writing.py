"""A study as commented TOML, with every default filled in."""

import textwrap
from typing import Any

import tomlkit

from linksim.engine.block import parameter_model
from linksim.registry import Kind, lookup
from linksim.scenario.document import look_up
from linksim.scenario.loading import Study
from linksim.scenario.nr_keys import SET_UNLESS_GIVEN
from linksim.scenario.schema import Scenario
from linksim.scenario.table import BlockChoice, Key, Table, keys_of

_KEY_WIDTH, _COMMENT_WIDTH = 34, 63


def to_toml(study: Study) -> str:
    """Running this text gives the same results. Keys that are unset appear as comments."""
    lines = _Writer(study).table(study.points[0].scenario, "")
    if study.sweep:
        lines += ["", "[sweep]"]
        for keys, rows in study.sweep.items():
            values = [list(row) if len(keys) > 1 else row[0] for row in rows]
            lines.append(f'"{",".join(keys)}" = {toml_value(values)}')
    return "\n".join(lines) + "\n"


def toml_value(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{tomlkit.key(key).as_string()} = {toml_value(v)}" for key, v in value.items())
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    if isinstance(value, complex):
        return f'"{str(value).strip("()")}"'
    # Basic strings escape the characters that would otherwise end the line or the value.
    return tomlkit.item(value).as_string()


class _Writer:
    """Writes the first point's keys, but for those that the sweep's other points cannot share."""

    def __init__(self, study: Study) -> None:
        self._document, self._first = study.document, study.points[0].scenario
        self._swept = [key for keys in study.sweep for key in keys]
        self._links = [lookup("link", name) for name in {p.scenario.link for p in study.points}]
        self._points = [{k.dotted: k.value for k in keys_of(p.scenario)} for p in study.points]

    def table(self, table: Table, prefix: str) -> list[str]:
        lines, tables = [], []
        for name, field in type(table).model_fields.items():
            key = Key(prefix + name, getattr(table, name), field, type(table))
            if isinstance(key.value, Table):
                inner = self.table(key.value, f"{key.dotted}.")
                tables += ["", f"[{key.dotted}]", *inner] if inner else []
            elif self._is_left_out(key):
                continue
            elif blocks := list(key.blocks()):
                heading = f"[[{key.dotted}]]" if isinstance(key.value, tuple) else f"[{key.dotted}]"
                for kind, dotted, entry in blocks:
                    tables += ["", heading, *_plugged(kind, dotted, entry, self._swept)]
            elif (value := self._value(key)) is None:
                lines.append(_commented(f"# {name} =", field.description))
            else:
                lines.append(_commented(f"{name} = {toml_value(value)}", field.description))
        return lines + tables

    def _is_left_out(self, key: Key) -> bool:
        idle = not key.is_changed and all(key.is_among(link.unused or ()) for link in self._links)
        return idle or not all(key.dotted in point for point in self._points)

    def _value(self, key: Key) -> Any:
        """None where another key stands in its place, or each point fills it in for itself."""
        # A link's own pairs may hide those that every link has.
        for first, second in (*Scenario.alternatives, *self._first.alternatives):
            if key.dotted == first and self._points[0][second] is not None:
                return None
        if key.is_among(["channels.profile"]) and "channels.profile.file" in self._swept:
            return None
        follows = key.dotted in SET_UNLESS_GIVEN and self._points[0]["waveform.spacing_khz"]
        is_shared = not follows and all(p[key.dotted] == key.value for p in self._points)
        if key.dotted in self._swept or is_shared:
            return key.value
        try:
            return look_up(self._document, key.dotted)
        except KeyError:
            return None


def own_defaults(kind: Kind, model: str) -> dict[str, Any]:
    """A block's defaults that change nothing if they are written out."""
    fields = parameter_model(lookup(kind, model)).model_fields
    return {
        name: field.default
        for name, field in fields.items()
        # A link sets its canceller's taps, unless the scenario does.
        if _is_plain(field.default) and (kind, name) != ("canceller", "taps")
    }


def _is_plain(value: Any) -> bool:
    if isinstance(value, tuple | list):
        return all(map(_is_plain, value))
    return isinstance(value, bool | int | float | complex | str)


def _plugged(kind: Kind, key: str, entry: BlockChoice, swept: list[str]) -> list[str]:
    lines = [f"model = {toml_value(entry.model)}"]
    # Another model would not take this one's defaults.
    values = ({} if f"{key}.model" in swept else own_defaults(kind, entry.model)) | entry.parameters
    for name, field in parameter_model(lookup(kind, entry.model)).model_fields.items():
        if values.get(name) is not None:
            lines.append(_commented(f"{name} = {toml_value(values[name])}", field.description))
    return lines


def _commented(line: str, comment: str | None) -> str:
    """A long comment goes on in the lines below, in the same column."""
    words = " ".join((comment or "").split())
    parts = textwrap.wrap(words, _COMMENT_WIDTH, break_long_words=False, break_on_hyphens=False)
    if not parts:
        return line
    return f"{line:<{_KEY_WIDTH}} # " + f"\n{'':<{_KEY_WIDTH}} # ".join(parts)
