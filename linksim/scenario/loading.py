"""From a scenario file and the command line to the checked points of a sweep."""

import copy
import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pydantic

from linksim.errors import InputError, explain, suggest
from linksim.files.delay_profile import read_delay_profile
from linksim.registry import default_link, entries, lookup
from linksim.scenario.advice import Advice
from linksim.scenario.checks import checked, try_out, with_plugin_hint
from linksim.scenario.document import Document, assign, is_built_in_name, look_up, read_document
from linksim.scenario.given import Given, leaves
from linksim.scenario.nr_keys import nr_keys
from linksim.scenario.schema import FORMAT, Profile, Scenario
from linksim.scenario.table import Table
from linksim.scenario.titles import title_after

MOST_POINTS = 10_000
_MOST_TRIED = 64

Sweep = dict[tuple[str, ...], list[tuple[Any, ...]]]
"""Each axis has one key, or several that move together, and a row of values for each step."""


@dataclass(frozen=True)
class Point:
    values: Mapping[str, Any]
    """Of the swept keys, as results show them."""
    given: Mapping[str, Any]
    """The same, as they were written."""
    scenario: Scenario

    def __str__(self) -> str:
        return ", ".join(f"{key} = {value}" for key, value in self.values.items())


@dataclass(frozen=True)
class Study:
    name: str
    sweep: Sweep
    points: Sequence[Point]
    document: Document
    """The keys as they were given, without the sweep."""


def load_study(
    scenario: str | Path | Mapping[str, Any],
    settings: Mapping[str, Any] | None = None,
    sweeps: Mapping[str, Any] | None = None,
    validating: bool | None = None,
) -> Study:
    """Everything that can be checked is checked here, before any work starts.

    A validation needs no pointer to `validate`. By default a study of all three sources is one.
    """
    if isinstance(scenario, Mapping):
        name, document, folder = "scenario", _plain(scenario), Path()
    else:
        name, (document, folder) = Path(scenario).stem, read_document(scenario, entries("link"))
    _check_format(document.get("format", FORMAT))
    sweep = _axes(document.pop("sweep", {}))
    in_file = [
        f"{name}.{key}"
        for name, table in document.items()
        if isinstance(table, dict)
        for key in table
    ]
    _refuse_rivals([*document, *in_file, *itertools.chain(*sweep)])
    _refuse_rivals([*map(_normal, settings or {}), *itertools.chain(*_axes(_plain(sweeps or {})))])
    _anchor_files(document, folder)
    sweep = {keys: [_anchored(keys, row, folder) for row in rows] for keys, rows in sweep.items()}
    original = Study(name, dict(sweep), (), copy.deepcopy(document))
    fixed = {_normal(key): _plain(value) for key, value in (settings or {}).items()}
    for key, value in fixed.items():
        sweep = _without(sweep, key)
        _set(document, key, _anchored((key,), (value,), Path())[0])
    for keys, rows in _axes(_plain(sweeps or {})).items():
        for key in keys:
            sweep = sweep if keys in sweep else _without(sweep, key)
        sweep[keys] = [_anchored(keys, row, Path()) for row in rows]
    count = math.prod(map(len, sweep.values()))
    if count > MOST_POINTS:
        raise InputError(f"the sweep has {count:,} points, but the limit is {MOST_POINTS:,}")
    swept = [key for keys in sweep for key in keys]
    written = [key for key, _ in leaves(original.document)]
    advice = Advice(Given(written, dict(leaves(fixed)), swept, is_built_in_name(scenario)))
    points = [_point(document, sweep, rows, advice) for rows in itertools.product(*sweep.values())]
    if len({str(point) for point in points}) < len(points):
        raise InputError("the sweep has the same value twice: take one out")
    _check_figure(points[0].scenario, swept)
    for point in _showing_every_value(points):
        try_out(point.scenario)
    advice.give(len(points[0].scenario.sources) == 3 if validating is None else validating)
    study = Study(name, sweep, points, document)
    return study if "title" in (*fixed, *swept) else _retitled(study, original, fixed)


def _retitled(study: Study, original: Study, fixed: Mapping[str, Any]) -> Study:
    """With a title that `fixed` and the command line's sweeps do not contradict."""
    first = study.points[0].scenario
    if not first.title:
        return study
    was_swept = [key for keys in original.sweep for key in keys]
    before, after = (_dump_of(each.document) for each in (original, study))
    changed = {
        key: Path(value).name if is_file_key(key.split(".")[-1]) and value else _in_words(value)
        for key, value in leaves(fixed)
        if key in was_swept or not _is_same(key, before, after)
    }
    axes = [
        k for keys, rows in study.sweep.items() for k in keys if original.sweep.get(keys) != rows
    ]
    title = title_after(first.title, study.name, changed, axes)
    points = [replace(p, scenario=p.scenario.changed({"title": title})) for p in study.points]
    return replace(study, points=points, document=study.document | {"title": title})


