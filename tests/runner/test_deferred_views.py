"""Without a folder, the short run for the figures waits until it is asked for."""

import numpy as np
import pytest

import linksim
from linksim.runner import executors
from support import DIRECT, SMALL_BAND, run

KEYS = SMALL_BAND | {"drops": 3, "schemes": ["ficic"], "waveform.symbols": 28}


@pytest.fixture
def tasks(monkeypatch):
    seen, run_trial = [], executors.run_trial
    monkeypatch.setattr(executors, "run_trial", lambda t: seen.append(t.task) or run_trial(t))
    return seen


def test_it_runs_once_on_first_use_and_gives_what_a_folder_has(tasks, tmp_path):
    sweep = {"pico.distance_m": [60, 120]}
    later = run(KEYS, sweep=sweep)
    assert len(later.table) and len(later.drops) and "views" not in tasks
    assert len(later.power_budget) and later.info["view"] and tasks.count("views") == 1
    stored = run(KEYS, sweep=sweep, out=tmp_path)
    assert later.info | {"seconds": 0} == stored.info | {"seconds": 0}
    assert later._views.keys() == stored._views.keys()
    for name, view in stored._views.items():
        np.testing.assert_array_equal(later._views[name], view)


def test_it_does_not_wait_for_a_plug_in_or_a_file_to_change(tasks, tmp_path):
    @linksim.channel_model("viewed-at-once")
    def flat(request):
        return linksim.Paths(request.random.normal(1, 1, 1), np.zeros(1), np.ones(1))

    np.savez(tmp_path / "taps.npz", pbs_pue=np.ones((3, 1, 1, 2), complex) / [1, 2])
    keys = DIRECT | SMALL_BAND | {"drops": 3}
    run(keys | {"channels.model": "viewed-at-once"})
    run(keys | {"channels.file": str(tmp_path / "taps.npz")})
    assert tasks.count("views") == 2


def test_its_failure_is_still_told(monkeypatch):
    results = run({"drops": 2}, "ofdm-ber")
    monkeypatch.setattr(executors, "run_trial", lambda trial: 1 / 0)
    with pytest.warns(linksim.LinksimWarning, match="single drop are missing: ZeroDivision"):
        assert "are missing" in results.info["notes"][-1]
