"""SigMF against the `sigmf` package and hand-packed bytes, and recordings in array files."""

import gzip
import json
import shutil
import struct
import tarfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import sigmf
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from linksim import InputError, LinksimWarning, read_recording, write_recording

pytestmark = pytest.mark.filterwarnings("error::linksim.errors.LinksimWarning")

RECORDINGS = Path(__file__).parents[3] / "shared" / "recordings"
X = np.random.default_rng(1).normal(size=(400, 2, 2)) @ [0.2, 0.2j]
CODES = {
    "f32": "f",
    "f64": "d",
    "i32": "i",
    "i16": "h",
    "u32": "I",
    "u16": "H",
    "i8": "b",
    "u8": "B",
}
DATATYPES = [
    f"{field}{kind}{order}"
    for field in "cr"
    for kind in CODES
    for order in ([""] if kind[1:] == "8" else ["_le", "_be"])
]


@pytest.fixture
def pair(tmp_path):
    def save(raw, datatype, captures=(), annotations=(), **fields):
        about = {f"core:{key}": value for key, value in {"datatype": datatype, **fields}.items()}
        metadata = {"global": about, "captures": captures, "annotations": annotations}
        (tmp_path / "a.sigmf-meta").write_text(json.dumps(metadata))
        (tmp_path / "a.sigmf-data").write_bytes(raw)
        return tmp_path / "a.sigmf-meta"

    return save


@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_datatype_reads_exactly_on_two_channels(pair, datatype):
    kind = datatype[1:].split("_")[0]
    values = np.array([-1, 0.5, 0, -0.25, 0.75, 2.0 ** (1 - int(kind[1:])), -0.5, 0.125])
    stored = values
    if kind[0] != "f":
        stored = [int((v + (kind[0] == "u")) * 2 ** (int(kind[1:]) - 1)) for v in values]
    raw = struct.pack(f"{'>' if datatype.endswith('be') else '<'}8{CODES[kind]}", *stored)
    expected = values[::2] + 1j * values[1::2] if datatype[0] == "c" else values
    recording = read_recording(pair(raw, datatype, num_channels=2, sample_rate=1e6))
    np.testing.assert_array_equal(recording.samples, expected.reshape(-1, 2) + 0j, strict=True)
    assert recording.sample_rate_hz == 1e6


@pytest.mark.parametrize("name", ["probe 1.5 é", "probe.sigmf-data", "probe.sigmf"])
def test_what_is_written_validates_and_reads_back_in_the_sigmf_package(tmp_path, name):
    path = write_recording(tmp_path / name, X[None], 7.68e6, "a probe")
    theirs = sigmf.sigmffile.fromfile(str(path))
    theirs.validate()
    assert theirs.get_global_field("core:sample_rate") == 7.68e6
    assert theirs.get_global_field("core:description") == "a probe"
    np.testing.assert_allclose(theirs.read_samples(), X, atol=1e-7)
    for spec in (path, tmp_path / name):
        np.testing.assert_array_equal(read_recording(spec).samples, X)


def test_writing_refuses_to_lose_a_file_or_a_drop(tmp_path):
    write_recording(tmp_path / "a", X, None)
    with pytest.raises(InputError, match="exists"):
        write_recording(tmp_path / "a", X, None)
    with pytest.raises(InputError, match="choose one drop"):
        write_recording(tmp_path / "b", [X, X], 1e6)
    write_recording(tmp_path / "a", X[:, 0], None, overwrite=True)
    assert read_recording(tmp_path / "a").samples.shape == (400, 1)


@pytest.mark.parametrize("kind", ["tar", "gztar", "xztar", "zip"])
def test_an_archive_reads_like_its_pair(tmp_path, kind):
    (tmp_path / "in").mkdir()
    write_recording(tmp_path / "in" / "a", X, 1e6)
    packed = Path(shutil.make_archive(tmp_path / "out", kind, tmp_path, "in"))
    suffix = {"tar": "", "gztar": ".gz", "xztar": ".xz", "zip": ".zip"}[kind]
    path = packed.rename(tmp_path / f"a.sigmf{suffix}")
    np.testing.assert_array_equal(read_recording(path).samples, X)
    path.write_bytes(path.read_bytes()[:6000])
    with pytest.raises(InputError, match="cut short"):
        read_recording(path)


def test_a_small_archive_that_declares_a_huge_dataset_is_refused(tmp_path):
    entry = tarfile.TarInfo("a.sigmf-data")
    entry.size = 2**40
    (tmp_path / "a.sigmf.gz").write_bytes(gzip.compress(entry.tobuf()))
    with pytest.raises(InputError, match="more than the limit"):
        read_recording(tmp_path / "a.sigmf.gz")


def test_headers_and_a_trailer_are_not_samples(pair):
    captures = [{"core:sample_start": k, "core:header_bytes": 3} for k in (10, 12)]
    path = pair(b"abc\x10\x20abc\x40z", "ri8", captures, trailing_bytes=1, offset=10)
    assert read_recording(path).samples.ravel().tolist() == [0.125, 0.25, 0.5]


