"""Which columns are the signal: under instruments' settings, beside counters, and by choice."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from typer.testing import CliRunner

from linksim import InputError, LinksimWarning, read_recording
from linksim.cli.main import app
from linksim.files.delay_profile import read_delay_profile

pytestmark = pytest.mark.filterwarnings("error::linksim.errors.LinksimWarning")

CASES = Path(__file__).parents[3] / "shared" / "cases"
A, B = np.random.default_rng(3).normal(size=(2, 40)).round(5)
X, N, T = A + 1j * B, np.arange(40), np.arange(40) * 5e-8


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(top, *columns, mark=",", end=""):
    rows = (mark.join(map(str, row)) + end + "\n" for row in zip(*columns, strict=True))
    Path("a.csv").write_text(top + "".join(rows), "utf-8")
    return "a.csv"


def assert_reads(name, *channels, rate_hz=None):
    recording = read_recording(name)
    assert_array_equal(recording.samples, np.stack(channels, 1))
    assert recording.sample_rate_hz == rate_hz


@pytest.mark.parametrize("header", ["n,x", "", "counter,value"])
def test_a_counter_beside_the_samples_adds_no_cancellation(header):
    sent, noise = np.random.default_rng(1).normal(size=(2, 4000, 2)) @ [1, 1j]
    for name, samples in [("tx.csv", sent), ("rx.csv", 0.1 * (sent + 1e-3 * noise))]:
        np.savetxt(name, np.c_[np.arange(4000), samples], delimiter=",", header=header)
    printed = CliRunner().invoke(app, ["cancel", "tx.csv", "rx.csv", "--json"]).stdout
    # 400 measured samples leave a standard error of 0.3 dB.
    assert json.loads(printed)["cancellation_db"] == pytest.approx(60, abs=1)


@pytest.mark.parametrize("axis", [N, N + 1, N + 7000, T, T - 1e-6, N[::-1], (T * 1e6).round()])
def test_an_axis_beside_complex_samples_is_left_out_of_every_format(axis):
    for matrix in (np.c_[axis, X], np.c_[X, axis], np.c_[axis, X].T):
        np.save("a.npy", matrix)
        scipy.io.savemat("a.mat", {"rx": matrix})
        np.savetxt("a.txt", matrix)
        for name in ("a.npy", "a.mat:rx", "a.txt"):
            assert_reads(name, X)


def test_rounded_times_are_not_i_and_the_warning_names_the_choice():
    name = saved("", [f"{t:.6f}" for t in T], A)
    with pytest.warns(LinksimWarning, match=r"column 1 .* left out.*a\.csv:2 for one column"):
        assert_reads(name, A)
    assert_reads("a.csv:2", A)
    with pytest.warns(LinksimWarning, match="left out"):
        assert_reads(saved("", T[:5], A[:5]), A[:5])
    np.save("a.npy", [T, A])
    with pytest.warns(LinksimWarning, match=r"left out.*a\.npy:2"):
        assert_reads("a.npy", A)


def test_a_counter_that_starts_again_is_a_question_unless_it_is_named():
    cells = [f"{x:.5f}" for x in X]
    with pytest.raises(InputError, match=r"column 1 moves one way.*a\.csv:2"):
        read_recording(saved("", N % 32, cells))
    with pytest.warns(LinksimWarning, match="jumps at sample 32 "):
        assert_reads(saved("index,rx\n", N % 32, cells), X)


def test_a_real_column_beside_complex_ones_and_a_lone_ramp_are_remarked_on():
    np.save("a.npy", np.c_[N % 2, X])
    with pytest.warns(LinksimWarning, match="real column 1 beside complex"):
        assert_reads("a.npy", N % 2, X)
    np.save("a.npy", T)
    with pytest.warns(LinksimWarning, match="only column 1 moves one way"):
        assert_reads("a.npy", T)


def test_samples_that_a_time_axis_shows_to_be_lost_are_placed():
    with pytest.warns(LinksimWarning, match="jumps at sample 25 "):
        assert_reads(saved("time (s),I,Q\n", T + (N >= 25) * 5e-8, A, B), X)


@pytest.mark.parametrize(
    "x", [N * 0 + 1, N == 0, np.exp(0.3j * N), np.sign(X.real) * 1j + N // 7 % 2]
)
def test_plain_signals_are_not_taken_for_an_axis(x):
    x = x.astype(complex)
    assert_reads(saved("", x.real, x.imag), x)


TEKTRONIX = "Model,MSO54\nSample Interval,5e-8\nRecord Length,40\n\n"
LECROY = "LECROYHDO9404,30152,Waveform\nSegments,1,SegmentSize,40\nSegment,TrigTime,Since\n"


@pytest.mark.parametrize(
    ("top", "axis", "end", "rate_hz"),
    [
        (TEKTRONIX + "TIME,CH1\n", T, "", 20e6),
        ("x-axis,1\nsecond,Volt\n", T, "", 20e6),
        ("X,CH1,Start,Increment,\nSequence,Volt,-1e-3,5.000000e-08,\n", N, ",", 20e6),
        (LECROY + "#1,28-Dec-2020 13:34:10,0\nTime,Ampl\n", T, "", None),
        ("Record Length,Analog:40\nVertical Units,V\nSecond,Volt\n", T, "", 20e6),
        ("Time,Channel A\n(us),(V)\n\n", T * 1e6, "", 20e6),
        ("2024-05-01 12:00\nt,x\n", T, "", None),
        ("Gain,3\n" * 500 + "t,x\n", T, "", None),
        ("time,x\n", [f"2024-05-01 12:00:{n:02}" for n in N], "", None),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_one_trace_under_a_scopes_settings_is_a_real_signal(top, axis, end, rate_hz):
    assert_reads(saved(top, axis, A, end=end), A, rate_hz=rate_hz)


def test_settings_beside_the_first_rows_are_not_columns():
    left = ["Record Length,4.0e+01,", "Sample Interval,5.0e-08,", "Source,CH1,"] + [",,"] * 37
    saved("", left, T, A, end=",")
    with pytest.warns(LinksimWarning, match="column 4 moves one way"):
        assert_reads("a.csv", A, rate_hz=20e6)
    assert_reads("a.csv:5", A, rate_hz=20e6)


@pytest.mark.parametrize(
    ("top", "i", "q"),
    [(TEKTRONIX + "TIME,CH1,CH2\n", "CH1", "CH2"), ("x-axis,1,2\nsecond,Volt,Volt\n", "1", "2")],
)
def test_two_traces_are_i_and_q_with_a_warning_whose_choices_work(top, i, q):
    with pytest.warns(LinksimWarning, match=re.escape(f":{i}+j{q} for I and Q, :{i},{q} for two")):
        assert_reads(saved(top, T, A, B), X, rate_hz=20e6)
    assert_reads(f"a.csv:{i}+j{q}", X, rate_hz=20e6)
    assert_reads(f"a.csv:{q},{i.lower()}", B, A, rate_hz=20e6)
    assert_reads(f"a.csv:{q}", B, rate_hz=20e6)
    for wrong in ("CH9", f"{i}+{q}", f"{i}-j{q}", f"{i},"):
        with pytest.raises(InputError, match=f"no column .*, but .*{i}, {q}"):
            read_recording(f"a.csv:{wrong}")


def test_the_lower_channel_is_i_wherever_it_stands():
    with pytest.warns(LinksimWarning, match=r":CH9\+jCH10 for I and Q"):
        assert_reads(saved("CH10,CH9\n", B, A), X)


def test_a_vector_analysers_export_has_its_rate():
    top = "InputZoom,TRUE\nInputCenter,2400000000\nXStart,0\nXDelta,5e-08\nXDomain,2\nY\n"
    assert_reads(saved(top, A, B), X, rate_hz=20e6)
    assert_reads(saved(top.replace(",", "\t"), A, B, mark="\t"), X, rate_hz=20e6)


@pytest.mark.parametrize(
    ("setting", "rate_hz"),
    [
        ("Sample Rate,30.72 MHz", 30.72e6),
        ("# fs = 30.72e6", 30.72e6),
        ("Sampling rate (kHz): 30720", 30.72e6),
        ("SampleRate;30,72 MSa/s", 30.72e6),
        ("Sample Interval,3.2552e-8,s", 30.72e6),
        ("dt = 50 ns", 20e6),
        ("XIncrement,3e-8", 33333333.3),
        ("Sample rate,30,720,000", None),
        ("Sample rate,30 furlongs", None),
        ("Sample Interval,0", None),
        ("Symbol rate,1e6", None),
        ("Sample rate,1e6\nSample Interval,5e-8", None),
    ],
)
def test_a_rate_is_taken_only_where_it_is_plain(setting, rate_hz):
    assert_reads(saved(f"{setting}\nI,Q\n", A, B), X, rate_hz=rate_hz)


def test_times_that_are_rounded_too_far_give_no_rate():
    assert_reads(saved("time_s,I,Q\n", (N / 30.72e6).round(9), A, B), X)


def test_the_columns_of_a_matrix_are_chosen_after_its_variable():
    np.savez("a.npz", rx=np.c_[A, B, B, A])
    assert_reads("a.npz:rx", A, B, B, A)
    assert_reads("a.npz:rx:1+j2,3+j4", X, B + 1j * A)


def test_excel_leaves_out_a_factor_of_one():
    Path("a.csv").write_text("x\n1+i\n-i\n0.5-0.25i\ni\n3\n2-j\n")
    assert_reads("a.csv", [1 + 1j, -1j, 0.5 - 0.25j, 1j, 3, 2 - 1j])


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("kind", [float, object])
def test_pandas_numbers_for_columns_are_no_path(index, kind):
    pd.DataFrame([[0, -10.0], [500, 0.0], [1500, -3.0]], dtype=kind).to_csv("a.csv", index=index)
    delays_s, powers_db = read_delay_profile("a.csv")
    np.testing.assert_allclose(delays_s, [0, 5e-7, 1.5e-6], rtol=1e-15)
    assert powers_db.tolist() == [-10, 0, -3]


def test_a_first_row_that_may_be_pandas_header_is_settled_by_an_option():
    doubt = r"taken as {}: say a\.csv:header or a\.csv:noheader"
    with pytest.warns(LinksimWarning, match=doubt.format("a header")):
        assert_reads(saved("0,1\n", A, B), X)
    assert_reads("a.csv:header", X)
    assert_reads("a.csv:header:1", B)
    assert_reads("a.csv:noheader", np.r_[1j, X])
    Path("a.csv").write_text("0,1\n0,-10\n500,0\n")
    with pytest.warns(LinksimWarning, match=doubt.format("data")):
        assert read_delay_profile("a.csv")[1].tolist() == [1, -10, 0]
    assert read_delay_profile("a.csv:header")[1].tolist() == [-10, 0]
    with pytest.raises(InputError, match="should be header or noheader"):
        read_delay_profile("a.csv:ns")


@pytest.mark.skipif(not CASES.is_dir(), reason="these files are not distributed")
@pytest.mark.parametrize(
    ("name", "length", "first", "rate_hz"),
    [
        ("excel_complex", 4, 1 + 1j, None),
        ("keysight_scope", 38, 0.01257 + 0.12033j, 20e6),
        ("keysight_vsa", 33, 0.01257 + 0.12033j, 20e6),
        ("pandas_2col_noname_noindex", 39, 0.01257 + 0.12033j, None),
        ("pandas_series", 39, 0.01257 + 0.12033j, None),
        ("scope_coarse_time", 40, 0.01257, None),
        ("tek", 35, 0.01257 + 0.12033j, 20e6),
        ("tek_1ch", 35, 0.01257, 20e6),
        ("tx_index_complex", 400, 0.12573 - 0.36044j, None),
    ],
)
def test_files_as_people_bring_them_give_one_channel(name, length, first, rate_hz):
    with warnings.catch_warnings(action="ignore"):
        recording = read_recording(CASES / f"{name}.csv")
    assert (recording.samples.shape, recording.sample_rate_hz) == ((length, 1), rate_hz)
    assert recording.samples[0, 0] == pytest.approx(first, abs=1e-5)
