"""NumPy's and MATLAB's files: axes, types, limits and damage."""

import io
import struct
import tracemalloc
import warnings
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from linksim import InputError, LinksimWarning
from linksim.files.arrays import read_array, read_arrays

CUBE = np.arange(24).reshape(2, 3, 4) * (1 - 0.5j)


def hdf5_mat(path):
    """An empty file of version 7.3: HDF5 behind MATLAB's header."""
    h5py.File(path, "w", userblock_size=512).close()
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return h5py.File(path, "r+")


def save_mat73(path, arrays):
    with hdf5_mat(path) as file:
        for name, array in arrays.items():
            stored = array.ravel("F").reshape(array.shape[::-1])
            if np.iscomplexobj(array):
                stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
            kind = {"float64": "double", "float32": "single"}.get(array.real.dtype.name, "int16")
            file.create_dataset(name, data=stored).attrs["MATLAB_class"] = np.bytes_(kind)


WRITERS = {
    "plain.npz": lambda path, arrays: np.savez(path, **arrays),
    "packed.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "v6.mat": scipy.io.savemat,
    "v7.mat": lambda path, arrays: scipy.io.savemat(path, arrays, do_compression=True),
    "v73.mat": save_mat73,
}


@pytest.mark.parametrize("name", WRITERS)
def test_axes_and_values_are_the_users_in_every_format_and_precision(tmp_path, name):
    arrays = {
        "double": CUBE,
        "single": CUBE.astype(np.complex64),
        "fortran": np.asfortranarray(CUBE),
        "real": CUBE.real,
        "counts": CUBE.real.astype(np.int16),
        "row": CUBE[0, :1],
    }
    WRITERS[name](tmp_path / name, arrays)
    found = read_arrays(tmp_path / name)
    assert found.keys() == arrays.keys()
    for key, array in arrays.items():
        np.testing.assert_array_equal(found[key], array * np.float64(1), strict=True)


MATLAB_FILES = sorted(
    (Path(scipy.io.matlab.__file__).parent / "tests" / "data").glob("test*_[67].*.mat")
)


@pytest.mark.skipif(not MATLAB_FILES, reason="this SciPy is installed without its test data")
@pytest.mark.filterwarnings("ignore::linksim.errors.LinksimWarning")
def test_files_from_matlab_itself_read_as_in_scipy():
    for path in MATLAB_FILES:
        found = read_arrays(path)
        if "hdf5" in path.name:
            np.testing.assert_allclose(found["testdouble"], [np.arange(9) * np.pi / 4])
            continue
        expected = {
            name: value
            for name, value in scipy.io.loadmat(path).items()
            if type(value) is np.ndarray and value.dtype.kind in "iufc" and name[0] != "_"
        }
        np.testing.assert_equal(found, expected)


def test_python_objects_are_never_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    np.savez(tmp_path / "a.npz", x=CUBE, trap=np.array([Trap()]), note="text")
    with pytest.warns(LinksimWarning, match="trap is left out"):
        assert list(read_arrays(tmp_path / "a.npz")) == ["x"]
    with pytest.raises(InputError, match="trap holds pickled"):
        read_array(tmp_path / "a.npz", "trap")
    assert not (tmp_path / "unpickled").exists()


def test_matlab_values_that_are_not_numbers_are_not_read_as_numbers(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"s": {"x": 1}, "note": "text"})
    with hdf5_mat(tmp_path / "b.mat") as file:
        file.create_group("s")
        file.create_dataset("note", data=np.uint16([97])).attrs["MATLAB_class"] = np.bytes_("char")
    for name in ("a.mat", "b.mat"):
        with pytest.warns(LinksimWarning, match="s is left out.*struct"):
            assert read_arrays(tmp_path / name) == {}


def huge_npz(path):
    with zipfile.ZipFile(path, "w") as archive, archive.open("x.npy", "w") as file:
        header = {"descr": "<c16", "fortran_order": False, "shape": (40_000, 40_000)}
        np.lib.format.write_array_header_1_0(file, header)


def packed_mat5(path, offset, *words):
    """A compressed 1×2 matrix, some of whose words are replaced."""
    plain = io.BytesIO()
    scipy.io.savemat(plain, {"x": [1.0, 2.0]})
    header, element = plain.getvalue()[:128], bytearray(plain.getvalue()[128:])
    struct.pack_into(f"{len(words)}I", element, offset, *words)
    packed = zlib.compress(element)
    path.write_bytes(header + struct.pack("II", 15, len(packed)) + packed)


def huge_mat73(path):
    with hdf5_mat(path) as file:
        file.create_dataset("x", (40_000, 40_000), "f8", compression="gzip")


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (huge_npz, "1,600,000,000 numbers"),
        (huge_mat73, "1,600,000,000 numbers"),
        (lambda path: packed_mat5(path, 32, 40_000, 40_000), "1,600,000,000 numbers"),
        (lambda path: packed_mat5(path, 52, 2**31), "damaged"),
    ],
)
def test_a_small_file_that_declares_a_huge_array_takes_no_memory(tmp_path, write, cause):
    write(tmp_path / "huge")
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            read_arrays(tmp_path / "huge")
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_hdf5_of_unknown_axis_order_is_refused(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w") as file:
        file["x"] = CUBE
    with pytest.raises(InputError, match="order of its axes"):
        read_arrays(tmp_path / "a.mat")


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_anywhere_is_refused(tmp_path, name):
    WRITERS[name](tmp_path / name, {"x": CUBE})
    whole = (tmp_path / name).read_bytes()
    for length in range(0, len(whole) - 8, len(whole) // 40):
        (tmp_path / "cut").write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"cannot read .*cut"):
            read_array(tmp_path / "cut", "x")


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_gives_arrays_or_a_refusal(tmp_path, name):
    WRITERS[name](tmp_path / name, {"x": CUBE[:, :1, :2]})
    whole = (tmp_path / name).read_bytes()

    @settings(derandomize=True, database=None, deadline=None, max_examples=60)
    @given(st.dictionaries(st.integers(0, len(whole) - 1), st.integers(0, 255), max_size=3))
    def check(changes):
        (tmp_path / "bad").write_bytes(bytes(changes.get(k, b) for k, b in enumerate(whole)))
        try:
            with warnings.catch_warnings(action="ignore"):
                arrays = read_arrays(tmp_path / "bad")
        except InputError as error:
            assert str(tmp_path / "bad") in str(error)
        else:
            assert all(array.dtype in (np.float64, np.complex128) for array in arrays.values())

    check()
