"""Runs a canceller on what a full-duplex radio sent and received."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linksim import registry
from linksim.arrays import Array, power
from linksim.capture.alignment import find_lag, overlap, place_filter
from linksim.capture.linear_fit import linear_fit
from linksim.engine.block import Block, parameter_model, state
from linksim.engine.graph import Graph
from linksim.engine.plugin_bases import Canceller
from linksim.engine.signals import Shape
from linksim.engine.simulation import Simulation
from linksim.errors import InputError, warn
from linksim.files.recordings import Recording
from linksim.origins import blame, is_built_in, origin
from linksim.units import to_db

# Room for a dozen taps on each side of the leak's peak, and for the tails of a fractional lag.
DEFAULT_TAPS = 33
FITTED_SHARE = 0.9
MIN_SAMPLES = 200
MAX_CHANNELS = 16
# Below this share of the received power, a residual is rounding and no measurement.
_FLOOR = 1e-30


@dataclass(frozen=True, eq=False)
class Cancellation:
    """What a canceller achieved on the last tenth of a capture, which its fit did not see."""

    cancellation_db: float
    """Received power over residual power, both without their mean, summed over the channels."""
    canceller: str
    parameters: dict[str, Any]
    lag_samples: int
    """By how much the leak's peak comes after what was sent; negative if before."""
    first_lag_samples: int
    """The lag of the canceller's first tap."""
    fitted_samples: int
    sample_rate_hz: float | None
    received: Array = field(repr=False)
    """The measured part without its mean, as (sample, channel) in the capture's own unit."""
    residual: Array = field(repr=False)
    self_interference: Array = field(repr=False)
    """The linear fit, as (receiving antenna, sending antenna, tap) in the capture's own units."""
    self_interference_lag_samples: int
    """The lag of its first tap."""


class _Source(Block):
    """Plays (sample, channel) once."""

    inputs = {}
    samples: Any
    played: int = state(0, init=False)

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [self.samples.shape[1:]]

    def process(self, items: int) -> Array:
        self.played += items
        return self.samples[None, self.played - items : self.played]


