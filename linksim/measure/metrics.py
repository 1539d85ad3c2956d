"""The metrics: their value in one drop, and how drops are combined."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError, suggest
from linksim.measure.intervals import Estimate, error_rate_interval, mean_interval, ratio_interval
from linksim.measure.readings import Count, Readings, Sinr
from linksim.units import from_db, to_db

# Decibels stay finite: no signal at all is written as this, and so is a perfect one, negated.
FLOOR_DB = -200.0


@dataclass(frozen=True)
class Metric:
    """How a quantity that a link reads in each drop is averaged over the drops, and shown.

    A link lists its own metrics by name. Its meters and its formula give linear values under that
    name, and the results get a row with their average and its 95 % interval.

    Examples:
        A power of 2 W is shown as 33 dBm:

        >>> import numpy as np
        >>> from linksim import Metric
        >>> metric = Metric("Forwarded power (dBm)", pooling="power", offset_db=30)
        >>> shown = metric.in_drops(np.array([[2.0, 1.0]]))
        >>> round(shown.item(), 2), metric.unit, round(metric.linear(shown).item(), 6)
        (33.01, 'dBm', 2.0)
    """

    label: str
    """Its name on axes and in tables, with its unit in brackets at the end."""
    pooling: Literal["mean", "power", "errors", "share"] = "mean"
    """How the drops are combined. "mean" takes their mean. "power" takes the mean of linear powers,
    and shows it in decibels. "errors" divides all errors by all that was sent. "share" is the share
    of the drops in which something happened."""
    verdict: bool = False
    """Whether `validate` holds it against the formula, as a ratio in decibels."""
    summed: bool = False
    """Whether the user `all` is the users' sum, and not their mean."""
    offset_db: float = 0.0
    """Decibels that are added to a power's: 30 shows watts as dBm."""
    sign: int = 1
    """With −1, a ratio of powers is shown as its inverse, as a leakage is by its ACLR."""
    quantity: str = ""
    """Its name in the verdicts, if that is not the metric's own."""
    headline: bool = True
    """Whether the terminal shows it for a sweep."""
    warnings: Mapping[str, str] = field(default_factory=dict)
    """For a share, the warning that each source gives if it is above 0. In the text, `{share}`
    stands for the count of drops. The entry `figure` is what a figure of means has to say then."""

    def __post_init__(self) -> None:
        if self.pooling not in (known := ("mean", "power", "errors", "share")):
            raise InputError(
                f"Metric.pooling = {self.pooling!r}: {suggest(str(self.pooling), known)}"
            )

    @property
    def is_proportion(self) -> bool:
        """Whether its values lie between 0 and 1, as an error rate's or a share's do."""
        return self.pooling in ("errors", "share")

    @property
    def unit(self) -> str:
        """What its label has in brackets at the end, or an empty string.

        Examples:
            >>> from linksim import Metric
            >>> Metric("Rate (bit/s/Hz)").unit, Metric("Bit error rate").unit
            ('bit/s/Hz', '')
        """
        words, bracket, unit = self.label.rpartition(" (")
        return unit[:-1] if words and bracket and unit.endswith(")") else ""

    def is_at_floor(self, value: float) -> bool:
        """Whether a value in the results stands for no power at all, or for no error at all.

        The results keep decibels finite, so they hold −200 dB or 200 dB in place of infinity.

        Args:
            value: A value as the results show it.

        Examples:
            >>> from linksim import Metric
            >>> evm = Metric("EVM (dB)", pooling="power")
            >>> evm.is_at_floor(-200.0), evm.is_at_floor(-35.0)
            (True, False)
        """
        if self.pooling == "power":
            return self.sign * value <= FLOOR_DB
        return self.unit == "dB" and abs(abs(value) + FLOOR_DB) < 1e-6

    def linear(self, values: Array) -> Array:
        """Turns the decibels of a "power" metric back into watts or ratios, with 0 at the floor.

        Args:
            values: Values as the results show them, of any shape.

        Returns:
            The linear values. Those of a metric with another pooling come back unchanged.

        Examples:
            >>> import numpy as np
            >>> from linksim import Metric
            >>> metric = Metric("Power (dBm)", pooling="power", offset_db=30)
            >>> metric.linear(np.array([30.0, 20.0, -200.0])).round(6).tolist()
            [1.0, 0.1, 0.0]
        """
        if self.pooling != "power":
            return values
        decibels = self.sign * values
        return np.where(decibels > FLOOR_DB, from_db(decibels - self.offset_db), 0.0)

    def in_drops(self, entries: Array) -> Array:
        """Each drop's value as the results show it.

        Args:
            entries: An amount and a weight for each drop, as (drop, 2), such as the errors and the
                bits sent. The value is their ratio.
        """
        values = entries[:, 0] / entries[:, 1]
        return self._decibels(values) if self.pooling == "power" else values

    def over_drops(self, entries: Array, counted: bool) -> Estimate:
        """The value over all drops, with the lower and the upper end of its 95 % interval.

        Args:
            entries: An amount and a weight for each drop, as (drop, 2).
            counted: True for errors that were counted, and false for those that a formula expects.
        """
        amounts, weights = entries.T
        if self.pooling == "mean":
            return mean_interval(amounts)
        if self.pooling == "share" or (self.pooling == "errors" and counted):
            return error_rate_interval(amounts, weights)
        estimate = (
            ratio_interval(amounts, weights) if amounts.sum() > 0 else Estimate(0.0, 0.0, 0.0)
        )
        if self.pooling == "errors":
            return estimate._replace(high=min(estimate.high, 1.0))
        value, *bounds = self._decibels(np.array(estimate)).tolist()
        return Estimate(value, *sorted(bounds))

    def _decibels(self, powers: Array) -> Array:
        return self.sign * np.maximum(to_db(powers) + self.offset_db, FLOOR_DB)


