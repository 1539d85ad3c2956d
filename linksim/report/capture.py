"""The spectra of a capture before and after its canceller."""

from pathlib import Path

import numpy as np
import scipy.signal
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from linksim.arrays import Array
from linksim.capture.cancelling import Cancellation
from linksim.errors import InputError
from linksim.units import to_db

_HISTORY_POINTS = 400
_MARKS = {
    "bad": ("bad samples", "C3"),
    "lost": ("lost samples", "C4"),
    "extra": ("extra samples", "C2"),
    "disturbed": ("disturbed samples", "C8"),
}


def save_spectra(result: Cancellation, path: Path, title: str = "") -> None:
    figure = spectra_figure(result, title)
    try:
        figure.savefig(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def spectra_figure(result: Cancellation, title: str = "") -> Figure:
    """The measured part's power densities, summed over channels; the received peak is 0 dB.

    Below them, a capture with flaws gets its powers over time, with the flaws' places.
    """
    unit, measured = abs(result.received).max(), result.places[result.fitted_samples :]
    frequencies, before = _density(_unbroken(result.received / unit, measured))
    _, after = _density(_unbroken(result.residual / unit, measured))
    rate, label = _frequency_axis(result.sample_rate_hz)
    figure = Figure(figsize=(8, 7 if result.flaws else 4.5), dpi=150, layout="constrained")
    if result.flaws:
        axes, below = figure.subplots(2, height_ratios=(3, 2))
        _draw_history(below, result)
    else:
        axes = figure.subplots()
    for density, name in [
        (before, "received"),
        (after, f"after {result.canceller}: {result.cancellation_db:.1f} dB cancelled"),
    ]:
        decibels = to_db(np.maximum(density / before.max(), 1e-32))
        axes.plot(frequencies * rate, decibels, linewidth=1.2, label=name)
    axes.set(xlabel=label, ylabel="Power density (dB from the received peak)")
    axes.set_xlim(-rate / 2, rate / 2)
    axes.grid(alpha=0.3)
    # The names of files and plug-ins may hold dollar signs.
    axes.set_title(title, parse_math=False)
    for text in figure.legend(loc="outside lower center", ncols=3, frameon=False).get_texts():
        text.set_parse_math(False)
    return figure


def _unbroken(values: Array, places: Array) -> list[Array]:
    """The pieces between the samples that were left out."""
    return np.split(values, np.flatnonzero(np.diff(places) != 1) + 1)


def _density(pieces: list[Array]) -> tuple[Array, Array]:
    """Frequencies in cycles a sample, in rising order, and Welch's estimate at each."""
    lengths = [len(piece) for piece in pieces]
    segment = min(max(sum(lengths) // 16, 64), 1024, max(lengths))
    total = np.zeros(segment)
    for piece in (piece for piece in pieces if len(piece) >= segment):
        # The window's sidelobes must lie below the residual, which can be 90 dB under the leak.
        _, density = scipy.signal.welch(
            piece,
            window=("kaiser", 14),
            nperseg=segment,
            noverlap=3 * segment // 4,
            detrend=False,
            return_onesided=False,
            axis=0,
        )
        total += len(piece) * density.sum(axis=1)
    return np.fft.fftshift(np.fft.fftfreq(segment)), np.fft.fftshift(total)


def _draw_history(axes: Axes, result: Cancellation) -> None:
    places, block = result.places, max(len(result.places) // _HISTORY_POINTS, 16)
    points = []
    for piece in _unbroken(np.column_stack([places, result.powers]), places):
        points += [part.mean(axis=0) for part in np.array_split(piece, len(piece) // block + 1)]
        points.append(np.full(3, np.nan))
    middles, *powers = np.transpose(points)
    for each in powers:
        decibels = to_db(np.maximum(each / result.powers[:, 0].mean(), 1e-32))
        axes.plot(middles, decibels, linewidth=1.2)
    axes.axvspan(places[result.fitted_samples], places[-1], color="0.9", label="measured")
    told = set()
    for flaw in result.flaws:
        label, colour = _MARKS[flaw.kind]
        # The edge keeps a flaw of a few samples in sight among millions.
        mark = axes.axvspan(flaw.start, flaw.stop, color=colour, alpha=0.45, linewidth=1.5)
        mark.set_label("" if label in told else label)
        told.add(label)
    axes.set(xlabel="Received sample", ylabel="Power (dB from the mean)")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.grid(alpha=0.3)


def _frequency_axis(sample_rate_hz: float | None) -> tuple[float, str]:
    """The sample rate in the axis's unit, and the axis's label."""
    if sample_rate_hz is None:
        return 1.0, "Frequency (cycles per sample)"
    hertz, unit = (1e6, "MHz") if sample_rate_hz >= 2e6 else (1e3, "kHz")
    return sample_rate_hz / hertz, f"Frequency ({unit})"
