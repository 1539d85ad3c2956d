"""Fits a memory polynomial to an amplifier's measured input and output."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from linksim.arrays import Array, power
from linksim.errors import InputError
from linksim.units import from_db, to_db

from .polynomial import MAX_ORDER, MAX_TAPS

# Samples on each side that the interpolator for a fractional lag looks at.
_REACH = 32


@dataclass(frozen=True)
class AmplifierFit:
    """What `fit_amplifier` found. The errors are those left on the fitted samples."""

    coefficients: list[list[complex]]
    """For `memory-polynomial`: a row of taps for each odd order."""
    backoff_db: float
    """The measured input's peak over its mean power: the back-off that repeats the measurement."""
    error_db: float
    """The power that the polynomial leaves unexplained, over the output's."""
    linear_error_db: float
    """The same for the best plain gain."""
    gain: complex
    """The small-signal gain at the carrier, which the coefficients leave out."""
    lag_samples: float
    """How much later the output was recorded, which the coefficients leave out too."""


def fit_amplifier(input: Any, output: Any, order: int = 7, taps: int = 5) -> AmplifierFit:
    """Fits a `MemoryPolynomial` to an amplifier's measured input and output, by least squares.

    All taps but the first are held back by a ridge penalty, as strong as the share of the power
    that a plain fit leaves, and at most −20 dB. So a noisy recording gives somewhat less memory
    than the amplifier has, and no huge taps.

    Args:
        input: The complex samples that went in, as (sample), in any scale. Their envelope must
            vary, as that of OFDM does.
        output: As many samples that came out, in any scale and at any lag.
        order: The highest order, which is odd and at most 15.
        taps: The taps of each order, at most 32. They are one sample of the recordings apart.

    Returns:
        The fit. Its `coefficients` and `backoff_db` are for `MemoryPolynomial`. They leave out the
        small-signal `gain` and the output's `lag_samples`. `error_db` is the power left
        unexplained, over the output's, and `linear_error_db` the same for a plain gain.

    Raises:
        InputError: The recordings are too short, differ in length, or do not resemble each other.

    Examples:
        >>> import numpy as np
        >>> from linksim import blocks
        >>> x = np.random.default_rng(0).normal(size=(1000, 2)) @ [1, 1j]
        >>> x /= abs(x).max()
        >>> fit = blocks.fit_amplifier(x, 3 * x * (1 - 0.2 * abs(x) ** 2), order=3, taps=1)
        >>> np.real(fit.coefficients).round(6).tolist(), round(abs(fit.gain), 6)
        ([[1.0], [-0.2]], 3.0)
    """
    if order not in range(1, MAX_ORDER + 1, 2):
        raise InputError(f"order = {order}: should be odd, from 1 to {MAX_ORDER}")
    if taps not in range(1, MAX_TAPS + 1):
        raise InputError(f"taps = {taps}: should be from 1 to {MAX_TAPS}")
    x, y = _samples("input", input), _samples("output", output)
    if len(x) != len(y):
        raise InputError(
            f"the amplifier's input has {len(x)} samples and its output {len(y)}: one is cut "
            "short, or they are not of the same measurement"
        )
    rows, taps = int(order + 1) // 2, int(taps)
    _check_length(len(x), rows, taps)
    whole, fraction = _lag(x, y)
    x, y = x[max(-whole, 0) : len(x) - max(whole, 0)], y[max(whole, 0) : len(y) + min(whole, 0)]
    fit = _fit(x, y, rows, taps, whole)
    # The amplifier's memory also moves the correlation's peak, so a fraction must earn its place.
    if len(x) - 2 * _REACH >= _needed(rows, taps):
        finer = _fit(x[_REACH:-_REACH], _advanced(y, fraction), rows, taps, whole + fraction)
        fit = finer if finer.error_db < fit.error_db - 1 else fit
    return fit


def _samples(role: str, values: Any) -> Array:
    samples = np.squeeze(np.asarray(values, np.complex128))
    if samples.ndim != 1:
        raise InputError(
            f"the amplifier's {role} has the shape {np.shape(values)}, but must be one channel "
            "of complex samples"
        )
    if not np.isfinite(samples).all():
        first = np.argmin(np.isfinite(samples))
        raise InputError(f"the amplifier's {role} has NaN or infinity at sample {first}")
    if not samples.any():
        raise InputError(f"the amplifier's {role} is silent")
    return samples


