"""A scenario as it was written: nested tables, before the schema has seen them."""

import itertools
import re
import tomllib
from collections.abc import Collection
from importlib.resources import files
from pathlib import Path
from typing import Any

from linksim.errors import InputError, suggest
from linksim.files.text import read_text

Document = dict[str, Any]

_MOST_BYTES = 1 << 20
_MOST_NESTING = 16
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "“": '"', "”": '"', "\u00a0": " "})
_STRING_OR_COMMENT = r"""("{3}[\s\S]*?"{3}|'{3}[\s\S]*?'{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*)"""


def built_in() -> dict[str, str]:
    """The built-in scenarios' texts, by name."""
    found = (
        entry for entry in files("linksim.scenarios").iterdir() if entry.name.endswith(".toml")
    )
    return {entry.name[:-5]: entry.read_text(encoding="utf-8") for entry in sorted(found, key=str)}


def is_built_in_name(scenario: Any) -> bool:
    """A file of the same name goes first."""
    named = isinstance(scenario, str) and scenario.lower() in built_in()
    return named and not Path(scenario).is_file()


def read_document(scenario: str | Path, links: Collection[str] = ()) -> tuple[Document, Path]:
    """A built-in name, a link's name for its defaults, or a file; and the folder that its relative
    paths start from."""
    known, path = built_in(), Path(scenario)
    if is_built_in_name(scenario):
        return parse(known[str(scenario).lower()], str(scenario)), Path()
    if isinstance(scenario, str) and scenario.lower() in links and not path.is_file():
        return {"link": scenario.lower()}, Path()
    if (path / "scenario.toml").is_file():
        raise InputError(
            f"{path} is a folder, not a file: its scenario is {path / 'scenario.toml'}"
        )
    if not path.exists() and not path.suffix:
        raise InputError(f"{scenario} is no file or built-in scenario: {suggest(path.name, known)}")
    return parse(read_text(path, _MOST_BYTES), str(path)), path.parent


def parse(text: str, name: str, keep_case: bool = False) -> Document:
    # A word processor's minus signs and quotes are put right, but not within strings.
    pieces = re.split(_STRING_OR_COMMENT, text)
    pieces[::2] = [piece.translate(_TYPOGRAPHY) for piece in pieces[::2]]
    if re.search(
        rf"[\[{{](?:[^\]}}]*?[\[{{]){{{_MOST_NESTING}}}",
        re.sub(r"[^\[\]{}]", "", "".join(pieces[::2])),
    ):
        raise InputError(f"{name} is nested more than {_MOST_NESTING} deep")
    if re.search(rf"(?:\.[^.\n=,]*){{{_MOST_NESTING}}}", "".join(pieces[::2])):
        raise InputError(f"{name} has a key of more than {_MOST_NESTING} parts")
    try:
        document = tomllib.loads("".join(pieces))
        return document if keep_case else _lowered(document, name)
    except (tomllib.TOMLDecodeError, RecursionError, OverflowError) as error:
        raise InputError(f"{name} is not valid TOML: {error}{_faulty_line(text, error)}") from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{name} holds a number of thousands of digits") from None


def _faulty_line(text: str, error: Exception) -> str:
    number, lines = re.search(r"line (\d+)", str(error)), text.rstrip("\n").split("\n")
    line = lines[min(int(number[1]), len(lines)) - 1] if number else lines[-1]
    hint = ""
    if "\\" in line:
        hint = "\nWrite a Windows path in 'single quotes', or with forward slashes."
    elif re.search(r"=\s*-?\d+,\d", line):
        hint = "\nNumbers take a decimal point, and lists take [brackets]."
    elif re.search(r"=\s*[^\s\"'\[{]*[A-Za-z]", line):
        hint = (
            '\nWords take "quotes", numbers take no unit, and true, false and inf are lower case.'
        )
    return f"\n    {line.strip()[:120]}{hint}"


def _lowered(table: Document, name: str, depth: int = 0) -> Document:
    """Keys in any letter case. A plug-in's parameters, which lie deeper, keep theirs."""
    lowered = {
        key.lower(): _lowered(value, name, 1) if isinstance(value, dict) and not depth else value
        for key, value in table.items()
    }
    if len(lowered) < len(table):
        raise InputError(
            f"{name} has keys that differ only in letter case, among {', '.join(table)}"
        )
    return lowered


def parse_value(text: str, keep_case: bool = False) -> Any:
    """A TOML value, where a bare word is a string, in a list too."""
    text = text.strip()
    try:
        if "\n" not in text and "#" not in text:
            return parse(f"value = {text}", "the value", keep_case)["value"]
    except InputError:
        if text.startswith("[") and text.endswith("]") and text.count("[") < _MOST_NESTING:
            return parse_values(text[1:-1])
    return text


def parse_values(text: str) -> list[Any]:
    """Values between commas, which do not count within brackets or quotes."""
    parts, depth = [""], 0
    for token in re.findall(r""""[^"]*"|'[^']*'|.""", text, re.DOTALL):
        depth += (token in "[{") - (token in "]}")
        if token == "," and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return [parse_value(part) for part in parts if part.strip()]


def assign(document: Document, dotted: str, value: Any) -> None:
    """Sets a key. An entry of a list is named by its number from 1; the next number adds one."""
    *path, last = dotted.split(".")
    holder: Any = document
    for depth, (part, following) in enumerate(itertools.pairwise([*path, last])):
        place = _place(holder, part, dotted)
        inner = holder[place] if isinstance(holder, list) else holder.get(place)
        if isinstance(inner, str) and (depth or place not in ("title", "link")):
            inner = {"model": inner}
        if inner is None:
            inner = [] if following.isdecimal() else {}
        if following.isdecimal() and isinstance(inner, dict) and "model" in inner:
            inner = [inner]
        if not isinstance(inner, dict | list):
            raise InputError(
                f"cannot set {dotted}: {'.'.join(path[: depth + 1])} is a single value"
            )
        holder[place] = holder = inner
    holder[_place(holder, last, dotted)] = value


def _place(holder: Any, part: str, dotted: str) -> Any:
    if isinstance(holder, dict):
        return part
    if not part.isdecimal() or len(part) > 4 or not 1 <= int(part) <= len(holder) + 1:
        raise InputError(
            f"cannot set {dotted}: entries of a list are named by their number from 1, and this "
            f"one has {len(holder)}"
        )
    if int(part) > len(holder):
        holder.append(None)
    return int(part) - 1


def look_up(document: Any, dotted: str) -> Any:
    for part in dotted.split("."):
        document = document[part] if isinstance(document, dict) else document[int(part) - 1]
    return document
