"""Numeric arrays from NumPy's and MATLAB's files, known by their content and never unpickled."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError, warn
from linksim.files.access import check_size, reading

_NUMBERS, _TEXT = "numbers", "text"
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_MATLAB_CLASSES = {"double": _NUMBERS, "single": _NUMBERS, "char": _TEXT, "string": _TEXT} | {
    f"{sign}int{bits}": _NUMBERS for sign in ("", "u") for bits in (8, 16, 32, 64)
}


@dataclass(frozen=True)
class _Variable:
    """What a file declares about an array, which is all that is read until `load` is called."""

    shape: tuple[int, ...]
    content: str
    load: Callable[[], Array]


def read_arrays(path: str | Path) -> dict[str, Array]:
    """The numeric arrays of a .npz or .mat file, as float64 or complex128.

    The axes are in the order that the user had in NumPy or MATLAB. NaN and infinity are kept.
    """
    with reading(path), _variables(Path(path)) as variables:
        numeric = {name: each for name, each in variables.items() if each.content == _NUMBERS}
        check_size(*(each.shape for each in numeric.values()))
        arrays = {name: _in_double(each.load()) for name, each in numeric.items()}
    for name, each in variables.items():
        if each.content not in (_NUMBERS, _TEXT):
            warn(f"{path}: {name} is left out, because it holds {each.content}, not plain numbers")
    return arrays


def read_array(path: str | Path, name: str | None = None) -> Array:
    """One array of a .npy, .npz or .mat file. It needs no name if it is the only one."""
    with reading(path), _variables(Path(path)) as variables:
        listed = ", ".join(variables) or "nothing"
        if name is None and len(variables) != 1:
            raise InputError(f"name a variable, as in {Path(path).name}:NAME; it holds {listed}")
        name = next(iter(variables)) if name is None else name
        if name not in variables:
            raise InputError(f"it has no variable named {name!r}; it holds {listed}")
        if variables[name].content != _NUMBERS:
            raise InputError(f"{name} holds {variables[name].content}, not plain numbers")
        check_size(variables[name].shape)
        return _in_double(variables[name].load())


def _in_double(array: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.asarray(array, np.complex128 if array.dtype.kind == "c" else np.float64, "C")


@contextmanager
def _variables(path: Path) -> Iterator[dict[str, _Variable]]:
    with path.open("rb") as file:
        head = file.read(512 + len(_HDF5_MARK))
    if head.startswith(b"\x93NUMPY"):
        yield {path.stem: _npy_variable(lambda: path.open("rb"), path.stat().st_size)}
    elif head.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            yield {
                entry.filename.removesuffix(".npy"): _npy_variable(
                    partial(archive.open, entry), entry.file_size
                )
                for entry in archive.infolist()
                if entry.filename.endswith(".npy")
            }
    elif head[512:] == _HDF5_MARK:
        import h5py

        with h5py.File(path, "r") as hdf5:
            # Names with # are MATLAB's own tables, and other links lead out of the file.
            yield {
                name: _hdf5_variable(hdf5[name])
                for name in hdf5
                if name[0] != "#" and isinstance(hdf5.get(name, getlink=True), h5py.HardLink)
            }
    elif head[126:128] in (b"IM", b"MI"):
        yield _mat5_variables(path)
    elif head.startswith(_HDF5_MARK):
        raise InputError(
            "it is HDF5 without MATLAB's header, so the order of its axes is unknown: "
            "save it as .npz, or from MATLAB or Octave with -v7"
        )
    else:
        raise InputError(
            "it is not a .npy, a .npz, or a .mat of version 5 to 7.3 (in Octave, use save -v7)"
            if head
            else "it is empty"
        )


def _npy_variable(opened: Callable[[], IO[bytes]], size: int) -> _Variable:
    npy = np.lib.format
    with opened() as file:
        first = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
        stored = size - file.tell()

    def load() -> Array:
        declared = math.prod(shape) * dtype.itemsize
        if stored != declared:
            raise InputError(
                f"an array of shape {shape} in {dtype} takes {declared:,} bytes, but {stored:,} "
                f"are there: it is {'cut short' if stored < declared else 'followed by more data'}"
            )
        with opened() as file:
            return npy.read_array(file, allow_pickle=False)

    contents = dict.fromkeys("iufc", _NUMBERS) | dict.fromkeys("SU", _TEXT)
    contents["O"] = "pickled Python objects"
    return _Variable(shape, contents.get(dtype.kind, f"values of type {dtype}"), load)


def _matlab_content(matlab_class: str) -> str:
    return _MATLAB_CLASSES.get(matlab_class, f"a MATLAB {matlab_class}")


def _mat5_variables(path: Path) -> dict[str, _Variable]:
    import scipy.io

    def load(name: str) -> Array:
        with path.open("rb") as file:
            return scipy.io.loadmat(file, variable_names=[name])[name]

    with path.open("rb") as file:
        return {
            name: _Variable(shape, _matlab_content(matlab_class), partial(load, name))
            for name, shape, matlab_class in scipy.io.whosmat(file)
            if not name.startswith("__")
        }


def _hdf5_variable(item: Any) -> _Variable:
    def load() -> Array:
        if item.attrs.get("MATLAB_empty"):
            return np.zeros((0, 0))
        if item.external or item.is_virtual:
            raise InputError(f"{item.name[1:]} keeps its numbers in another file")
        # HDF5 unpacks a whole chunk, however little of it the array fills.
        check_size(item.chunks or ())
        values = np.asarray(item[()])
        if values.dtype.names:
            values = values["real"] + 1j * values["imag"]
        # MATLAB's first axis runs fastest, and HDF5's last.
        return values.T

    matlab_class = item.attrs.get("MATLAB_class", "double")
    content = _matlab_content(
        matlab_class.decode() if isinstance(matlab_class, bytes) else str(matlab_class)
    )
    if not hasattr(item, "dtype"):
        return _Variable((), "a MATLAB struct or sparse matrix", load)
    parts = [item.dtype[name] for name in item.dtype.names or ()] or [item.dtype]
    plain = set(item.dtype.names or ()) in (set(), {"real", "imag"})
    if content == _NUMBERS and not (plain and all(part.kind in "iufc" for part in parts)):
        content = f"values of type {item.dtype}"
    return _Variable(item.shape, content, load)
