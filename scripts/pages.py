"""Where the scripts put what they make for the docs."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

DOCS = Path(__file__).resolve().parents[1] / "docs"


def table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    header = list(header)
    lines = [header, ["---"] * len(header), *rows]
    return "".join(
        "| " + " | ".join(str(c).replace("|", "\\|") for c in line) + " |\n" for line in lines
    )


def filled(page: str, name: str, text: str) -> str:
    """A page's text, with `text` between its two marks of that name."""
    marks = rf"(<!-- {name} -->\n).*?(<!-- /{name} -->)"
    old = (DOCS / page).read_text(encoding="utf-8")
    new, found = re.subn(marks, lambda match: match[1] + text + match[2], old, flags=re.DOTALL)
    if found != 1:
        raise SystemExit(f"{page} needs one pair of marks named {name}")
    return new


def fill(page: str, name: str, text: str) -> None:
    (DOCS / page).write_text(filled(page, name, text), encoding="utf-8")
