"""The MAT files that we write, in SciPy, byte by byte, and in Octave where it is installed."""

import shutil
import struct
import subprocess
import zlib

import numpy as np
import pytest
import scipy.io

import linksim
from linksim.report.mat_file import mat_file

TEXT = "# μ, σ² – 零\nlast = 1"


@pytest.fixture
def exported(sweep_folder, tmp_path):
    results = linksim.load(sweep_folder)
    results.to_mat(tmp_path / "a.mat")
    assert not results.scenario.isascii()
    return results


def test_the_scenario_takes_one_unit_for_each_character_as_octave_needs(exported, tmp_path):
    raw, variables = (tmp_path / "a.mat").read_bytes()[128:], b""
    while raw:
        end = 8 + struct.unpack_from("<I", raw, 4)[0]
        variables, raw = variables + zlib.decompress(raw[8:end]), raw[end:]
    units = exported.scenario.encode("utf-16-le")
    assert b"scenario" + struct.pack("<II", 17, 2 * len(exported.scenario)) + units in variables


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")
def test_octave_reads_the_whole_scenario_and_the_values(exported, tmp_path):
    script = 'load a.mat; printf("%.17g\\n%s", results.value(end), scenario)'
    command = ["octave-cli", "--no-history", "--eval", script]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
    value, _, scenario = printed.decode().partition("\n")
    assert (float(value), scenario) == (exported.table["value"].iloc[-1], exported.scenario)


def test_every_kind_of_column_reads_back_in_scipy(tmp_path):
    columns = {
        "x": np.array([[0.1], [-np.inf]]),
        "seed": np.array([[2**62 + 1], [-1]]),
        "passed": np.array([[True], [False]]),
        "k" * 63: np.array([[TEXT], [2.5]], object),
    }
    (tmp_path / "a.mat").write_bytes(mat_file({"table": columns, "title": "a 📡 b"}))
    saved = scipy.io.loadmat(tmp_path / "a.mat", simplify_cells=True)
    for name, column in columns.items():
        assert saved["table"][name].tolist() == column[:, 0].tolist()
    assert saved["title"] == "a \ufffd b"
