"""A given channel as taps one sample apart, and its gain over the used band."""

from dataclasses import dataclass

import numpy as np

from linksim.arrays import Array, power
from linksim.errors import InputError
from linksim.network.band import Band
from linksim.network.fading import MOST_TAPS

# The mean square error over the used band, against the power, at which taps count as exact.
GOOD_FIT = 1e-5
MOST_NUMBERS = 2**27
_AT_ONCE = 2**20


@dataclass(frozen=True)
class Sampled:
    taps: Array
    """(drop, receiver, transmitter, tap)."""
    start: Array
    """(drop,): the delay of tap 0, in samples. A receiver's timing takes it out."""
    error: float = 0.0
    """Of the response over the used band, against its power, at worst."""


def no_taps(leading: tuple[int, ...], length: float) -> Array:
    """Zeros, if so many are allowed. The message continues a channel's name."""
    if length > MOST_TAPS:
        raise InputError(f"spans {length:.4g} samples, but the limit is {MOST_TAPS} taps")
    if (numbers := int(np.prod(leading)) * int(length)) > MOST_NUMBERS:
        raise InputError(
            f"takes {numbers:,} numbers as taps, but the limit is {MOST_NUMBERS:,}: save fewer "
            "drops"
        )
    return np.zeros((*leading, int(length)), complex)


def in_pieces(drops: int, numbers_each: int) -> list[slice]:
    """So that what is worked out on the way takes little memory."""
    step = max(_AT_ONCE // numbers_each, 1)
    return [slice(first, first + step) for first in range(0, drops, step)]


def band_gain(taps: Array, band: Band) -> Array:
    """(drop, receiver): the mean power gain over the transmitters and the used subcarriers."""
    if taps.shape[-1] == 1:
        return power(taps).mean(axis=(2, 3))
    # The triangle keeps each norm, and has no more rows than there are taps.
    root = np.linalg.qr(band.phasors(np.arange(taps.shape[-1]))).R
    pieces = in_pieces(len(taps), taps[0].size)
    gains = [power(taps[piece] @ root.T).sum(axis=3).mean(axis=2) for piece in pieces]
    return np.concatenate(gains) / band.subcarriers


def delayed(taps: Array, samples: Array) -> Array:
    """Each drop by its own whole number of samples."""
    later = no_taps(taps.shape[:3], taps.shape[3] + samples.max())
    for shift in np.unique(samples).astype(int):
        later[samples == shift, ..., shift : shift + taps.shape[3]] = taps[samples == shift]
    return later
