"""Every public name has a docstring with an example, and the examples run."""

import doctest
import importlib
import inspect
import json
import re
from pathlib import Path

import pytest

import linksim
from linksim import registry
from linksim.engine.block import parameter_model
from support import slow

ROOT = Path(__file__).parents[1]


def public_names():
    """Each class and function once, under the first of the names by which it is promised."""
    promised = json.loads((ROOT / "tests" / "fixtures" / "public-names.json").read_text())
    found, modules = {}, [linksim, *map(importlib.import_module, PACKAGES)]
    for module in modules:
        for name in promised[module.__name__].split():
            value = getattr(module, name)
            if not inspect.ismodule(value):
                found.setdefault(value, f"{module.__name__}.{name}")
            elif value not in modules:
                modules.append(value)
    return {name: value for value, name in found.items()}


def modules_with_examples():
    for folder, prefix in (("linksim", ()), ("blocks", ("linksim",))):
        for path in sorted((ROOT / folder).rglob("*.py")):
            if ">>> " in path.read_text("utf-8"):
                parts = (*prefix, *path.relative_to(ROOT).with_suffix("").parts)
                yield ".".join(parts).removesuffix(".__init__")


PACKAGES = ("linksim.blocks", "linksim.links", "linksim.theory")
PUBLIC = public_names()


def test_every_public_name_has_its_own_docstring_with_an_example():
    # Unlike inspect.getdoc, __doc__ is not inherited.
    examples = doctest.DocTestParser().get_examples
    missing = [name for name, value in PUBLIC.items() if not examples(value.__doc__ or "")]
    assert not missing, ", ".join(missing)


def test_every_parameter_of_a_toolbox_block_is_described_by_a_sentence():
    toolbox = [getattr(linksim.blocks, name) for name in linksim.blocks.__all__]
    terse = [
        f"{block.__name__}.{name}"
        for block in toolbox
        if inspect.isclass(block) and issubclass(block, linksim.Block)
        for name, field in parameter_model(block).model_fields.items()
        if not re.fullmatch(r"[A-Z].*\.", field.description or "")
    ]
    assert not terse, ", ".join(terse)


@pytest.fixture
def own_registry(monkeypatch):
    """What an example registers is forgotten after it."""
    copies = {kind: registry.entries(kind) for kind in registry.KINDS}
    monkeypatch.setattr(registry, "_entries", copies)


@pytest.mark.parametrize("name", [slow(name) for name in modules_with_examples()])
def test_docstring_examples_hold(name, tmp_path, monkeypatch, own_registry):
    monkeypatch.chdir(tmp_path)
    tests = [t for t in doctest.DocTestFinder().find(importlib.import_module(name)) if t.examples]
    public = {f"{value.__module__}.{value.__qualname__}" for value in PUBLIC.values()}
    runner = doctest.DocTestRunner(verbose=False)
    for test in tests:
        if test.name in public:
            # As a reader runs it: with nothing imported, and with classes that count as a user's.
            test.globs = {"__name__": "__main__"}
        runner.run(test)
    assert tests and not runner.failures
