"""The docs' examples run, their links lead somewhere, and their generated tables are current."""

import importlib
import re
import shlex
import sys
import types
from pathlib import Path

import pytest
from typer.testing import CliRunner

from linksim.cli.main import app
from support import slow

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
QUICK = ("README.md", "toolbox.md", "links.md", "graphs.md")
FENCE = re.compile(r"^```(\w+)(?: file=(\S+))?\n(.*?)^```", re.DOTALL | re.MULTILINE)
EXAMPLES = [
    p for p in PAGES if re.search("^```(python|console)", p.read_text("utf-8"), re.MULTILINE)
]


def invoke(line):
    words = shlex.split(line, comments=True)[2:]
    # Fewer drops keep the tests quick, and change nothing about whether a command works.
    drops = {"run": 2, "validate": 128}.get(words[0])
    if drops and not (words[0] == "validate" and "--set drops=" in line):
        words += ["--set", f"drops={drops}"]
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == ("exit status 1" in line), (line, result.output)
    return result.output


@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
@pytest.mark.parametrize(
    "page", [p if p.name in QUICK else slow(p) for p in EXAMPLES], ids=lambda page: page.name
)
def test_a_pages_examples_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = types.ModuleType(f"page_{page.stem}")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    printed = ""
    for language, file, text in FENCE.findall(page.read_text("utf-8")):
        if file:
            Path(file).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, f"<{page.name}>", "exec"), module.__dict__)
        elif language == "console":
            for line in re.findall(r"^\$ linksim .*", text, re.MULTILINE):
                printed = " ".join(invoke(line).split())
        elif language == "text" and printed:
            for line in set(text.splitlines()) - {"..."}:
                assert " ".join(line.split()) in printed
        if language != "console":
            printed = ""


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings_that_exist(page):
    prose = FENCE.sub("", page.read_text("utf-8"))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("name", ["keys", "blocks"])
def test_the_generated_references_are_current(name, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    pages, references = map(importlib.import_module, ("pages", "references"))
    current = pages.filled(f"{name}.md", name, getattr(references, name)())
    assert (ROOT / "docs" / f"{name}.md").read_text("utf-8") == current
