"""What stands for a file in a key, local workers, and what differs on Windows."""

import gzip
import hashlib
import json
import queue
import subprocess
import sys
import time
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import linksim
from linksim.runner import command_line, executors
from linksim.runner.cluster import Cluster
from linksim.runner.digests import digests
from linksim.scenario.loading import load_study
from support import DIRECT, NARROW, SMALL_BAND, run

SAMPLES = np.arange(100) * 1j


@pytest.fixture
def key_of(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = load_study({}, DIRECT).points[0].scenario
    return lambda name: digests(scenario, {"file": str(tmp_path / name)})["file"]


def write_recordings(samples):
    linksim.write_recording("out_2.4GHz", samples, 1e6, overwrite=True)
    archive = linksim.write_recording("a.sigmf", samples, 1e6, overwrite=True)
    Path("a.sigmf.gz").write_bytes(gzip.compress(archive.read_bytes(), mtime=0))
    samples.astype("<c8").tofile("rx.bin")
    about = {"core:datatype": "cf32_le", "core:dataset": "rx.bin"}
    Path("rx.sigmf-meta").write_text(json.dumps({"global": about}))


@pytest.mark.parametrize("name", ["out_2.4GHz", "a.sigmf.gz", "rx.sigmf-meta", "rx.bin:cf32_le"])
def test_a_recordings_samples_are_in_the_key_however_it_is_named(key_of, name):
    write_recordings(SAMPLES)
    before = key_of(name)
    write_recordings(SAMPLES[1:])
    assert key_of(name) != before


def test_the_keys_of_stored_runs_on_files_stay(key_of):
    def digest(name):
        return hashlib.sha256(Path(name).read_bytes()).hexdigest()[:24]

    linksim.write_recording("tx", SAMPLES, 1e6)
    np.savez("c.npz", x=SAMPLES)
    for name in ("tx", "tx.sigmf-meta", "tx.sigmf-data"):
        assert key_of(name) == digest("tx.sigmf-meta") + digest("tx.sigmf-data")
    assert (key_of("c.npz"), key_of("c.npz:x")) == (digest("c.npz"), digest("c.npz") + ":x")


QUICK = {**NARROW, "sources": "formula", "schemes": "hd", "drops": 300}


@pytest.mark.slow
def test_local_workers_with_newer_code_than_their_run_compute_nothing(monkeypatch):
    ran, real = [], executors.run_trial
    monkeypatch.setattr(
        executors, "run_trial", lambda trial: ran.append(trial.drops) or real(trial)
    )
    monkeypatch.setattr(executors, "STAMP", replace(executors.STAMP, digest="older"))
    with pytest.warns(linksim.LinksimWarning, match="files have changed since this process"):
        linksim.run({}, set=QUICK, jobs=2)
    assert {range(256), range(256, 300)} <= set(ran)


SETS_A_VALUE = """
import linksim, levels
levels.LEVEL = 0.5

@linksim.impairment("own")
class Own(linksim.Impairment):
    def process(self, x, noise):
        return x + levels.LEVEL * noise

keys = {keys} | {{"pue.receiver": "own", "drops": 2, "waveform.symbols": 14}}
one, two = (linksim.run({{}}, set=keys, jobs=jobs).table for jobs in (1, 2))
assert one.equals(two)
"""


@pytest.mark.slow
def test_local_workers_get_the_values_that_a_script_has_set_in_its_module(tmp_path):
    (tmp_path / "levels.py").write_text("LEVEL = 0.1")
    (tmp_path / "study.py").write_text(SETS_A_VALUE.format(keys=DIRECT | SMALL_BAND))
    subprocess.run([sys.executable, "study.py"], cwd=tmp_path, check=True, timeout=300)


# As on Windows, where a process keeps its dead parent's number.
FROZEN_PARENT = "import os\nos.getppid = lambda parent=os.getppid(): parent\n"
HANGS = """
import os, time, linksim

@linksim.formula("hangs")
def hangs(drop, design, run=os.getpid()):
    if os.getpid() != run:
        print(os.getpid(), flush=True)
        time.sleep(1000)
    raise ValueError

linksim.run({{}}, set={keys} | {{"validation.formula": "hangs"}}, jobs=2)
"""


@pytest.mark.slow
def test_workers_end_with_a_killed_run_though_their_parents_number_stays(tmp_path, monkeypatch):
    psutil = pytest.importorskip("psutil")
    (tmp_path / "sitecustomize.py").write_text(FROZEN_PARENT)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    words = [sys.executable, "-c", HANGS.format(keys=QUICK)]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        worker = psutil.Process(int(process.stdout.readline()))
        family = psutil.Process(process.pid).children(recursive=True)
        process.kill()

    def is_alive(each):
        try:
            return each.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 30
    while is_alive(worker) and time.monotonic() < deadline:
        time.sleep(0.1)
    outlived = is_alive(worker)
    for each in filter(is_alive, family) if outlived else ():
        each.kill()
    assert not outlived


def test_no_wait_is_without_a_limit_since_on_windows_ctrl_c_could_not_end_it():
    from concurrent.futures import Future

    cluster = object.__new__(Cluster)
    vars(cluster).update(_counted=np.inf, _done=queue.Queue())
    for executor in (cluster, object.__new__(executors.Cores)):
        assert executor.finished([Future()]) == []


def test_the_command_that_repeats_a_trial_is_quoted_for_windows_there(tmp_path, monkeypatch):
    monkeypatch.setattr(command_line, "_is_windows", lambda: True)
    monkeypatch.chdir(tmp_path)
    linksim.formula("fails")(lambda drop, design: 1 / 0)
    sweep = {"title": ["R&D, a|b"], "schemes": [["hd", "ficic"]]}
    keys = {**NARROW, "sources": "formula", "drops": 2, "validation.formula": "fails"}
    with pytest.raises(linksim.InputError):
        run(keys, out="my runs", sweep=sweep)
    repeat = json.loads(Path("my runs/run.json").read_text())["failures"][0]["repeat"]
    assert repeat.startswith(f'linksim run "{Path("my runs/scenario.toml")}" --jobs 1 --set "')
    assert """ "title='R&D, a|b'" """ in repeat and """ "schemes=['hd', 'ficic']" """ in repeat


@pytest.mark.parametrize("text", [r"C:\my data\x.npz", "it's", 'say "x"', "a\tb", "C:\\my data\\"])
def test_any_word_is_quoted_as_windows_programs_read_it(text, monkeypatch):
    monkeypatch.setattr(command_line, "_is_windows", lambda: True)
    value = command_line.for_the_shell(json.dumps(text))
    assert tomllib.loads(f"key = {value}")["key"] == text
    for word in (f"a {text}", f"a {value}"):
        assert command_line.command_line([word]) == subprocess.list2cmdline([word])
