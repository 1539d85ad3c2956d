"""Progress moves within a trial, wherever that runs, and changes no number."""

import pytest

import linksim
from linksim.runner import executors, tally
from support import DIRECT, SMALL_BAND, run

ONE_TRIAL = SMALL_BAND | {"drops": 4, "sources": "waveform", "waveform.symbols": 280}

# Its trial goes on only once the run's own process has been told of a part of it.
WAITING = """
import time
from pathlib import Path

import linksim
from linksim import blocks


class Wait(linksim.Block):
    told: str

    def process(self, x):
        time.sleep(0.3 * (len(x) == 8 and not Path(self.told).exists()))
        return x


@linksim.link("waiting")
class Waiting(linksim.Link):
    class Settings(linksim.Scenario):
        told: str = linksim.key("", "a file")

    def wire(self):
        graph = linksim.Graph()
        symbols = graph.add("symbols", blocks.RandomSymbols(self.band, "qpsk"))
        sent = graph.add("modulator", blocks.Modulator(self.band), symbols)
        waited = graph.add("wait", Wait(told=self.scenario.told), sent)
        received = graph.add("demodulator", blocks.Demodulator(self.band), waited)
        graph.add("sinr", blocks.SinrMeter(), received, symbols)
        return graph
"""


@pytest.fixture
def at_every_chunk(monkeypatch):
    monkeypatch.setattr(executors, "HEADWAY_S", 0)
    monkeypatch.setattr(tally, "_EVERY_S", -1)


@pytest.mark.parametrize(
    "keys",
    [DIRECT, {"schemes": ["hd", "ici-free"]}, DIRECT | {"coding.code": "turbo"}],
    ids=["one scheme", "two schemes", "after a CQI measurement"],
)
def test_one_trial_is_shown_in_rising_steps_and_keeps_its_numbers(keys, at_every_chunk):
    seen = []
    shown = run(ONE_TRIAL | keys, progress=lambda done, total: seen.append((done, total)))
    assert {total for _, total in seen} == {4}
    assert {done for done, _ in seen} == {0, 1, 2, 3, 4}
    exactly = [done.exactly for done, _ in seen]
    assert exactly == sorted(exactly) and exactly.count(4) == 1 and len(set(exactly)) > 10
    assert shown.table.equals(run(ONE_TRIAL | keys).table)


def test_an_exception_of_the_callers_ends_the_run_and_is_no_failure_of_the_trial(at_every_chunk):
    def progress(done, total):
        raise LookupError(f"{done} of {total}")

    with pytest.raises(LookupError, match="0 of 4"):
        run(ONE_TRIAL | DIRECT, progress=progress)


def seen_of_one_trial(folder, **options):
    (folder / "waiting.py").write_text(WAITING)
    seen = []

    def progress(done, total):
        seen.append(done.exactly)
        (folder / "told").touch()

    keys = {"link": "waiting", "told": str(folder / "told"), "drops": 8, "sources": "waveform"}
    keys["waveform.symbols"] = 6000
    results = run(keys, plugins=folder / "waiting.py", progress=progress, **options)
    assert isinstance(results, linksim.Results) and not results.info["failures"]
    return seen


@pytest.mark.slow
def test_workers_tell_how_far_their_trial_has_come(tmp_path):
    seen = seen_of_one_trial(tmp_path, jobs=2)
    assert 0 < seen[0] < seen[-1] == 8


@pytest.mark.slow
def test_a_cluster_tells_how_far_its_trial_has_come(tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        seen = seen_of_one_trial(tmp_path, jobs=None, scheduler=cluster.scheduler_address)
    assert 0 < seen[0] < seen[-1] == 8
