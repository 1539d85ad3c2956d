"""Recorded samples, in whichever format they come."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from linksim.arrays import Array
from linksim.errors import InputError, warn
from linksim.files.access import reading
from linksim.files.arrays import read_array
from linksim.files.sample_table import read_sample_table
from linksim.files.sigmf_files import is_sigmf, read_sigmf, write_sigmf

MAX_CHANNELS = 256
_MAX_SIGMF_RATE_HZ = 1e12


@dataclass(frozen=True, eq=False)
class Recording:
    samples: Array
    """Finite and complex, with the axes (sample, channel)."""
    sample_rate_hz: float | None
    """None if the file does not say; only SigMF does."""


def read_recording(spec: str | Path) -> Recording:
    """Reads SigMF, `.npy`, a CSV of I and Q, `FILE.mat:VARIABLE` or `FILE.npz:VARIABLE`."""
    # Only a colon right after the suffix starts a variable, so a drive letter never does.
    named = re.fullmatch(r"(.+\.(?:mat|npz)):([^\\]+)", str(spec), re.IGNORECASE)
    path, variable = (Path(named[1]), named[2]) if named else (Path(spec), None)
    sample_rate_hz = None
    if is_sigmf(path):
        samples, sample_rate_hz = read_sigmf(path)
    elif path.suffix.lower() in (".npy", ".npz", ".mat"):
        samples = _time_first(read_array(path, variable), str(spec))
    else:
        samples = read_sample_table(path)
    with reading(spec):
        return Recording(_checked(samples), sample_rate_hz)


def write_recording(
    path: str | Path,
    samples: ArrayLike,
    sample_rate_hz: float | None,
    description: str = "",
    *,
    overwrite: bool = False,
) -> Path:
    """Writes samples as SigMF, in full precision, and returns the path to read them from.

    Their axes are (sample), (sample, channel), or a probe's (drop, sample, antenna) with one
    drop. A `path` that ends in `.sigmf` gives an archive, and any other a pair of files.
    """
    try:
        values = np.asarray(samples, np.complex128)
        if values.ndim == 3 and len(values) == 1:
            values = values[0]
        if values.ndim not in (1, 2):
            raise InputError(f"shape {values.shape} is not (sample, channel): choose one drop")
        values = _checked(values[:, None] if values.ndim == 1 else values)
        if sample_rate_hz is not None:
            sample_rate_hz = float(sample_rate_hz)
            if not 1 <= sample_rate_hz <= _MAX_SIGMF_RATE_HZ:
                raise InputError(f"sample_rate_hz = {sample_rate_hz}: should be 1 to 1e12, or None")
    except (TypeError, ValueError) as error:
        raise InputError(f"cannot write {path}: {error}") from None
    return write_sigmf(Path(path), values, sample_rate_hz, description, overwrite)


def _time_first(array: Array, spec: str) -> Array:
    """(sample, channel) from a row, a column or a matrix, whose longer axis is time."""
    matrix = np.atleast_2d(array.squeeze())
    if matrix.ndim > 2:
        raise InputError(f"cannot read {spec}: its shape {array.shape} is not (sample, channel)")
    if len(matrix) < matrix.shape[1] or len(matrix) == 1:
        matrix = matrix.T
    if matrix.shape[1] == 2 and not np.iscomplexobj(matrix):
        warn(f"{spec} holds two real series, which are taken as I and Q: save it as complex")
        return np.ascontiguousarray(matrix).view(np.complex128)
    return matrix


def _checked(samples: Array) -> Array:
    if not samples.size:
        raise InputError("it holds no samples")
    if samples.shape[1] > MAX_CHANNELS:
        raise InputError(
            f"it has {samples.shape[1]:,} channels of {len(samples):,} samples, but the limit is "
            f"{MAX_CHANNELS} channels"
        )
    finite = np.isfinite(samples).all(axis=1)
    if not finite.all():
        raise InputError(f"sample {finite.argmin()} (counted from 0) is NaN or infinite")
    return np.ascontiguousarray(samples, np.complex128)
