"""WAV files, in which receivers' programs keep I on the left and Q on the right."""

import struct
import warnings
from pathlib import Path

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError, warn
from linksim.files.access import check_size
from linksim.files.columns import Columns, check_channels
from linksim.files.datatypes import to_full_scale

MAX_WAV_BYTES = 2**29


def read_wav(path: Path, choice: str) -> tuple[Array, float | None]:
    """The samples, with the axes (sample, channel), and the sample rate."""
    from scipy.io import wavfile

    if path.stat().st_size > MAX_WAV_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_WAV_BYTES:,} bytes: save a part")
    # SciPy also warns of each chunk that it passes over, such as a receiver's settings.
    with warnings.catch_warnings(record=True, action="always") as heard:
        try:
            rate_hz, stored = wavfile.read(path)
        except (ValueError, struct.error, UnboundLocalError, ZeroDivisionError) as error:
            raise InputError(
                f"it is not a whole WAV file of PCM or floating-point samples ({error!s:.120})"
            ) from None
    if not stored.size:
        raise InputError("it holds no samples")
    if any("EOF" in str(each.message) for each in heard):
        warn(f"{path} is shorter than its header says: the {len(stored):,} samples there are read")
    stored = stored.reshape(len(stored), -1)
    check_channels(stored.shape[1], len(stored))
    check_size((len(stored), (stored.shape[1] + 1) // 2))

    def load(column: int) -> Array:
        values = stored[:, column].astype(np.float64)
        if stored.dtype.kind != "f":
            to_full_scale(values, stored.dtype)
        return values

    columns = Columns(str(path), [""] * stored.shape[1], load)
    samples = columns.chosen(choice) if choice else columns.guessed(range(stored.shape[1]))
    return samples, float(rate_hz) or None
