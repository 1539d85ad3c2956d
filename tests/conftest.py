import os

import hypothesis
import pytest

# The tests run on all cores already.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

hypothesis.settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_figures(request, monkeypatch):
    """Drawing a folder's figures takes seconds, so only the tests of the report do it."""
    if request.path.parent.name != "report":
        monkeypatch.setattr("linksim.report.writing.write_report", lambda results, folder: None)