def _needed(rows: int, taps: int) -> int:
    return 10 * rows * taps + taps


def _check_length(samples: int, rows: int, taps: int) -> None:
    if samples < _needed(rows, taps):
        raise InputError(
            f"order {2 * rows - 1} with {taps} taps needs {_needed(rows, taps)} samples of input "
            f"and output, but there are {samples}: record more, or fit less"
        )


def _lag(x: Array, y: Array) -> tuple[int, float]:
    """Where the cross-correlation peaks, in whole samples and a fraction."""
    size = 2 * len(x)
    spectrum = np.fft.fft(y - y.mean(), size) * np.fft.fft(x - x.mean(), size).conj()
    correlation = np.fft.ifft(spectrum)
    peak = int(np.argmax(abs(correlation)))
    fractions = np.linspace(-0.5, 0.5, 1001)
    near = np.take(correlation, peak + np.arange(-_REACH, _REACH + 1), mode="wrap")
    fraction = fractions[np.argmax(abs(_interpolator(fractions[:, None]) @ near))]
    return (peak if peak < len(x) else peak - size), float(fraction)


def _interpolator(fraction: Any) -> Array:
    offsets = np.arange(-_REACH, _REACH + 1) - fraction
    return np.sinc(offsets) * np.cos(np.pi * offsets / (2 * _REACH + 2)) ** 4


def _advanced(y: Array, fraction: float) -> Array:
    return np.convolve(y, _interpolator(fraction)[::-1], "valid")


def _fit(x: Array, y: Array, rows: int, taps: int, lag: float) -> AmplifierFit:
    _check_length(len(x), rows, taps)
    peak = abs(x).max()
    x, y = x / peak, y[taps - 1 :]
    terms = x[:, None] * power(x)[:, None] ** np.arange(rows)
    past = np.lib.stride_tricks.sliding_window_view(terms, taps, axis=0)[..., ::-1]
    linear_error = _solve(_triangle(past[:, :1, :1], y), 0.0)[1]
    if linear_error > 0.5:
        raise InputError(
            "the amplifier's output does not resemble its input at any lag: check that they are "
            "of one measurement, at one sample rate and carrier, and that I and Q are not swapped"
        )
    if rows > 1 and np.std(power(x)) < 0.1 * np.mean(power(x)):
        raise InputError(
            "the amplifier's input has a nearly constant envelope, which shows one point of its "
            "curve: measure with a signal such as OFDM"
        )
    # A measurement fills only part of its band, and elsewhere plain least squares is free to fit
    # noise with huge taps. So memory is penalised, as much as the plain fit leaves unexplained.
    triangle = _triangle(past, y)
    penalty = min(_solve(triangle, 0.0)[1], from_db(-20)) * np.tile(np.arange(taps) > 0, rows)
    weights, error = _solve(triangle, penalty)
    table = weights.reshape(rows, taps)
    return AmplifierFit(
        coefficients=(table / table[0].sum()).tolist(),
        backoff_db=float(-to_db(power(x).mean())),
        error_db=float(to_db(error)),
        linear_error_db=float(to_db(linear_error)),
        gain=complex(table[0].sum() / peak),
        lag_samples=float(lag),
    )


def _triangle(past: Array, y: Array) -> Array:
    """R of the QR decomposition of [terms, y], in pieces so that long recordings fit in memory."""
    triangle = np.zeros((0, past[0].size + 1), np.complex128)
    for first in range(0, len(y), 16384):
        part = slice(first, first + 16384)
        piece = np.column_stack([past[part].reshape(len(y[part]), -1), y[part]])
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, piece]), mode="r"))
    return triangle


def _solve(triangle: Array, penalty: Any) -> tuple[Array, float]:
    """The weights, and the share of the output's power that they leave."""
    terms, target = triangle[:, :-1], triangle[:, -1]
    ridge = np.diag(np.sqrt(penalty) * np.linalg.norm(terms, axis=0))
    weights = np.linalg.lstsq(np.vstack([terms, ridge]), np.r_[target, np.zeros(len(ridge))])[0]
    return weights, float(power(terms @ weights - target).sum() / power(target).sum())
