"""Each key and each table is described in full sentences, which name only keys that exist."""

import inspect
import re

import pytest

from linksim import Table, registry
from linksim.origins import is_built_in
from linksim.scenario.table import keys_of

LINKS = {name: link for name, link in registry.entries("link").items() if is_built_in(link)}
KEYS = {name: list(keys_of(link.Settings())) for name, link in LINKS.items()}


def is_sentence(text):
    return bool(re.fullmatch(r"[A-Z]\S*( \S+){1,}\.", text or "")) and len(text) > 15


@pytest.mark.parametrize("text", [None, "M", "M.", "of the macro symbols.", "Taps of the filter"])
def test_a_symbol_or_a_fragment_is_no_sentence(text):
    assert not is_sentence(text)


@pytest.mark.parametrize("link", LINKS)
def test_each_keys_description_is_a_sentence(link):
    assert [key.dotted for key in KEYS[link] if not is_sentence(key.field.description)] == []


@pytest.mark.parametrize("link", LINKS)
def test_each_table_has_an_introduction_of_its_own(link):
    tables = {key.table for key in KEYS[link] if "." in key.dotted}
    assert [table for table in tables if inspect.getdoc(table) == inspect.getdoc(Table)] == []


def test_the_keys_that_descriptions_name_exist():
    keys = [key for each in KEYS.values() for key in each]
    tables = "|".join({key.dotted.partition(".")[0] for key in keys if "." in key.dotted})
    dotted = re.compile(rf"\b(?:{tables})(?:\.(?!npz)\w+)+")
    named = {name for key in keys for name in dotted.findall(key.field.description)}
    assert "pico.coupling_db" in named
    assert named - {key.dotted for key in keys} == set()