def cancel_capture(
    sent: Recording | ArrayLike,
    received: Recording | ArrayLike,
    canceller: str = "least-squares",
    **parameters: Any,
) -> Cancellation:
    """Finds the lag, fits a registered canceller on the first 90 % and measures on the rest.

    Arrays have the axes (sample) or (sample, channel). `parameters` are the canceller's, but
    `taps` is 33 unless it is given, or the capture is too short for so many.
    """
    sample_rate_hz = _common_rate(sent, received)
    (x, sent_unit), (y, unit) = _normalised(sent, "sent"), _normalised(received, "received")
    if len(x) != len(y):
        raise InputError(
            f"{len(x):,} samples were sent, but {len(y):,} received: the recordings must be of "
            "one length, so check that neither is cut short, or cut both to the same span"
        )
    block = _build(canceller, parameters, min(DEFAULT_TAPS, max(len(x) // (20 * x.shape[1]), 1)))
    taps = block.memory_samples + 1
    lag = find_lag(x, y)
    first_lag = place_filter(x, y, lag, taps)
    x, y = overlap(x, y, first_lag, taps)
    fitted = int(FITTED_SHARE * len(y))
    _check_length(block, x.shape[1], fitted, lag)
    residual = _residual_without_offsets(block, x, y, fitted)
    before, after = (part[fitted:] - part[fitted:].mean(axis=0) for part in (y, residual))
    if not power(before).mean() > _FLOOR:
        raise InputError("the last tenth of the capture is silent: cut it to end with the signal")
    cancellation_db = -float(to_db(max(power(after).sum() / power(before).sum(), _FLOOR)))
    _check_alike(y[:fitted], residual[:fitted], cancellation_db)
    linear = linear_fit(x[: taps - 1 + fitted], y[:fitted], taps)
    kind: type = type(block)
    return Cancellation(
        cancellation_db,
        registry.canonical(canceller),
        {name: getattr(block, name) for name in parameter_model(kind).model_fields},
        lag,
        first_lag,
        fitted,
        sample_rate_hz,
        before * unit,
        after * unit,
        linear.taps * (unit / sent_unit),
        first_lag + linear.skipped,
    )


def _common_rate(*recordings: Recording | ArrayLike) -> float | None:
    rates = [r.sample_rate_hz for r in recordings if isinstance(r, Recording) and r.sample_rate_hz]
    # One tool may have stored the rate in single precision.
    if rates and not np.isclose(rates[0], rates[-1], rtol=1e-7, atol=0):
        raise InputError(
            f"the sample rates differ: {rates[0]:.10g} Hz sent and {rates[-1]:.10g} Hz received; "
            "resample one of the recordings"
        )
    return rates[0] if rates else None


def _normalised(given: Recording | ArrayLike, name: str) -> tuple[Array, float]:
    """(sample, channel) with a power of 1 about its mean, and the unit that this took out."""
    samples = np.asarray(given.samples if isinstance(given, Recording) else given, np.complex128)
    samples = samples[:, None] if samples.ndim == 1 else samples
    if samples.ndim != 2 or len(samples) < MIN_SAMPLES or not 0 < samples.shape[1] <= MAX_CHANNELS:
        raise InputError(
            f"the {name} samples have the shape {samples.shape}, but should be (sample, channel) "
            f"with at least {MIN_SAMPLES} samples and at most {MAX_CHANNELS} channels"
        )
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


def _check_length(block: Canceller, channels: int, fitted: int, lag: int) -> None:
    least = max(MIN_SAMPLES // 2, 2 * channels * (block.memory_samples + 1))
    if fitted < least:
        raise InputError(
            f"at their lag of {lag} samples the recordings leave {fitted} samples to fit on, but "
            f"{block!r} needs {least}: record more, or lower taps"
        )
    if fitted < (wanted := block.training_samples(channels)):
        warn(
            f"{block!r} is fitted on {fitted:,} samples, but asks for {wanted:,}: "
            "a longer capture or fewer taps may cancel more"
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


def _residual_without_offsets(block: Canceller, sent: Array, received: Array, fitted: int) -> Array:
    """Takes the DC offsets out first, since a canceller need not have a term for them."""
    received = received - received[:fitted].mean(axis=0)
    # A mean of `sent` is a flaw of its recording if it never reached the amplifier, and part of
    # the signal if it did. The fitted part tells which.
    candidates = (sent - sent[: block.memory_samples + fitted].mean(axis=0), sent)
    sent, residual = min(
        ((each, _residual(block, each, received, fitted)) for each in candidates),
        key=lambda tried: tried[1][:fitted].var(axis=0).sum(),
    )
    # The leak's own mean was taken for an offset. If that shows in the residual, it biased the fit.
    mistaken = residual[:fitted].mean(axis=0)
    if power(mistaken).sum() > 0.01 * residual[:fitted].var(axis=0).sum():
        return _residual(block, sent, received - mistaken, fitted)
    return residual


def _residual(block: Canceller, sent: Array, received: Array, fitted: int) -> Array:
    """What is left of all of `received`, after a fit on its first `fitted` samples."""
    memory = block.memory_samples
    graph = Graph()
    graph.add(
        "canceller",
        block,
        graph.add("sent", _Source(samples=sent)),
        graph.add("received", _Source(samples=np.pad(received, ((memory, 0), (0, 0))))),
    )
    simulation = Simulation(graph, probes=["canceller"])
    # The canceller's memory fills first, so that an adaptive one never learns from the padding.
    simulation.run(memory)
    try:
        simulation["canceller"].fit(
            sent[None, : memory + fitted].copy(), received[None, :fitted].copy()
        )
    except Exception as error:
        if is_built_in(type(block)):
            raise
        file = origin(type(block))
        cause = blame(error, file)
        raise InputError(f"{type(block).__name__}.fit in {file} raised {cause}") from error
    simulation.run(len(received))
    return simulation.probes["canceller"].values[0, memory:]
