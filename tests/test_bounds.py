"""The versions that pyproject.toml allows are the ones that `.ci/run` tests."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
NEEDED = PROJECT["dependencies"] + EXTRAS["cluster"] + EXTRAS["touchstone"]


def versions(lines, operator):
    requirements = [Requirement(line) for line in lines if not line.startswith("#")]
    return {
        each.name.lower(): next(
            (Version(bound.version) for bound in each.specifier if bound.operator == operator), None
        )
        for each in requirements
    }


def pinned(name):
    return versions((ROOT / name).read_text("utf-8").splitlines(), "==")


def test_the_oldest_constraints_are_the_lower_bounds():
    assert pinned("constraints-oldest.txt") == versions(NEEDED, ">=")


def test_numba_is_bounded_above_at_the_series_that_is_tested():
    tested = pinned("constraints.txt")["numba"]
    assert versions(NEEDED, "<")["numba"] == Version(f"{tested.major}.{tested.minor + 1}")
