import json
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

import linksim
from linksim.report.matlab import field_names


def test_matplotlib_waits_for_a_plot_and_pyplot_is_never_loaded(sweep_folder):
    script = """
import sys, linksim
results = linksim.load(sys.argv[1])
repr(results), results._repr_html_()
assert "matplotlib" not in sys.modules
assert results.plot()._repr_png_().startswith(b"\\x89PNG")
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script, str(sweep_folder)], check=True)


def test_the_repr_gives_the_outcome_and_the_rates(validation):
    rate = validation.table.query("metric == 'rate' and source == 'waveform'")["value"].iloc[0]
    assert "not passed" in repr(validation) and f"{rate:.2f}" in repr(validation)


def test_a_mat_file_holds_the_tables_under_valid_names(sweep_folder, tmp_path):
    results = linksim.load(sweep_folder)
    results.to_mat(tmp_path / "sweep.mat", drops=True)
    saved = scipy.io.loadmat(tmp_path / "sweep.mat", simplify_cells=True)
    for name, table in [("results", results.table), ("drops", results.drops)]:
        for column in table:
            # SciPy reads empty text as an empty array.
            cells = [
                cell if np.size(cell) else "" for cell in saved[name][column.replace(".", "_")]
            ]
            assert_array_equal(cells, table[column].to_list())
    assert (saved["scenario"], json.loads(saved["info"])) == (results.scenario, results.info)


def test_a_mat_file_of_a_validation_holds_its_verdicts(validation, tmp_path):
    validation.to_mat(tmp_path / "validation.mat")
    saved = scipy.io.loadmat(tmp_path / "validation.mat", simplify_cells=True)
    assert_array_equal(saved["verdicts"]["gap_db"], validation.verdicts["gap_db"])
    with pytest.raises(linksim.InputError, match="cannot write"):
        validation.to_mat(tmp_path / "missing" / "validation.mat")


def test_field_names_start_with_a_letter_fit_63_characters_and_differ():
    names = field_names(["1.μ", "k" * 70, "k" * 71])
    assert names == ["x1__", "k" * 63, "k" * 61 + "_2"]
