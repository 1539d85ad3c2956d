"""The example notebook runs in a real kernel, and prints what its text says."""

import re
from pathlib import Path

import nbformat
import numpy as np
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

import linksim

NOTEBOOK = Path(__file__).parents[1] / "examples" / "tour.ipynb"


def test_the_notebook_is_stored_without_outputs():
    cells = nbformat.read(NOTEBOOK, as_version=4).cells
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


@pytest.mark.slow
def test_the_notebook_states_gains_ranks_impairments_and_exports_a_station(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    # With no folders of kernels to search, the only one is that of this interpreter.
    kernel = AsyncKernelManager(
        kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), ip="127.0.0.1"
    )
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    NotebookClient(notebook, kernel, timeout=900).execute(cwd=str(tmp_path), cleanup_kc=True)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    printed = "".join(output.text for output in outputs if output.get("name") == "stdout")

    # docs/paper.md has the rates of 400 drops: 3.57, 4.78 and 5.48 against HD's 2.91.
    rows = re.findall(r"L = \d: (\S+) bit/s/Hz over HD, from (\S+) to (\S+)", printed)
    gain, low, high = np.array(rows, float).T
    assert np.all((low > 0) & (low < gain) & (gain < high))
    assert np.all(abs(gain - [0.66, 1.87, 2.57]) < high - low)
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 1

    costs = dict(re.findall(r"^(\S+) \(.*\) costs (\S+) bit/s/Hz", printed, re.MULTILINE))
    assert "The main cause is am-pm (pico.transmitter.2)" in printed
    assert float(costs["am-pm"]) > 0.3 > 0.1 > max(float(costs[n]) for n in ("iq-imbalance", "adc"))

    watts = re.search(r"(\S+) W at 7.68 MS/s", printed)[1]
    assert float(watts) == pytest.approx(1, abs=0.1)  # pico.power_dbm = 30
    assert linksim.read_recording(tmp_path / "station.sigmf-meta").samples.shape[1] == 2
    taps = np.load(tmp_path / "taps.npy")
    assert taps.shape == (2, 2, 4) and taps.all()
