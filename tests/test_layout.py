"""The general packages know no link, and links can be built from public names alone."""

import ast
import importlib
import re
from pathlib import Path

import pytest

import linksim
from test_promises import MODULES

ROOT = Path(__file__).parents[1]
GENERAL = ("scenario", "model", "runner", "results", "validation", "report", "measure", "diagram")
STATIONS_AND_HOPS = "pico|macro|pue|mue|mbs|pbs|hetnet|relay"
LINKS_AND_SCHEMES = r"narrowband|point.to.point|ficic|eicic|comp.cb|ici.free|hd|half-duplex"
PARTICULAR = re.compile(
    rf"(?<![a-z])({STATIONS_AND_HOPS}|{LINKS_AND_SCHEMES})(?![a-z])|[\"'](ofdm|full-duplex)[\"']",
    re.IGNORECASE,
)


def particulars(text):
    """A docstring's example has to run some link, and is no part of what the package does."""
    text = re.sub(r'(?s)\n +Examples:\n.*?"""', "", text)
    return [found[0] for found in PARTICULAR.finditer(text.replace("{% macro", ""))]


@pytest.mark.parametrize("package", GENERAL)
def test_a_general_package_names_no_link_station_hop_or_scheme(package):
    files = [p for p in (ROOT / "linksim" / package).iterdir() if p.suffix in (".py", ".jinja")]
    assert files
    assert {p.name: found for p in files if (found := particulars(p.read_text("utf-8")))} == {}


def test_that_search_finds_every_built_in_link_scheme_and_hop():
    names = [*linksim.links.CellLink.schemes, *linksim.links.RelayLink.schemes]
    names += ["ofdm", "narrowband", "point-to-point", "relay", "pbs_pue", "source_relay"]
    assert all(particulars(f'if name == "{name}":') for name in names)


def private_names(text, own_package):
    """What a source takes from linksim beyond the promised names and its own package."""
    modules = {f"linksim{suffix}" for suffix in MODULES}
    public = modules | {f"{m}.{n}" for m in modules for n in importlib.import_module(m).__all__}
    tree, used, bound = ast.parse(text), set(), {"linksim": "linksim"}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            used |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names = {
                a.asname or a.name: f"{node.module or 'linksim.'}.{a.name}" for a in node.names
            }
            used |= set(names.values())
            bound |= names
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            first, dot, rest = ast.unparse(node.value).partition(".")
            if (module := bound.get(first, "") + dot + rest) in modules:
                used.add(f"{module}.{node.attr}")
    ours = (name for name in used if name.split(".")[0] == "linksim")
    return sorted(name for name in ours if name not in public and not name.startswith(own_package))


def private_members(text):
    """Members of the base links that a source uses or overrides, and the docs do not name."""
    promised = set(
        re.findall(r"`(?:self\.)?(\w+)", (ROOT / "docs" / "links.md").read_text("utf-8"))
    )
    inner = {name for name in dir(linksim.links.DataLink) if name[:2] != "__"} - promised
    return sorted(
        set(re.findall(r"(?:\bself\.|super\(\)\.|    def )(\w+)", text)) & (inner | {"batch"})
    )


BUILT_IN_PUBLIC = [
    *sorted((ROOT / "linksim" / "links" / "relay").glob("*.py")),
    ROOT / "linksim" / "links" / "point_to_point" / "link.py",
    *sorted((ROOT / "examples").rglob("*.py")),
]


@pytest.mark.parametrize("path", BUILT_IN_PUBLIC, ids=lambda p: f"{p.parent.name}/{p.name}")
def test_the_new_links_and_the_examples_use_only_public_names(path):
    text = path.read_text("utf-8")
    assert private_names(text, f"linksim.links.{path.parent.name}.") == []
    assert private_members(text) == []


@pytest.mark.parametrize(
    "planted",
    [
        "from linksim.engine.jit import kernel",
        "import linksim.registry",
        "from linksim import blocks\nblocks.modem",
        "import linksim\nlinksim.theory.exact",
        "from . import sibling",
    ],
)
def test_that_check_finds_a_private_name(planted):
    assert private_names(planted, "linksim.links.relay.")
    assert private_members("self.schedule") == ["schedule"]
