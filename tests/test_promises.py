"""What was offered keeps working, and what was stored keeps opening. Add to these; never remove."""

import dataclasses
import importlib
import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import typer

import linksim
from linksim import registry
from linksim.cli.main import app
from linksim.engine.block import parameter_model
from linksim.origins import is_built_in
from linksim.scenario.document import built_in
from linksim.scenario.loading import schema_keys
from support import run

FIXTURES = Path(__file__).parent / "fixtures"
MODULES = (
    "",
    ".blocks",
    ".blocks.links",
    ".links",
    ".theory",
    ".theory.mimo",
    ".theory.narrowband",
    ".theory.wideband",
    ".theory.asymptotes",
)
CONSTRUCTED = (
    "Simulation",
    "Assumption",
    "Code",
    "Metric",
    "Readings",
    "Receiver",
    "SubframeFormat",
)


def offered():
    """Every public name, argument, flag, key and registered parameter, as `kind: [names]`."""
    names = {"keys": list(schema_keys(linksim.links.CellLink.Settings))}
    for link in (linksim.links.PointToPointLink, linksim.links.RelayLink):
        names[f"keys of {link.__name__}"] = list(schema_keys(link.Settings))
    names["scenarios"] = list(built_in())
    for module in (importlib.import_module(f"linksim{suffix}") for suffix in MODULES):
        names[module.__name__] = list(module.__all__)
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isclass(value) and issubclass(value, linksim.Block):
                names[f"{module.__name__}.{name}"] = list(parameter_model(value).model_fields)
            elif inspect.isfunction(value) or name in CONSTRUCTED:
                names[f"{module.__name__}.{name}"] = [
                    p for p in inspect.signature(value).parameters if p[0] != "_"
                ]
    for owner in (linksim.Results, linksim.Trace, linksim.UsedDesign):
        members = {*dir(owner), *(each.name for each in dataclasses.fields(owner))}
        title = f"linksim.{owner.__name__}"
        names[title] = sorted(name for name in members if name[0] != "_")
        for name in (name for name in names[title] if inspect.isfunction(getattr(owner, name, 0))):
            names[f"{title}.{name}"] = list(inspect.signature(getattr(owner, name)).parameters)[1:]
    for name, command in typer.main.get_command(app).commands.items():
        names[f"linksim {name}"] = [o for p in command.params for o in p.opts if o[:2] == "--"]
    for kind in registry.KINDS:
        ours = {name: e for name, e in registry.entries(kind).items() if is_built_in(e)}
        names[kind] = list(ours)
        if kind in ("impairment", "canceller"):
            names |= {
                f"{kind} {name}": list(parameter_model(e).model_fields) for name, e in ours.items()
            }
    return names


def test_the_public_names_are_exactly_the_promised_ones():
    promised = json.loads((FIXTURES / "public-names.json").read_text())
    assert {kind: " ".join(names) for kind, names in offered().items()} == promised


def test_all_that_the_last_release_offered_is_still_there():
    released, now = json.loads((FIXTURES / "released-names.json").read_text()), offered()
    missing = {kind: set(names.split()) - set(now[kind]) for kind, names in released.items()}
    assert not any(missing.values()), missing
    assert set(released["keys"].split()) <= set(now["keys of PointToPointLink"])


def test_a_finished_folder_of_format_1_opens_and_its_scenario_gives_its_numbers():
    stored = linksim.load(FIXTURES / "format-1-finished")
    assert stored.info["finished"] and len(stored.verdicts) and len(stored.drops)
    again = run({}, FIXTURES / "format-1-finished" / "scenario.toml")
    np.testing.assert_allclose(again.table["value"], stored.table["value"], rtol=1e-6)


def test_a_half_finished_folder_of_format_1_opens_and_goes_on(tmp_path):
    folder = shutil.copytree(FIXTURES / "format-1-half", tmp_path / "half")
    partial = linksim.load(folder)
    assert not partial.info["finished"] and partial.info["points"][0]["drops"] == 256
    whole = run({}, folder / "scenario.toml", out=folder)
    assert whole.info["points"][0]["drops"] == 300
    assert whole.drops.head(len(partial.drops)).equals(partial.drops)
    np.testing.assert_allclose(
        whole.table["value"], run({}, folder / "scenario.toml").table["value"], rtol=1e-6
    )
