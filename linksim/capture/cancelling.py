"""Runs a canceller on what a full-duplex radio sent and received."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linksim import registry
from linksim.arrays import Array, power
from linksim.capture.alignment import Alignment, align
from linksim.capture.correlation import find_lags
from linksim.capture.flaws import Flaw, merged
from linksim.capture.linear_fit import linear_fit
from linksim.capture.reference import spread
from linksim.capture.residual import residual_of
from linksim.engine.block import parameter_model
from linksim.engine.plugin_bases import Canceller
from linksim.errors import InputError, warn
from linksim.files.recordings import Recording
from linksim.units import to_db

# Room for a dozen taps on each side of the leak's peak, and for the tails of a fractional lag.
DEFAULT_TAPS = 33
FITTED_SHARE = 0.9
MIN_SAMPLES = 200
MIN_PERIOD = 16
MAX_CHANNELS = 16
# Below this share of the received power, a residual is rounding and no measurement.
_FLOOR = 1e-30


@dataclass(frozen=True)
class Choices:
    """What the user knows of a capture."""

    span: tuple[int, int | None] = (0, None)
    """The first received sample to use, counted from 0, and the one past the last."""
    sample_rate_hz: float | None = None
    as_is: bool = False
    """Whether to measure every sample, and look for no flaw."""


@dataclass(frozen=True, eq=False)
class Cancellation:
    """What a canceller achieved on the last tenth of a capture, which its fit did not see."""

    cancellation_db: float
    """Received power over residual power, both without their mean, summed over the channels."""
    canceller: str
    parameters: dict[str, Any]
    lag_samples: int
    """By how much the leak's peak comes after what was sent, at the start; negative if before."""
    first_lag_samples: int
    """The lag of the canceller's first tap."""
    first_lags_samples: list[list[int]]
    """The same for each received channel and sent channel, where those have lags of their own."""
    period_samples: int | None
    """The length of what was sent, if that was sent in a loop."""
    flaws: list[Flaw]
    fitted_samples: int
    sample_rate_hz: float | None
    received: Array = field(repr=False)
    """The measured part without its mean, as (sample, channel) in the capture's own unit."""
    residual: Array = field(repr=False)
    places: Array = field(repr=False)
    """Which of the first channel's received samples were fitted, and then which were measured."""
    powers: Array = field(repr=False)
    """For each of `places`, the power received and the power left."""
    self_interference: Array = field(repr=False)
    """The linear fit, as (receiving antenna, sending antenna, tap) in the capture's own units."""
    self_interference_lag_samples: int
    """The lag of its first tap."""

    def flaws_in_words(self) -> list[str]:
        return [flaw.words(self.received.shape[1], self.period_samples) for flaw in self.flaws]


