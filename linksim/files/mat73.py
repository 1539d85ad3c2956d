"""The numeric arrays of MATLAB's version 7.3 files, which are HDF5."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError
from linksim.files.access import check_size
from linksim.files.variable import NUMBERS, TEXT, Variable, complex_array

_CONTENTS = {"double": NUMBERS, "single": NUMBERS, "char": TEXT, "string": TEXT} | {
    f"{sign}int{bits}": NUMBERS for sign in ("", "u") for bits in (8, 16, 32, 64)
}


@contextmanager
def mat73_variables(path: Path) -> Iterator[dict[str, Variable]]:
    import h5py

    with h5py.File(path, "r") as file:
        # Names with # are MATLAB's own tables, and other links lead out of the file.
        yield {
            name: _variable(file[name])
            for name in file
            if name[0] != "#" and isinstance(file.get(name, getlink=True), h5py.HardLink)
        }


def _variable(item: Any) -> Variable:
    def load() -> Array:
        if item.attrs.get("MATLAB_empty"):
            return np.zeros((0, 0))
        if item.external or item.is_virtual:
            raise InputError(f"{item.name[1:]} keeps its numbers in another file")
        # HDF5 unpacks a whole chunk, however little of it the array fills.
        check_size(item.chunks or ())
        values = np.asarray(item[()])
        if values.dtype.names:
            values = complex_array(values["real"], values["imag"])
        # MATLAB's first axis runs fastest, and HDF5's last.
        return values.T

    matlab_class = item.attrs.get("MATLAB_class", "double")
    kind = matlab_class.decode() if isinstance(matlab_class, bytes) else str(matlab_class)
    content = _CONTENTS.get(kind, f"a MATLAB {kind}")
    if not hasattr(item, "dtype"):
        return Variable((), "a MATLAB struct or sparse matrix", load)
    parts = [item.dtype[name] for name in item.dtype.names or ()] or [item.dtype]
    plain = set(item.dtype.names or ()) in (set(), {"real", "imag"})
    if content == NUMBERS and not (plain and all(part.kind in "iufc" for part in parts)):
        content = f"values of type {item.dtype}"
    return Variable(item.shape, content, load)
