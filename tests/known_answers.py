"""Other implementations' test vectors, which are not ours to ship."""

import csv
from pathlib import Path

import pytest

TABLES = Path(__file__).parents[2] / "shared" / "tables"

known_answers = pytest.mark.skipif(
    not TABLES.is_dir(), reason="the third-party known answers are not beside this checkout"
)


def rows(name, folder=""):
    found = list(csv.DictReader((TABLES / folder / name).read_text(encoding="utf-8").splitlines()))
    assert found
    return found


def nr_rows(name):
    return rows(name, "nr")