def _dump_of(document: Document) -> Document:
    """Empty if the keys are valid only with what the command line or the sweep adds."""
    try:
        return validated(document).model_dump()
    except InputError:
        return {}


def _is_same(key: str, before: Document, after: Document) -> bool:
    try:
        return bool(look_up(before, key) == look_up(after, key))
    except (KeyError, IndexError, TypeError, ValueError):
        return False


def _check_figure(scenario: Scenario, swept: list[str]) -> None:
    """A key that --set took out of the sweep is no mistake, but one that does not exist is."""
    known = [*swept, *schema_keys(type(scenario))]
    for key, named in (("figure.x", scenario.figure.x), ("figure.panels", scenario.figure.panels)):
        if named and named.count(".") < 2 and named not in known:
            raise InputError(f"{key} = {named!r} is not a swept key: {suggest(named, swept)}")


def _showing_every_value(points: Sequence[Point]) -> list[Point]:
    """The first point that has each swept value, up to a number that keeps loading quick."""
    firsts = {
        (key, repr(value)): k
        for k, point in reversed(list(enumerate(points)))
        for key, value in point.values.items()
    }
    return [points[k] for k in sorted({0, *firsts.values()})[:_MOST_TRIED]]


def _check_format(number: Any) -> None:
    if isinstance(number, int | float) and number > FORMAT:
        raise InputError(f"format = {number}, but this linksim reads up to {FORMAT}: upgrade it")


def _plain(value: Any) -> Any:
    """Python callers' tuples, ranges, paths and NumPy values, as TOML would give them."""
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if (
        isinstance(value, range | np.ndarray)
        and np.ndim(value[:1] if isinstance(value, range) else value)
        and len(value) > MOST_POINTS
    ):
        raise InputError(f"a list of {len(value):,} values is past the limit of {MOST_POINTS:,}")
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return [_plain(entry) for entry in value]
    return str(value) if isinstance(value, Path | complex) else value


def _normal(key: str) -> str:
    """Keys in any letter case, except for a plug-in's own parameters."""
    parts = key.strip().split(".")
    if len(parts) > 8 or not all(parts):
        raise InputError(f"{key!r:.80} is not a key: keys look like waveform.symbols")
    return ".".join([part.lower() for part in parts[:2]] + parts[2:])


def _axes(table: Any) -> Sweep:
    if not isinstance(table, dict):
        raise InputError('sweep must be a table, with lines like "channels.speed_kmh" = [0, 30]')
    sweep: Sweep = {}
    for name, values in leaves(table):  # TOML nests a dotted key that is not in quotes
        keys = tuple(_normal(key) for key in name.split(","))
        steps = values if isinstance(values, list) else [values]
        rows = [tuple(s) if len(keys) > 1 and isinstance(s, list) else (s,) for s in steps]
        if not rows or any(len(row) != len(keys) for row in rows):
            wanted = "at least one value" if len(keys) == 1 else f"rows of {len(keys)} values"
            raise InputError(f"the sweep of {name} needs a list of {wanted}")
        sweep[keys] = rows
    swept = [key for keys in sweep for key in keys]
    if len(set(swept)) < len(swept):
        raise InputError(f"a key is swept twice among {', '.join(swept)}")
    return sweep


def _alternatives() -> set[tuple[str, str]]:
    """Of all links, since a sweep may change the link."""
    return {pair for link in entries("link").values() for pair in link.Settings.alternatives}


def _rivals(key: str) -> list[str]:
    return [other for pair in _alternatives() if key in pair for other in pair if other != key]


def _refuse_rivals(keys: list[str]) -> None:
    """The command line may displace a key of the file, but neither may contradict itself."""
    for first, second in sorted(_alternatives()):
        if first in keys and second in keys:
            raise InputError(f"{second} stands in place of {first}: give only one of them")


def _without(sweep: Sweep, key: str) -> Sweep:
    """Takes a key out of the sweep, with whatever lies under it or stands in its place."""
    kept: Sweep = {}
    for keys, rows in sweep.items():
        gone = [key, *_rivals(key)]
        stay = [
            k for k, name in enumerate(keys) if name not in gone and not name.startswith(f"{key}.")
        ]
        shorter = [tuple(row[k] for k in stay) for row in rows]
        if stay:
            kept[tuple(keys[k] for k in stay)] = list({repr(row): row for row in shorter}.values())
    return kept


def _set(document: Document, key: str, value: Any) -> None:
    assign(document, key, copy.deepcopy(value))
    for rival in _rivals(key):
        table, _, name = rival.rpartition(".")
        holder = document.get(table, {}) if table else document
        if isinstance(holder, dict):
            holder.pop(name, None)


