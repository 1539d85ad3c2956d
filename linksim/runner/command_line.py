"""A command as this system's shell takes it: a POSIX one, or both cmd.exe and PowerShell."""

import re
import shlex
import sys
import tomllib
from collections.abc import Sequence


def _is_windows() -> bool:
    return sys.platform == "win32"


def command_line(words: Sequence[str]) -> str:
    return " ".join(map(_for_windows, words)) if _is_windows() else shlex.join(words)


def for_the_shell(toml: str) -> str:
    """Windows's shells escape a double quote each in its own way, so strings get single ones."""

    def literal(found: re.Match[str]) -> str:
        text = tomllib.loads(f"text = {found[0]}")["text"]
        return f"'{text}'" if text.isprintable() and "'" not in text else found[0]

    return re.sub(r'"(?:[^"\\]|\\.)*"', literal, toml) if _is_windows() else toml


def _for_windows(word: str) -> str:
    # PowerShell takes commas, brackets and single quotes for its own, and cmd.exe &, | and ^.
    if re.fullmatch(r"[\w.:/\\=+-]+", word):
        return word
    escaped = re.sub(r'(\\*)("|\Z)', lambda m: m[1] * 2 + (m[2] and '\\"'), word)
    return f'"{escaped}"'
