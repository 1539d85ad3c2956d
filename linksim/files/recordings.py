"""Recorded samples, in whichever format they come."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from linksim.arrays import Array
from linksim.errors import InputError
from linksim.files.access import reading
from linksim.files.arrays import read_array
from linksim.files.columns import check_channels, matrix_samples
from linksim.files.names import split_name
from linksim.files.raw import CUSTOMARY, is_datatype, read_raw
from linksim.files.sample_table import table_samples
from linksim.files.sigmf_files import Labels, is_sigmf, read_sigmf, write_sigmf
from linksim.files.text import looks_binary, read_text
from linksim.files.wav import read_wav

ARRAY_SUFFIXES = (".npy", ".npz", ".mat")
_MAX_SIGMF_RATE_HZ = 1e12


@dataclass(frozen=True, eq=False)
class Recording:
    samples: Array
    """Finite and complex, with the axes (sample, channel)."""
    sample_rate_hz: float | None
    """None if the file does not say. SigMF, WAV and instruments' tables can."""


def read_recording(spec: str | Path) -> Recording:
    """Reads samples from SigMF, raw I/Q, WAV, NumPy's or MATLAB's arrays, or a table.

    Args:
        spec: The file, whose suffix tells the format. What that leaves open follows a colon:
            `rx.bin:ci16_le` gives a datatype, `capture.mat:rx` a variable, and
            `scope.csv:CH1+jCH2` the columns of I and Q.

    Returns:
        A recording with `samples`, finite and complex with the axes (sample, channel), and
        `sample_rate_hz`, which is None if the file does not say. Integers in SigMF, raw and WAV
        files are scaled to a full scale of 1.

    Raises:
        InputError: If the file is damaged, or could be read in more than one way.

    Examples:
        >>> import tempfile
        >>> import numpy as np
        >>> import linksim
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     np.array([16384, 0, 0, 8192], "<i2").tofile(f"{folder}/rx.bin")
        ...     recording = linksim.read_recording(f"{folder}/rx.bin:ci16_le")
        >>> recording.samples.tolist(), recording.sample_rate_hz
        ([[(0.5+0j)], [0.25j]], None)
    """
    samples, sample_rate_hz = _read(*split_name(spec))
    with reading(spec):
        return Recording(_checked(samples), sample_rate_hz)


def _read(path: Path, option: str) -> tuple[Array, float | None]:
    suffix = path.suffix.lower()
    if suffix in ARRAY_SUFFIXES:
        return _array_samples(path, option), None
    with reading(path):
        # In a table, such a word is a column's name.
        if is_datatype(option) and suffix != ".csv":
            return read_raw(path, option), None
        if suffix[1:] in CUSTOMARY:
            return read_raw(path, option or suffix[1:]), None
        if suffix == ".wav":
            return read_wav(path, option)
        sigmf = is_sigmf(path)
    return read_sigmf(path, option) if sigmf else _table_samples(path, option)


def _table_samples(path: Path, option: str) -> tuple[Array, float | None]:
    try:
        text = read_text(path)
        with reading(path):
            return table_samples(text, str(path), option)
    except InputError:
        with reading(path):
            if looks_binary(path):
                raise InputError(_ways_to_name(path, option)) from None
        raise


def _ways_to_name(path: Path, option: str) -> str:
    unknown = f"{option!r:.40} is no datatype" if option else "its name does not say of what kind"
    return (
        f"it is binary, and {unknown}. Name it in one of these ways:\n"
        f"  raw I/Q   {path}:DATATYPE, with cf32_le (GNU Radio), ci16_le (UHD), ci8 (HackRF),\n"
        "            cu8 (rtl_sdr) or another of SigMF's; or FILE.cf32, .cs16, .cs8 or .cu8\n"
        "  SigMF     FILE.sigmf-meta, FILE.sigmf or FILE.sigmf-collection\n"
        "  WAV       FILE.wav\n"
        "  arrays    FILE.npy, FILE.npz:VARIABLE or FILE.mat:VARIABLE\n"
        "Unpack a compressed file, and save a spreadsheet as CSV."
    )


def write_recording(
    path: str | Path,
    samples: ArrayLike,
    sample_rate_hz: float | None,
    description: str = "",
    *,
    overwrite: bool = False,
) -> Path:
    """Writes samples as SigMF, in full precision.

    Args:
        path: One that ends in `.sigmf` gives an archive, and any other a pair of files.
        samples: Finite, with the axes (sample), (sample, channel), or those of a `Simulation`'s
            probe with one drop: (drop, sample, antenna).
        sample_rate_hz: From 1 to 1e12, or None if it is not known.
        description: For the metadata.
        overwrite: Whether files that exist may be replaced.

    Returns:
        The path from which `read_recording` reads them.

    Raises:
        InputError: If the samples have another shape, or the files exist or cannot be written.

    Examples:
        >>> import tempfile
        >>> import linksim
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = linksim.write_recording(f"{folder}/tone", [1, 1j, -1, -1j], 1e6)
        ...     recording = linksim.read_recording(path)
        >>> path.name, recording.samples.shape, recording.sample_rate_hz
        ('tone.sigmf-meta', (4, 1), 1000000.0)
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
    return write_sigmf(Path(path), values, Labels(sample_rate_hz, description), overwrite)


def _array_samples(path: Path, option: str) -> Array:
    """From a row, a column or a matrix, whose longer axis is time."""
    variable, _, choice = (f":{option}" if path.suffix.lower() == ".npy" else option).partition(":")
    array = read_array(path, variable or None)
    # Columns follow the variable, even one that needs no name.
    file = str(path) if path.suffix.lower() == ".npy" else f"{path}:{variable}"
    with reading(file.removesuffix(":")):
        matrix = np.atleast_2d(array.squeeze())
        if matrix.ndim > 2:
            raise InputError(f"its shape {array.shape} is not (sample, channel)")
        if len(matrix) < matrix.shape[1] or len(matrix) == 1:
            matrix = matrix.T
        return matrix_samples(matrix, file, choice) if matrix.size else matrix


def _checked(samples: Array) -> Array:
    if not samples.size:
        raise InputError("it holds no samples")
    check_channels(samples.shape[1], len(samples))
    finite = np.isfinite(samples).all(axis=1)
    if not finite.all():
        raise InputError(f"sample {finite.argmin()} (counted from 0) is NaN or infinite")
    return np.ascontiguousarray(samples, np.complex128)