def is_file_key(name: str) -> bool:
    return name == "file" or name.endswith("_file")


def _anchor_files(table: Any, folder: Path) -> None:
    """Makes paths absolute, so that they mean the same in a stored scenario and on a worker."""
    entries = table.items() if isinstance(table, dict) else enumerate(table)
    for name, value in list(entries):
        if isinstance(value, dict | list):
            _anchor_files(value, folder)
        elif isinstance(name, str) and is_file_key(name) and isinstance(value, str):
            if not value.strip() or "\0" in value:
                raise InputError(f"{name} = {value!r}: should be a file's path")
            path = folder / (Path(value).expanduser() if value.startswith("~/") else value)
            portable = folder / value.replace("\\", "/")
            table[name] = str((path if path.exists() else portable).resolve())


def _anchored(keys: tuple[str, ...], row: tuple[Any, ...], folder: Path) -> tuple[Any, ...]:
    tables = [{key.rpartition(".")[2]: value} for key, value in zip(keys, row, strict=True)]
    _anchor_files(tables, folder)
    return tuple(value for table in tables for value in table.values())


def _point(
    base: Document, sweep: Sweep, rows: tuple[tuple[Any, ...], ...], advice: Advice
) -> Point:
    document = copy.deepcopy(base)
    given = {
        k: v for keys, row in zip(sweep, rows, strict=True) for k, v in zip(keys, row, strict=True)
    }
    for key, value in given.items():
        _set(document, key, value)
    written = validated(document)
    scenario = checked(_completed(written), lambda link: advice.hear(written, link))
    filled = scenario.model_dump(mode="python")
    return Point({key: _shown(filled, key, value) for key, value in given.items()}, given, scenario)


def validated(document: Document) -> Scenario:
    """The keys in the schema of the link that they name."""
    named = document.get("link", default_link())
    if not isinstance(named, str):
        raise InputError(f"link = {named!r:.80}: should be a link's name")
    try:
        settings = lookup("link", named).Settings
    except InputError as error:
        raise with_plugin_hint(error) from None
    try:
        return settings.model_validate(document)
    except pydantic.ValidationError as error:
        message = explain(error, known=schema_keys(settings))
        if (first := error.errors()[0])["type"] == "extra_forbidden":
            message = _misplaced(".".join(map(str, first["loc"])), named) or message
        raise InputError(
            re.sub("a valid dictionary or instance of \\w+", "a table", message)
        ) from None


def _misplaced(key: str, named: str) -> str | None:
    links = entries("link").items()
    owners = [
        name
        for name, link in links
        if key in schema_keys(link.Settings) and key not in (link.unused or ())
    ]
    if not owners:
        return None
    return f"the {named} link has no key {key}, which is for link = {' or '.join(owners)}"


def schema_keys(model: type[Table], prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield prefix + name
        if isinstance(field.default, Table):
            yield from schema_keys(type(field.default), f"{prefix}{name}.")
    if not prefix:
        yield "sweep"


def _completed(scenario: Scenario) -> Scenario:
    """Fills in what follows from other keys or from files."""
    changes: dict[str, Any] = {"sources": tuple(dict.fromkeys(scenario.sources))}
    link = lookup("link", scenario.link)
    changes["schemes"] = link.schemes_of(scenario)
    if "waveform.spacing_khz" not in (link.unused or ()):
        changes |= nr_keys(scenario.waveform)
    profile = scenario.channels.profile
    if profile.file:
        if profile.delays_ns or profile.powers_db:
            raise InputError("channels.profile.file stands in place of delays_ns and powers_db")
        delays_s, powers_db = read_delay_profile(profile.file)
        paths = {
            "delays_ns": (np.round(delays_s * 1e9, 9)).tolist(),
            "powers_db": powers_db.tolist(),
        }
        try:
            changes["channels.profile"] = Profile.model_validate(paths)
        except pydantic.ValidationError as error:
            raise InputError(explain(error, "channels.profile.")) from None
    return scenario.changed(changes)


def _shown(filled: Document, key: str, given: Any) -> Any:
    """A swept value in its usual spelling; tables and lists in a few words."""
    try:
        value = given if key.endswith("profile.file") else look_up(filled, key)
    except (KeyError, IndexError, TypeError, ValueError):
        value = given
    return _in_words(value)


def _in_words(value: Any) -> Any:
    if isinstance(value, dict):
        named = [f"{key}={_in_words(entry)}" for key, entry in value.items() if key != "model"]
        return " ".join([str(value.get("model", "")), *named]).strip()
    if isinstance(value, list | tuple):
        return "; ".join(str(_in_words(entry)) for entry in value) or "none"
    return int(value) if isinstance(value, float) and value.is_integer() else value
