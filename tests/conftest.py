import os
from pathlib import Path

import hypothesis
import pytest

# The tests run on all cores already.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

hypothesis.settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
hypothesis.settings.load_profile("seeded")

# Whole files for `make test-slow`: their tests compile many loops, or start processes.
SLOW_FILES = {
    "blocks/coding": "harq_blocks",
    "blocks": "cancellers nr_modem",
    "capture": "capture flaws",
    "cli": "commands",
    "links": "channel_contents designs emission harq known_hardware measured_leak nr path_loss "
    "phase_tracking protection real_hardware reference_figures channel_file several_antennas",
    "report": "figures page paper",
    "validation": "planted_errors",
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    here = Path(__file__).parent
    paths = {
        here / folder / f"test_{name}.py"
        for folder, names in SLOW_FILES.items()
        for name in names.split()
    }
    assert all(path.exists() for path in paths)
    for item in items:
        if item.path in paths:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def no_figures(request, monkeypatch):
    """Drawing a folder's figures takes seconds, so only the tests of the report do it."""
    if request.path.parent.name != "report":
        monkeypatch.setattr("linksim.report.writing.write_report", lambda results, folder: None)
