"""Which recordings release 47e6a3e read as other samples, so that its runs on them are redone."""

import warnings
from contextlib import suppress
from functools import lru_cache

import numpy as np

from linksim.errors import InputError
from linksim.files.arrays import read_array
from linksim.files.names import split_name, version_of
from linksim.files.recordings import ARRAY_SUFFIXES, read_recording
from linksim.files.sample_table import names_i_and_q
from linksim.files.table import parse_table
from linksim.files.text import looks_binary, read_text


def was_misread(name: str) -> bool:
    """Whether pandas' header was taken for a sample, or a time axis for I or Q."""
    return _was_misread(name, version_of(name))


@lru_cache(maxsize=64)
def _was_misread(name: str, _version: object) -> bool:
    path, option = split_name(name)
    with suppress(InputError, OSError), warnings.catch_warnings(action="ignore"):
        if path.suffix.lower() in ARRAY_SUFFIXES:
            array = read_array(path, option or None).squeeze()
            was_pair = array.ndim == 2 and 2 in array.shape and not np.iscomplexobj(array)
        elif option or looks_binary(path) or ".sigmf" in path.name.lower():
            return False
        else:
            top = "\n".join(read_text(path).split("\n", 5000)[:5000])
            table = parse_table(top, names_i_and_q, name, "")
            if table.names[:1] == ["0"]:
                return True
            was_pair = not table.names and len(table.rows[0]) == 2
        return was_pair and not read_recording(name).samples.imag.any()
    return False
