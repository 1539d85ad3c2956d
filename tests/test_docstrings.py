"""The docstrings' examples run."""

import doctest
import importlib
from pathlib import Path

import pytest

from linksim import registry
from support import slow

ROOT = Path(__file__).parents[1]


def modules_with_examples():
    for folder, prefix in (("linksim", ()), ("blocks", ("linksim",))):
        for path in sorted((ROOT / folder).rglob("*.py")):
            if ">>> " in path.read_text("utf-8"):
                parts = (*prefix, *path.relative_to(ROOT).with_suffix("").parts)
                yield ".".join(parts).removesuffix(".__init__")


@pytest.fixture
def own_registry(monkeypatch):
    """What an example registers is forgotten after it."""
    copies = {kind: registry.entries(kind) for kind in registry.KINDS}
    monkeypatch.setattr(registry, "_entries", copies)


@pytest.mark.parametrize("name", [slow(name) for name in modules_with_examples()])
def test_docstring_examples_hold(name, tmp_path, monkeypatch, own_registry):
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.testmod(importlib.import_module(name))
    assert tried and not failed