def cancel_capture(
    sent: Recording | ArrayLike,
    received: Recording | ArrayLike,
    canceller: str = "least-squares",
    choices: Choices | None = None,
    **parameters: Any,
) -> Cancellation:
    """Finds the sound samples, fits a registered canceller on 90 % and measures on the rest.

    Arrays have the axes (sample) or (sample, channel). `parameters` are the canceller's, but
    `taps` is 33 unless it is given, or the capture is too short for so many.
    """
    choices = choices or Choices()
    sample_rate_hz = _common_rate(choices.sample_rate_hz, sent, received)
    x, y = _samples(sent, "sent", MIN_PERIOD), _samples(received, "received", MIN_SAMPLES)
    may_loop, skipped = len(y) > len(x), choices.span[0]
    (x, sent_unit), (y, unit) = _normalised(x, "sent"), _normalised(_span(y, choices), "received")
    # A wrong parameter is told at once, and not after the search.
    _build(canceller, parameters, DEFAULT_TAPS)
    timeline, lags = find_lags(x, y, may_loop)
    length = len(y) if timeline.looped else min(len(x), len(y))
    block = _build(canceller, parameters, min(DEFAULT_TAPS, max(length // (20 * x.shape[1]), 1)))
    taps = block.memory_samples + 1
    aligned = align(timeline, y, lags, taps, choices.as_is)
    paired, rows = aligned.pair, np.flatnonzero(aligned.pair.sound)
    fitted = int(FITTED_SHARE * len(rows))
    # Lags are told for the whole received file, and the first sent channel.
    origin = skipped + aligned.delays[0]
    _check_length(block, x.shape[1], fitted, aligned, origin)
    some = spread(rows[:fitted], 2**17)
    linear = linear_fit(paired.sent, some, paired.received[some], taps)
    y, residual = paired.received[rows], residual_of(block, paired, rows[fitted], linear.taps)[rows]
    before, after = (part[fitted:] - part[fitted:].mean(axis=0) for part in (y, residual))
    if not power(before).mean() > _FLOOR * y.var():
        raise InputError("the last tenth of the capture is silent: end --span with the signal")
    kind: type = type(block)
    occupied = linear.occupied()
    result = Cancellation(
        cancellation_db=-float(to_db(max(power(after).sum() / power(before).sum(), _FLOOR))),
        canceller=registry.canonical(canceller),
        parameters={name: getattr(block, name) for name in parameter_model(kind).model_fields},
        lag_samples=aligned.survey.lag + origin,
        first_lag_samples=aligned.first_lag + origin,
        first_lags_samples=[[r + s + skipped for s in aligned.delays] for r in aligned.first_lags],
        period_samples=len(x) if timeline.looped else None,
        flaws=[flaw.moved(skipped) for flaw in merged(_flaws(aligned, residual))],
        fitted_samples=fitted,
        sample_rate_hz=sample_rate_hz,
        received=before * unit,
        residual=after * unit,
        places=paired.places[:, 0] + skipped,
        powers=np.stack([power(part - part.mean(axis=0)).sum(axis=1) for part in (y, residual)], 1),
        self_interference=linear.taps[..., occupied] * (unit / sent_unit),
        self_interference_lag_samples=aligned.first_lag + origin + occupied.start,
    )
    _warn_of_flaws(result)
    _check_period(block, x.shape[1], result.period_samples)
    _check_alike(y[:fitted], residual[:fitted], result.cancellation_db)
    return result


def _common_rate(given: float | None, *recordings: Recording | ArrayLike) -> float | None:
    if given is not None and not 0 < given < np.inf:
        raise InputError(f"--sample-rate {given}: should be above 0, in Hz, as in 20e6")
    rates = [r.sample_rate_hz for r in recordings if isinstance(r, Recording) and r.sample_rate_hz]
    # One tool may have stored the rate in single precision.
    if rates and not np.isclose(rates[0], rates[-1], rtol=1e-7, atol=0):
        raise InputError(
            f"the sample rates differ: {rates[0]:.10g} Hz sent and {rates[-1]:.10g} Hz received; "
            "resample one of the recordings"
        )
    if rates and given and not np.isclose(rates[0], given, rtol=1e-7, atol=0):
        warn(f"--sample-rate {given:.10g} is used, though a recording says {rates[0]:.10g} Hz")
    return given or (rates[0] if rates else None)


def _samples(given: Recording | ArrayLike, name: str, least: int) -> Array:
    samples = np.asarray(given.samples if isinstance(given, Recording) else given, np.complex128)
    samples = samples[:, None] if samples.ndim == 1 else samples
    if samples.ndim != 2 or len(samples) < least or not 0 < samples.shape[1] <= MAX_CHANNELS:
        raise InputError(
            f"the {name} samples have the shape {samples.shape}, but should be (sample, channel) "
            f"with at least {least} samples and at most {MAX_CHANNELS} channels"
        )
    return samples


def _span(received: Array, choices: Choices) -> Array:
    start, stop = choices.span
    end = len(received) if stop is None else stop
    if not 0 <= start <= end - MIN_SAMPLES or end > len(received):
        raise InputError(
            f"--span {start}:{'' if stop is None else stop}: should hold at least {MIN_SAMPLES} "
            f"of the received samples, which are 0:{len(received)}"
        )
    return received[start:end]


def _normalised(samples: Array, name: str) -> tuple[Array, float]:
    """With a power of 1 about their mean, and the unit that this took out."""
    if not np.isfinite(samples).all():
        raise InputError(f"the {name} samples hold NaN or infinity")
    if (samples == samples[0]).all():
        raise InputError(f"the {name} samples are constant: they hold no signal")
    # Dividing by the peak first keeps the squares within range at any scale.
    peak = abs(samples).max()
    unit = peak * np.sqrt((samples / peak).var(axis=0).mean())
    return samples / unit, float(unit)


def _build(name: str, parameters: dict[str, Any], taps: int) -> Canceller:
    kind = registry.lookup("canceller", name)
    defaults = {"taps": taps} if "taps" in parameter_model(kind).model_fields else {}
    return kind(**defaults | parameters)


def _check_length(
    block: Canceller, channels: int, fitted: int, aligned: Alignment, origin: int
) -> None:
    least = max(MIN_SAMPLES // 2, 2 * channels * (block.memory_samples + 1))
    if fitted < least:
        flawed = " and without their flaws" if any(c.flaws for c in aligned.survey.channels) else ""
        raise InputError(
            f"at their lag of {aligned.survey.lag + origin} samples{flawed} the recordings leave "
            f"{fitted} samples to fit on, but {block!r} needs {least}: record more, or lower taps"
        )
    if fitted < (wanted := block.training_samples(channels)):
        warn(
            f"{block!r} is fitted on {fitted:,} samples, but asks for {wanted:,}: "
            "a longer capture or fewer taps may cancel more"
        )


def _flaws(aligned: Alignment, residual: Array) -> Iterator[Flaw]:
    """Without the disturbances that are lost in what this canceller leaves anyway."""
    for index, channel in enumerate(aligned.survey.channels):
        left = power(residual[:, index] - residual[:, index].mean())
        for flaw in channel.flaws:
            if flaw.kind == "disturbed":
                a, b = np.searchsorted(aligned.pair.places[:, index], (flaw.start, flaw.stop))
                # In a long one, a few clipped peaks must not decide.
                within = (b - a) * np.quantile(left[a:b], 0.75) if b - a > 256 else left[a:b].sum()
                if within * (len(left) - (b - a)) <= 4 * (left.sum() - left[a:b].sum()) * (b - a):
                    continue
            yield replace(flaw, channels=(index + 1,))


def _warn_of_flaws(result: Cancellation) -> None:
    words = result.flaws_in_words()
    if words:
        more = f"; and {len(words) - 3:,} more" if len(words) > 3 else ""
        warn(
            f"the received samples have flaws: {'; '.join(words[:3])}{more}. "
            f"The result rests on {len(result.places):,} samples; --span chooses others"
        )


def _check_period(block: Canceller, channels: int, period: int | None) -> None:
    """In a loop, the measured part was sent before, and enough coefficients learn it by heart."""
    wanted = max(20 * channels * (block.memory_samples + 1), block.training_samples(channels))
    if period and period < wanted:
        warn(
            f"the loop has only {period:,} different samples, on which {block!r} can also learn "
            f"distortion that it would not cancel in another signal: send {wanted:,} or more"
        )


def _check_alike(fitted: Array, residual: Array, cancellation_db: float) -> None:
    """Warns if the figure says more about the capture's last tenth than about the canceller."""
    before, after = fitted.var(axis=0).sum(), residual.var(axis=0).sum()
    fitted_db = -to_db(max(after / before, _FLOOR)) if before else 0.0
    # Beyond 100 dB, both figures are set by rounding.
    if cancellation_db < min(fitted_db, 100) - 6:
        warn(
            f"the cancellation is {fitted_db:.1f} dB on the fitted part, but "
            f"{cancellation_db:.1f} dB on the last tenth: the signal pauses there, the leak "
            "drifts, or the model has more coefficients than the capture supports"
        )
