"""MkDocs hooks: what the site needs beyond the plain files of docs/.

The README becomes the home page, a file of the repository that a page links to gets a page of its
own, and each public module gets a page of the API reference.
"""

import itertools
import json
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

from markdown import Extension, Markdown
from markdown.inlinepatterns import SimpleTextInlineProcessor
from mkdocs.exceptions import PluginError
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files
from public import public_modules, reference_page

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
DOCS = ROOT / "docs"
LINK = re.compile(r"(?<=\]\()(?!\w+:)([^)#\s]+)")
LANGUAGES = {".py": "python", ".toml": "toml", ".cff": "yaml"}

_sources = tempfile.TemporaryDirectory()


class PlainMathematics(Extension):
    """Keeps c[k][m] from being read as a link, and the conjugate x* as the start of emphasis."""

    def extendMarkdown(self, md: Markdown) -> None:
        pattern = r"(\w\[\w*\](?:\[\w*\])+|(?<![\w*])[xyhHwW]\*(?!\*))"
        after_code_before_links = 175
        md.inlinePatterns.register(
            SimpleTextInlineProcessor(pattern), "mathematics", after_code_before_links
        )


@event_priority(100)
def on_config(config: Any) -> None:
    config.markdown_extensions.append(PlainMathematics())

    # The docstrings are read from the sources, laid out as the wheel has them.
    package = Path(_sources.name, "linksim")
    skip = shutil.ignore_patterns("__pycache__", "blocks", "scenarios")
    shutil.copytree(ROOT / "linksim", package, ignore=skip, dirs_exist_ok=True)
    shutil.copytree(ROOT / "blocks", package / "blocks", ignore=skip, dirs_exist_ok=True)
    config.plugins["mkdocstrings"].config.handlers["python"]["paths"] = [_sources.name]

    (section,) = (entry for entry in config.nav if "API reference" in entry)
    section["API reference"] = [{name: f"reference/{name}.md"} for name in public_modules()]


def on_files(files: Files, config: Any) -> None:
    made = {"index.md": _relinked(ROOT / "README.md")}
    for page in [ROOT / "README.md", *DOCS.glob("*.md")]:
        for link in LINK.findall(page.read_text("utf-8")):
            target = (page.parent / link).resolve()
            if _in_site(target).startswith("source/") and target.exists():
                made[_in_site(target)] = _source_page(target)
    made |= {f"reference/{name}.md": reference_page(name) for name in public_modules()}
    for name in ("iframe-worker.js", "manual.css"):
        made[f"assets/{name}"] = (HERE / name).read_text("utf-8")
    for path, text in made.items():
        files.append(File.generated(config, path, content=text))


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if page.file.src_uri.startswith(("source/", "reference/")):
        return markdown
    if page.file.abs_src_path:
        markdown = _relinked(Path(page.file.abs_src_path))
    markdown = re.sub(r"^(```\w+) file=(\S+)$", r'\1 title="\2"', markdown, flags=re.MULTILINE)
    # A table needs an empty line where the plain file has the mark of a generated part.
    return re.sub(r"^<!-- /?[\w-]+ -->$", "", markdown, flags=re.MULTILINE)


def on_page_content(html: str, **_: Any) -> str:
    return re.sub(r"<table>.*?</table>", _labelled, html, flags=re.DOTALL)


def on_post_page(output: str, page: Any, **_: Any) -> None:
    if found := re.search(r'<(script|img|link rel="stylesheet")[^>]*"(https?:)?//[^>]*>', output):
        raise PluginError(f"{page.file.src_uri} would not work offline: it has {found[0]}")


def _labelled(found: re.Match[str]) -> str:
    """Gives a table of sentences what the style sheet needs to stack its cells on a phone."""
    table = found[0]
    headers, cells = (
        [re.sub("<.*?>", "", cell) for cell in re.findall(f"<{tag}>(.*?)</{tag}>", table)]
        for tag in ("th", "td")
    )
    if max(map(len, cells), default=0) < 70:
        return table
    labels = itertools.cycle(headers)
    table = re.sub("<td>", lambda _: f'<td data-label="{next(labels)}">', table)
    return table.replace("<table>", "<table data-stacked>")


def _in_site(path: Path) -> str:
    if path == ROOT / "README.md":
        return "index.md"
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return f"source/{path.relative_to(ROOT).as_posix()}.md"


def _relinked(page: Path) -> str:
    text = page.read_text("utf-8")
    return LINK.sub(lambda link: _in_site((page.parent / link[0]).resolve()), text)


def _source_page(path: Path) -> str:
    name = path.relative_to(ROOT).as_posix()
    if path.suffix == ".ipynb":
        cells = json.loads(path.read_text("utf-8"))["cells"]
        forms = {"markdown": "{}", "code": "```python\n{}\n```"}
        title, *rest = (forms[cell["cell_type"]].format("".join(cell["source"])) for cell in cells)
        text = "\n\n".join([title, f"To run these cells, open `{name}` in Jupyter.", *rest])
        up = "../" * (name.count("/") + 1)
        return LINK.sub(lambda link: up + _in_site((path.parent / link[0]).resolve()), text)
    parts = ["---\nsearch: {exclude: true}\n---", f"# {name}"]
    for file in [path] if path.is_file() else sorted(path.iterdir()):
        if file.is_file():
            language, text = LANGUAGES.get(file.suffix, "text"), file.read_text("utf-8")
            parts.append(f'```{language} title="{file.name}"\n{text}```')
    return "\n\n".join(parts)