_UNSTABLE = "by the source {source}, the loop is unstable and oscillates in {share}"
_OVER_TIME = ("throughput_mbps", "throughput_percent")

# Every link can give these.
METRICS = {
    "rate": Metric("Rate (bit/s/Hz)", summed=True),
    "sinr_db": Metric("SINR (dB)", headline=False),
    "tx_power_dbm": Metric(
        "Radiated power (dBm)", "power", True, True, 30, quantity="power", headline=False
    ),
    "ber": Metric("Bit error rate", "errors", verdict=True),
    "ber_raw": Metric("Bit error rate before decoding", "errors", headline=False),
    "bler": Metric("Block error rate", "errors", verdict=True),
    "bler_residual": Metric("Block error rate after HARQ", "errors"),
    "throughput_mbps": Metric("Throughput (Mbit/s)", "mean", True, True, quantity="throughput"),
    "throughput_percent": Metric("Throughput (% of the maximum)", summed=True),
    "sir_self_db": Metric("SIR_self achieved (dB)", "power", sign=-1, headline=False),
    "evm_db": Metric("EVM (dB)", "power"),
    "tx_evm_db": Metric("Transmitter EVM (dB)", "power", headline=False),
    "aclr_db": Metric("Adjacent-channel leakage ratio (dB)", "power", sign=-1, headline=False),
    "aclr_in_symbol_db": Metric(
        "ACLR within the FFT window (dB)", "power", sign=-1, headline=False
    ),
    "papr_db": Metric("Peak-to-average power ratio (dB)", "power", headline=False),
    "trips": Metric("Trips of the protection in a subframe", headline=False),
    "backed_off": Metric("Share of subframes backed off", headline=False),
    "fell_back": Metric("Share of subframes in half duplex", headline=False),
    "oscillating": Metric(
        "Share of drops that oscillate",
        "share",
        headline=False,
        warnings={
            "waveform": "the loop oscillates in {share}. They are in the means, with the signal "
            "held 30 dB above its rated power",
            "formula": _UNSTABLE,
            "exact": _UNSTABLE,
            "figure": "The loop oscillates in some drops.",
        },
    ),
}


def entries_of(
    readings: Readings, metrics: Mapping[str, Metric], time_share: float
) -> Iterator[tuple[str, str, Array]]:
    """(user, metric, each drop's amount and weight), in the order of the tables' rows."""
    shares = time_share * (np.ones(1) if readings.time_share is None else readings.time_share)
    found = [*_rate_entries(readings.sinr, shares[:, None])] if readings.sinr else []
    for name, value in readings.metrics.items():
        scaled = (shares * value.T).T if name in _OVER_TIME else value
        found += _by_user(name, scaled, metrics[name].summed)
    for user, name, entries in found:
        if readings.holds is not None and metrics[name].pooling != "share":
            entries[~readings.holds] = 0
        yield user, name, entries


def _entry(amount: Array, weight: Array | float = 1.0) -> Array:
    return np.stack(np.broadcast_arrays(amount, weight), axis=-1).astype(float)


def _by_user(name: str, value: Array | Count, summed: bool) -> Iterator[tuple[str, str, Array]]:
    if isinstance(value, Count):
        yield "all", name, _entry(value.errors.sum(axis=1), value.total.sum(axis=1))
        each = list(map(_entry, value.errors.T, value.total.T))
    elif value.ndim == 1:
        yield "all", name, _entry(value)
        each = []
    else:
        yield "all", name, _entry(value.sum(axis=1) if summed else value.mean(axis=1))
        each = list(map(_entry, value.T))
    yield from ((str(user), name, entries) for user, entries in enumerate(each, start=1))


def _rate_entries(classes: Sequence[Sinr], time_share: Array) -> Iterator[tuple[str, str, Array]]:
    rates = np.sum([each.share * np.log1p(each.value).mean(axis=1) for each in classes], axis=0)
    yield from _by_user("rate", time_share * rates / np.log(2), summed=True)
    names = ["all", *map(str, range(1, rates.shape[1] + 1))]
    for name, nats in zip(names, [rates.mean(axis=1), *rates.T], strict=True):
        yield name, "sinr_db", _entry(np.maximum(to_db(np.expm1(nats)), FLOOR_DB))
