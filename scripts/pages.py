"""How the scripts run what the docs show, and where they put it."""

import re
import shutil
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import linksim

DOCS = Path(__file__).resolve().parents[1] / "docs"
FIGURES = DOCS / "figures"


def run(
    name: str, scenario: str, function: Callable[..., Any] = linksim.run, **options: Any
) -> Any:
    print(f"running {name}", flush=True)
    return function(scenario, out=DOCS.parent / "results" / "docs" / name, **options)


def keep(results: Any, figure: str, name: str) -> None:
    shutil.copy(results.folder / f"{figure}.png", FIGURES / f"{name}.png")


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
