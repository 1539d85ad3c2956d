"""A drop: one draw of all channels. Arrays hold a batch of drops, along their first axis.

The convention is y = H x throughout; the paper writes y = Hᴴ x.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from linksim.arrays import Array, hermitian, power
from linksim.network.band import Band
from linksim.network.doubt import Doubt
from linksim.network.hop import Hop
from linksim.network.radio import Radio
from linksim.network.spectrum import filtered_spectrum

HOPS = ("mbs_pbs", "mbs_pue", "pbs_pue", "mbs_mue", "mbs_neighbours")


@dataclass(frozen=True)
class Channels:
    """The equivalent channels, through the macro precoder and with its power.

    The leading axes are (drop, subcarrier) in a simulation, where a narrow band has one
    subcarrier. The narrowband formulas take any leading axes.
    """

    macro_pico: Array
    """H̄_MPᴴ: (..., listening antenna, macro stream)."""
    macro_user: Array
    """Row k is h̄_Mkᴴ: (..., pico user, macro stream)."""
    pico_user: Array
    """Row k is h_Pkᴴ: (..., pico user, transmit antenna)."""
    heard_correlation: Array | None = None
    """E y[t] y[t − m]ᴴ of the macro signal at the pico station: (drop, m, antenna, antenna)."""
    user_estimate: Array | None = None
    """`macro_user` as the users estimated it, where that differs from what they fed back."""
    heard_spectrum: Array | None = None
    """The macro signal's covariance at the pico station, side lobes included, as (drop, bin,
    antenna, antenna) on the bins of `spectrum.widened`. Only where emissions are of interest."""
    doubt: Doubt | None = None
    """How wrong these estimates can be, where the design is to allow for that."""
    pico_user_spread: Array | None = None
    """For the wideband design, rows S such that Sᴴ S is the covariance of each row of `pico_user`
    about its given mean: (drop, subcarrier, pico user, row, transmit antenna)."""


@dataclass(frozen=True)
class Drop:
    """The channels of a batch of drops. Where they move, `taps` holds them at time 0."""

    index: range
    radio: Radio
    mbs_pbs: Hop
    mbs_pue: Hop
    pbs_pue: Hop
    mbs_mue: Hop
    mbs_neighbours: Hop | None = None
    """To the users of the other pico cell, whom CoMP-CB protects as well."""
    scenario: Any = field(default=None, repr=False)
    """The scenario's keys, for a formula to read."""
    self_interference: Array | None = None
    """(drop, listening antenna, transmit antenna, tick), where it is given and not drawn."""

    @property
    def moves(self) -> bool:
        return any(hop.motion for hop in self.hops.values())

    @property
    def hops(self) -> dict[str, Hop]:
        return {name: getattr(self, name) for name in HOPS if getattr(self, name)}

    def at(self, time_s: float) -> "Drop":
        """The channels frozen at an instant."""
        frozen: dict = {name: hop.at(time_s) for name, hop in self.hops.items()}
        return replace(self, **frozen) if self.moves else self

    def response(self, hop: str) -> Array:
        """(drop, subcarrier, receiver, transmitter) of the hop of that name."""
        if hop not in self._responses:
            self._responses[hop] = self.radio.band.response(getattr(self, hop).taps)
        return self._responses[hop]

    @cached_property
    def _responses(self) -> dict[str, Array]:
        return {}

    def channels(self, macro: Array) -> Channels:
        """The true channels under a macro precoder (drop, subcarrier, antenna, stream)."""
        correlation = heard = None
        if self.radio.minds_emissions:
            heard = filtered_spectrum(self.mbs_pbs.taps, macro, self.radio.band)
        if self.radio.band.is_ofdm and macro.any():
            lags = max(self.radio.forward_taps, 1)
            correlation = filtered_correlation(self.mbs_pbs.taps, macro, self.radio.band, lags)
        return Channels(
            self.response("mbs_pbs") @ macro,
            self.response("mbs_pue") @ macro,
            self.response("pbs_pue"),
            correlation,
            heard_spectrum=heard,
        )

    def longest_delay(self, forward_taps: int | None, extra_samples: int = 0) -> int:
        """In samples, of all paths to the users, which the prefix has to cover. The symbols' edge
        counts like a delay.

        `forward_taps` is None for a station that forwards nothing.
        """
        last = {name: hop.taps.shape[-1] - 1 for name, hop in self.hops.items()}
        edge = self.radio.band.window_samples
        if forward_taps is None:
            return edge + max(last["mbs_pue"], last["pbs_pue"])
        loop = self.radio.delay_samples + extra_samples + forward_taps - 1
        return edge + max(last["mbs_pue"], last["mbs_pbs"] + loop + last["pbs_pue"])

    def received_power(self, hop: str, precoder: Array) -> Array:
        """(drop,): the power that a precoded signal brings to a hop's receivers, on average."""
        return power(self.response(hop) @ precoder).sum(axis=(1, 3)).mean(axis=1)


def ofdm_correlation(precoder: Array, band: Band, lags: Array) -> Array:
    """E x[t] x[t − m]ᴴ of an OFDM signal, as (drop, m, antenna, antenna).

    Two samples m apart lie in one symbol for only part of the time. That taper is the signal's
    side lobes.
    """
    covariance = precoder @ hermitian(precoder)
    taper = band.overlap(lags)
    drops, subcarriers, antennas, _ = covariance.shape
    summed = (band.phasors(-lags) * taper).T @ covariance.reshape(drops, subcarriers, -1)
    return summed.reshape(drops, len(lags), antennas, antennas)


def filtered_correlation(taps: Array, precoder: Array, band: Band, lags: int) -> Array:
    """The same for m = 0 to `lags` − 1, after a channel (drop, receiver, antenna, tap)."""
    reach = taps.shape[-1] - 1
    sent = ofdm_correlation(precoder, band, np.arange(-reach, lags + reach))
    tap = [taps[:, None, :, :, k] for k in range(reach + 1)]
    half = np.sum([tap[k] @ sent[:, reach - k : sent.shape[1] - k] for k in range(reach + 1)], 0)
    return np.sum([half[:, k : k + lags] @ hermitian(tap[k]) for k in range(reach + 1)], axis=0)
