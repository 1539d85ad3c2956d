"""With an empty kernel cache a worker shares the compiling, whose time is not taken for work."""

import time

import pytest

import linksim
from linksim.engine.jit import compiling
from linksim.runner import dispatcher, executors
from support import DIRECT, SMALL_BAND, run

KEYS = DIRECT | SMALL_BAND | {"drops": 3}


class Untouched(linksim.Impairment):
    def step(self, x):
        return x


@pytest.fixture
def pools(monkeypatch):
    """Two cores, and the trials that each pool of workers was given."""
    found = []

    class Noted(executors.InProcess):
        def __init__(self, jobs, pack):
            super().__init__(lambda drops: None)
            found.append(trials := [])
            self.submit = lambda trial: trials.append(trial) or super(Noted, self).submit(trial)

    monkeypatch.setattr(dispatcher, "Cores", Noted)
    monkeypatch.setattr("loky.cpu_count", lambda: 2)
    monkeypatch.setattr(compiling, "from_nothing", True)
    return found


def test_a_worker_runs_one_drop_beside_the_first_trial_only(pools):
    first, second = (run(KEYS, jobs=None).table for _ in range(2))
    assert [[trial.drops for trial in trials] for trials in pools] == [[range(1)]]
    assert first.equals(second)


def test_none_is_started_for_one_job_or_for_a_users_code(pools):
    linksim.impairment("untouched")(Untouched)
    run(KEYS, jobs=1)
    run(KEYS | {"pue.receiver": [{"model": "untouched"}]}, jobs=None)
    assert not pools


def test_a_long_wait_for_kernels_starts_no_workers_for_a_short_run(pools, monkeypatch):
    def slowly(trial):
        outcome, started = attempt(trial), time.perf_counter()
        compiling.seconds += 100
        outcome.seconds = 100 + time.perf_counter() - started
        return outcome

    run(KEYS)
    attempt, compiling.from_nothing = executors.attempt, False
    monkeypatch.setattr(executors, "attempt", slowly)
    run(KEYS, sweep={"seed": [1, 2]}, jobs=None)
    assert not pools