@pytest.mark.parametrize(
    ("raw", "label", "cause"),
    [
        (X.astype("<c8"), "cf64_le", "holds 32-bit floats: core:datatype should be cf32_le"),
        (X.astype("<c16"), "cf32_le", "check core:datatype"),
        (X.astype("<c8").astype("<c16"), "cf32_le", "check core:datatype"),
        (X.astype("<c8"), "cf32_be", "check core:datatype"),
        ((X.view(float) * 1000).astype("<i2"), "cf32_le", "check core:datatype"),
        (np.zeros(3, "<c8"), "cf64_le", "24 bytes are not whole samples"),
        (X, "cf32", "no byte order"),
        (X, "complex64", "not a SigMF type"),
        (X[:0], "cf32_le", "no samples"),
    ],
)
def test_a_wrong_label_is_named(pair, raw, label, cause):
    with pytest.raises(InputError, match=f"a.sigmf-meta: .*{cause}"):
        read_recording(pair(raw.tobytes(), label))


def test_floats_labelled_as_integers_and_gaps_are_warned_of(pair):
    with pytest.warns(LinksimWarning, match="looks like 32-bit floats"):
        read_recording(pair(X.astype("<c8").tobytes(), "ci16_le"))
    captures = [{"core:sample_start": k, "core:global_index": 5 * k} for k in (0, 1)]
    with pytest.warns(LinksimWarning, match="gaps"):
        read_recording(pair(b"1234", "ci8", captures))


@pytest.mark.parametrize(
    "samples", [X.astype("c8"), np.round(X * 3e4), X * 1e-20, X * 1e20, X.real, np.sign(X), 0 * X]
)
def test_true_double_precision_is_not_taken_for_a_wrong_label(tmp_path, samples):
    path = write_recording(tmp_path / "a", samples, 1e6)
    np.testing.assert_array_equal(read_recording(path).samples, samples)


def test_data_that_is_changed_cut_or_missing_is_named(tmp_path):
    path, data = write_recording(tmp_path / "a", X, 1e6), tmp_path / "a.sigmf-data"
    data.write_bytes(X[::-1].tobytes())
    with pytest.raises(InputError, match="checksum"):
        read_recording(path)
    data.write_bytes(X[:300].tobytes())
    with pytest.raises(InputError, match=r"describes 400 samples.* only 300 .*cut short"):
        read_recording(path)
    data.unlink()
    with pytest.raises(InputError, match=r"a\.sigmf-data is missing"):
        read_recording(path)


@pytest.mark.skipif(not RECORDINGS.is_dir(), reason="other people's recordings are not distributed")
@pytest.mark.parametrize("name", ["bpsk_01.sigmf-meta", "qpsk_01.sigmf-data"])
def test_another_programs_recording_has_its_tone_at_100_khz(name):
    recording = read_recording(RECORDINGS / name)
    peak = abs(np.fft.fft(recording.samples[:, 0])).argmax()
    assert np.fft.fftfreq(24_576, 1 / recording.sample_rate_hz)[peak] == pytest.approx(100e3)


field = st.sampled_from([None, -1, 0, 1, 2, 3, 2.5, 10**30, "2", "x", [], float("nan")])


@pytest.mark.filterwarnings("ignore::linksim.errors.LinksimWarning")
@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.binary(min_size=32, max_size=32) | st.binary(max_size=40),
    st.sampled_from(DATATYPES),
    st.dictionaries(
        st.sampled_from(["num_channels", "sample_rate", "offset", "trailing_bytes", "dataset"]),
        field,
        max_size=2,
    ),
    st.lists(
        st.dictionaries(st.sampled_from(["core:sample_start", "core:header_bytes"]), field),
        max_size=2,
    ),
)
def test_any_pair_gives_finite_samples_or_a_refusal(pair, raw, datatype, fields, captures):
    try:
        samples = read_recording(pair(raw, datatype, captures, **fields)).samples
    except InputError as error:
        assert "a.sigmf-meta" in str(error) and "damaged" not in str(error)
    else:
        assert samples.size and np.isfinite(samples).all()


def test_rows_columns_and_matrices_all_have_time_first(tmp_path):
    arrays = {"row": X[:, :1].T, "column": X[:, :1], "wide": X.T, "tall": X}
    scipy.io.savemat(tmp_path / "a.MAT", arrays)
    np.savez(tmp_path / "a.npz", **arrays)
    for name, array in arrays.items():
        np.save(tmp_path / "a.npy", array)
        for spec in (f"a.MAT:{name}", f"a.npz:{name}", "a.npy"):
            samples = read_recording(tmp_path / spec).samples
            np.testing.assert_array_equal(samples, X[:, : min(array.shape)])


def test_two_real_columns_are_i_and_q_with_a_warning(tmp_path):
    np.save(tmp_path / "a.npy", [X[:, 0].real, X[:, 0].imag])
    with pytest.warns(LinksimWarning, match="taken as I and Q"):
        np.testing.assert_array_equal(read_recording(tmp_path / "a.npy").samples, X[:, :1])


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("a.npz", "name a variable.* cube, gap, empty"),
        ("a.npz:rx", "no variable named 'rx'"),
        ("a.npz:cube", r"shape \(2, 2, 2\)"),
        ("a.npz:gap", "sample 1 .* NaN"),
        ("a.npz:empty", "no samples"),
        (r"C:\absent\b.mat:rx", r"read C:\\absent\\b.mat: No such file"),
        (r"C:\absent\b.npy", r"read C:\\absent\\b.npy: No such file"),
    ],
)
def test_an_unusable_variable_is_named(tmp_path, monkeypatch, spec, cause):
    monkeypatch.chdir(tmp_path)
    np.savez("a.npz", cube=np.ones((2, 2, 2)), gap=[1, np.nan, 1], empty=[])
    with pytest.raises(InputError, match=cause):
        read_recording(spec)
