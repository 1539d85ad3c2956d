"""Numeric arrays from NumPy's and MATLAB's files, known by their content and never unpickled."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError, warn
from linksim.files.access import check_size, reading
from linksim.files.mat5 import mat5_variables
from linksim.files.mat73 import mat73_variables
from linksim.files.variable import NUMBERS, TEXT, Variable

_HDF5_MARK = b"\x89HDF\r\n\x1a\n"


def read_arrays(path: str | Path) -> dict[str, Array]:
    """The numeric arrays of a .npz or .mat file, as float64 or complex128.

    The axes are in the order that the user had in NumPy or MATLAB. NaN and infinity are kept.
    """
    with reading(path), _variables(Path(path)) as variables:
        numeric = {name: each for name, each in variables.items() if each.content == NUMBERS}
        check_size(*(each.shape for each in numeric.values()))
        arrays = {name: _in_double(each.load()) for name, each in numeric.items()}
    for name, each in variables.items():
        if each.content not in (NUMBERS, TEXT):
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
        if variables[name].content != NUMBERS:
            raise InputError(f"{name} holds {variables[name].content}, not plain numbers")
        check_size(variables[name].shape)
        return _in_double(variables[name].load())


def _in_double(array: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.asarray(array, np.complex128 if array.dtype.kind == "c" else np.float64, "C")


@contextmanager
def _variables(path: Path) -> Iterator[dict[str, Variable]]:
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
        with mat73_variables(path) as variables:
            yield variables
    elif head[124:128] in (b"\0\1IM", b"\1\0MI"):
        with path.open("rb") as file:
            yield mat5_variables(file)
    elif head.startswith(_HDF5_MARK):
        raise InputError(
            "it is HDF5 without MATLAB's header, so the order of its axes is unknown: "
            "save it as .npz, or from MATLAB or Octave with -v7"
        )
    else:
        raise InputError(
            "it is not a whole .npy, .npz, or .mat of version 5 to 7.3 (in Octave, save with -v7)"
            if head
            else "it is empty"
        )


def _npy_variable(opened: Callable[[], IO[bytes]], size: int) -> Variable:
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

    contents = dict.fromkeys("iufc", NUMBERS) | dict.fromkeys("SU", TEXT)
    contents["O"] = "pickled Python objects"
    return Variable(shape, contents.get(dtype.kind, f"values of type {dtype}"), load)
