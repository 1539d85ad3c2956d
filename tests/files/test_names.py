"""A name with an option stands for the same samples wherever a file is named."""

import json
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from linksim import read_recording, write_recording
from linksim.files.names import files_behind, split_name
from linksim.model.corrections import CORRECTIONS
from linksim.runner.bundle import PluginBundle
from linksim.runner.series import identity
from linksim.scenario.loading import load_study
from support import link_of

SENT = (np.random.default_rng(1).normal(size=(3000, 2)) @ [0.1, 0.1j]).astype("c8")
AMPLIFIED = SENT * (1 - abs(SENT) ** 2)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.skipif(sys.platform == "win32", reason="its names hold no colons")
def test_a_colon_in_a_files_own_name_starts_no_option():
    Path("rx_12:30:05.dat").touch()
    assert split_name("rx_12:30:05.dat") == (Path("rx_12:30:05.dat"), "")
    assert split_name("rx_12:30:05.dat:cu8") == (Path("rx_12:30:05.dat"), "cu8")


def test_all_the_files_behind_a_name_are_listed():
    pair = [write_recording("out_2.4GHz", SENT, 1e6), Path("out_2.4GHz.sigmf-data")]
    for name in ("out_2.4GHz", *pair):
        assert files_behind(name) == pair
    SENT.tofile("rx.bin")
    about = {"core:datatype": "cf32_le", "core:dataset": "rx.bin"}
    Path("b.sigmf-meta").write_text(json.dumps({"global": about}))
    streams = {"core:streams": [["b", ""], ["out_2.4GHz", ""]]}
    Path("c.sigmf-collection").write_text(json.dumps({"collection": streams}))
    behind = ["c.sigmf-collection", "b.sigmf-meta", "rx.bin", *pair]
    assert files_behind("c.sigmf-collection:b") == list(map(Path, behind))
    assert read_recording("c.sigmf-collection").samples.shape == (3000, 2)
    assert files_behind("rx.bin:cf32_le") == [Path("rx.bin")]
    assert files_behind("absent.bin:cf32_le") == files_behind("x" * 5000) == []


def scenario(option="cf32_le"):
    Path("lab/s.toml").write_text(
        '[[pico.transmitter]]\nmodel = "measured-amplifier"\n'
        f'input_file = "in.bin:{option}"\noutput_file = "out.bin:{option}"\n'
    )
    return load_study("lab/s.toml").points[0].scenario


def test_a_scenarios_raw_file_is_anchored_hashed_and_sent():
    Path("lab").mkdir()
    SENT.tofile("lab/in.bin")
    AMPLIFIED.tofile("lab/out.bin")
    first = scenario()
    before = identity(first)
    assert first.pico.transmitter[0].input_file == f"{Path('lab/in.bin').resolve()}:cf32_le"
    assert identity(scenario("rf32_le")) != before
    bundle = PluginBundle.pack([first], with_files=True)
    (AMPLIFIED * np.float32(0.5)).tofile("lab/out.bin")
    assert identity(scenario()) != before
    shutil.rmtree("lab")
    there = bundle.install(first.model_dump(exclude_defaults=True)).pico.transmitter[0]
    np.testing.assert_array_equal(read_recording(there.output_file).samples[:, 0], AMPLIFIED)


@pytest.mark.parametrize(
    ("suffix", "write", "misread"),
    [
        ("csv", lambda to, x: pd.DataFrame(np.c_[x.real, x.imag]).to_csv(to, index=False), True),
        ("csv", lambda to, x: np.savetxt(to, np.c_[np.arange(3000) // 20, x.real]), True),
        ("npy", lambda to, x: np.save(to, [np.arange(3000) / 1e6, x.real]), True),
        ("csv", lambda to, x: np.savetxt(to, np.c_[x.real, x.imag]), False),
        ("csv", lambda to, x: pd.DataFrame({"I": x.real, "Q": x.imag}).to_csv(to), False),
        ("npy", lambda to, x: np.save(to, x), False),
        ("cf32", lambda to, x: x.tofile(to), False),
    ],
)
def test_only_runs_on_files_that_were_misread_are_run_again(suffix, write, misread):
    files = {"input_file": f"in.{suffix}", "output_file": f"out.{suffix}"}
    for name, samples in zip(files.values(), (SENT, AMPLIFIED), strict=True):
        write(name, samples)
    with warnings.catch_warnings(action="ignore"):
        link = link_of({"pico.transmitter": [{"model": "measured-amplifier", **files}]})
    assert CORRECTIONS["sample-tables"].touches(link) is misread
