"""The form to which every source is brought: what it says of one scheme in a batch of drops."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from linksim.arrays import Array


@dataclass(frozen=True)
class Count:
    """Errors among things sent, each as (drop, user)."""

    errors: Array
    total: Array


@dataclass(frozen=True)
class Powers:
    """What a measured SINR rests on, each as (drop, subcarrier, user)."""

    signal: Array
    error: Array
    expected: Array
    """The signal power that the receiver expected; 0 where none is sent."""
    symbols: int
    """In the whole drop."""
    moving: bool = False
    """The SINR is then that of the subframes' mean rate, and not the ratio of these powers."""
    lifted: Array | None = None
    """(drop, user): by how much the mean SINR was raised where it was too low to be resolved."""


@dataclass(frozen=True)
class Sinr:
    """Of one class of subframes: all of them, unless a scheme alternates between designs."""

    value: Array
    """(drop, subcarrier, user)."""
    share: float = 1.0
    powers: Powers | None = None


@dataclass(frozen=True)
class Readings:
    """What a formula predicts, or the meters read, for one scheme in a batch of drops.

    A link's `predict` returns one, and needs only the first three fields. All values are linear:
    watts and ratios, even under a name that ends in `_db`. The run turns them into the rows of its
    tables.

    Examples:
        An SINR of 20 dB and 1 W in each of 8 drops, with 16-QAM, from which the BER will follow:

        >>> import numpy as np
        >>> from linksim import Readings
        >>> readings = Readings(np.full(8, 100.0), {"tx_power_dbm": np.ones(8)}, bits_per_symbol=4)
        >>> readings.sinr.shape, list(readings.metrics)
        ((8,), ['tx_power_dbm'])
    """

    sinr: Any = None
    """The SINR as (drop), (drop, subcarrier) or (drop, subcarrier, user). The metrics `rate` and
    `sinr_db` follow from it."""
    metrics: Mapping[str, Any] = field(default_factory=dict)
    """Further metrics by name, each as (drop) or (drop, user)."""
    bits_per_symbol: int = 0
    """Bits in a symbol of uncoded Gray QAM. If it is not 0, the metric `ber` follows from the SINR,
    unless `metrics` gives it."""
    holds: Array | None = field(default=None, kw_only=True)
    """True for the drops in which these numbers apply, as (drop,). None means all."""
    at_shift: Callable[[float], Mapping[str, Any]] | None = field(default=None, kw_only=True)
    """A function from a factor to the metrics that an SINR so many times as high would give. A
    validation uses it to express the gap in such a metric in dB of SINR."""
    halves: Sequence["Readings"] = field(default=(), kw_only=True)
    """The SINR and the powers from two independent halves of each drop, in a validation."""
    time_share: Array | None = field(default=None, kw_only=True)
    """The share of its link's time in which a station sends, as (drop,), if it has fallen back to
    sending in turns."""
    ticks: int = field(default=0, kw_only=True)
    """How many time steps were simulated for these readings."""
    views: Mapping[str, Array] = field(default_factory=dict, kw_only=True)
    """Arrays for figures: `constellation` as (drop, symbol), and spectra as (drop, bin) in watts.
    """

    @property
    def _rate(self) -> Array:
        """(drop,): the users' sum in bit/s/Hz, once the SINR is a list of `Sinr`."""
        each = (c.share * np.log2(1 + c.value).mean(axis=1).sum(axis=1) for c in self.sinr)
        return np.sum(list(each), axis=0) * (1 if self.time_share is None else self.time_share)
