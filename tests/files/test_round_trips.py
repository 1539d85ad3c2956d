"""What NumPy, pandas, SciPy and the `sigmf` package write reads back equal."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.io import wavfile

from linksim import read_recording

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)


@st.composite
def signals(draw):
    """Complex noise with the axes (sample, channel), at any scale, and at times after a silence."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    x = random.normal(size=(draw(st.integers(20, 120)), draw(st.integers(1, 3)), 2)) @ [1, 1j]
    x[: draw(st.sampled_from([0, 0, 1, 5]))] = 0
    return x * 10.0 ** draw(st.integers(-9, 9))


def read_back(name, write):
    """A guess may come with a warning, but must be right."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        write(Path(folder, name.partition(":")[0]))
        return read_recording(Path(folder, name))


def layout(x, kind):
    """The columns to write, and the samples that they stand for."""
    if kind == "complex":
        return x, x
    return (
        (x[:, :1].real, x[:, :1].real)
        if kind == "real"
        else (x[:, :1].copy().view(float), x[:, :1])
    )


kinds = st.sampled_from(["complex", "real", "pair"])
axes = st.sampled_from([None, (0, 1), (1, 1), (0, 1 / 30.72e6), (-1e-3, 1e-6)])


def beside(axis, columns):
    return columns if axis is None else np.c_[axis[0] + axis[1] * np.arange(len(columns)), columns]


@seeded
@given(signals(), kinds, axes, st.sampled_from([" ", ",", "\t", ";"]), st.booleans())
def test_numpys_text(x, kind, axis, mark, across):
    columns, expected = layout(x, kind)
    matrix = beside(axis, columns).T if across else beside(axis, columns)
    recording = read_back("a.txt", lambda path: np.savetxt(path, matrix, delimiter=mark))
    assert_array_equal(recording.samples, expected)


@seeded
@given(signals(), kinds, axes, st.booleans(), st.sampled_from(["a.npy", "a.npz:x", "a.mat:x"]))
def test_numpys_and_scipys_arrays(x, kind, axis, across, name):
    columns, expected = layout(x, kind)
    matrix = beside(axis, columns).T if across else beside(axis, columns)
    write = {
        "a.npy": lambda path: np.save(path, matrix),
        "a.npz:x": lambda path: np.savez_compressed(path, x=matrix, rate=1.0),
        "a.mat:x": lambda path: scipy.io.savemat(path, {"x": matrix, "rate": 1.0}),
    }
    assert_array_equal(read_back(name, write[name]).samples, expected)


@settings(seeded, max_examples=200)
@given(
    signals(),
    kinds,
    st.sampled_from(["none", "default", "sliced", "seconds", "dates"]),
    st.booleans(),
    st.sampled_from([{}, {}, {"sep": "\t"}, {"sep": ";"}, {"header": False}]),
)
def test_pandas_tables(x, kind, index, named, options):
    columns, expected = layout(x, kind)
    frame = pd.DataFrame(columns)
    if named:
        frame.columns = ["I", "Q"] if kind == "pair" else [f"rx{k}" for k in frame]
    if index == "sliced":
        frame.index += 1000
    elif index == "seconds":
        frame.index = pd.Index(frame.index / 1e6, name="time")
    elif index == "dates" and options.get("header", True):
        frame.index = pd.date_range("2024-05-01", periods=len(frame), freq="us")
    recording = read_back(
        "a.csv", lambda path: frame.to_csv(path, index=index != "none", **options)
    )
    assert_array_equal(recording.samples, expected)


def stored(x, dtype):
    """Interleaved I and Q in a type, and the values that those stand for."""
    parts, dtype = x.copy().view(float) / abs(x).max() / 1.01, np.dtype(dtype)
    if dtype.kind == "f":
        return parts.astype(dtype), parts.astype(dtype).astype(float).view(complex)
    half = 2 ** (8 * dtype.itemsize - 1)
    counts = np.trunc(parts * half)
    return (counts + half * (dtype.kind == "u")).astype(dtype), (counts / half).view(complex)


TYPES = {"cf32_le": "<f4", "cf64_le": "<f8", "ci32_le": "<i4", "ci16_le": "<i2", "cu8": "u1"}
ALL_TYPES = TYPES | {"ci8": "i1", "cf32_be": ">f4", "ci16_be": ">i2", "cu16_le": "<u2"}


@seeded
@given(signals(), st.sampled_from(sorted(ALL_TYPES)))
def test_numpys_raw_files(x, datatype):
    counts, expected = stored(x[:, :1], ALL_TYPES[datatype])
    assert_array_equal(read_back(f"a.bin:{datatype}", counts.tofile).samples, expected)


@seeded
@given(signals(), st.sampled_from(sorted(TYPES.values())), st.integers(1, 10**8))
def test_scipys_wav_files(x, dtype, rate_hz):
    counts, expected = stored(x[:, :1], dtype)
    recording = read_back("a.wav", lambda path: wavfile.write(path, rate_hz, counts))
    assert_array_equal(recording.samples, expected)
    assert recording.sample_rate_hz == rate_hz


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.sigmf"])
@settings(seeded, max_examples=20)
@given(signals(), st.sampled_from(sorted(ALL_TYPES)), st.floats(1, 1e10))
def test_the_sigmf_packages_files(name, x, datatype, rate_hz):
    counts, expected = stored(x, ALL_TYPES[datatype])

    def write(path):
        counts.tofile(path.with_suffix(".sigmf-data"))
        about = {"datatype": datatype, "num_channels": x.shape[1], "sample_rate": rate_hz}
        theirs = sigmf.SigMFFile(
            data_file=str(path.with_suffix(".sigmf-data")),
            global_info={f"core:{key}": value for key, value in about.items()},
        )
        theirs.add_capture(0)
        theirs.add_annotation(5, len(x) - 5)
        theirs.tofile(str(path), toarchive=path.suffix == ".sigmf")

    recording = read_back(name, write)
    assert_array_equal(recording.samples, expected)
    assert recording.sample_rate_hz == rate_hz
