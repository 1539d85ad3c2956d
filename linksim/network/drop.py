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
    """The paper's equivalent channels: the three complex gains on which its formulas work.

    Those from the macro station are taken through its precoder, so they include its power and are
    in √W. They hold y = H x, where the paper writes y = Hᴴ x. In a simulation the leading axes
    "..." are (drop, subcarrier), and a narrow band has one subcarrier. The narrowband formulas take
    any leading axes, or none. Only the first three fields are needed.

    Examples:
        Two transmit antennas bring the user 3² + 4² W, against 2² W of interference and 1 W of
        noise:

        >>> import numpy as np
        >>> from linksim import Channels, Radio, theory
        >>> channels = Channels(
        ...     macro_pico=np.array([[10.0]]),
        ...     macro_user=np.array([[2.0]]),
        ...     pico_user=np.array([[3.0, 4.0]]),
        ... )
        >>> theory.narrowband.hd_sinr(channels, Radio(pico_power=1.0, noise_power=1.0)).tolist()
        [5.0]
    """

    macro_pico: Array
    """From the macro streams to the pico station (H̄_MPᴴ), as (..., listening antenna, stream)."""
    macro_user: Array
    """From the macro streams to the pico users, as (..., pico user, stream). Row k is h̄_Mkᴴ."""
    pico_user: Array
    """From the pico station to its users, as (..., pico user, transmit antenna). Row k is h_Pkᴴ."""
    heard_correlation: Array | None = None
    """The autocorrelation E y[t] y[t − m]ᴴ of the macro signal at the pico station, as (drop, m,
    antenna, antenna). Without it, the wideband formulas work it out from `macro_pico`."""
    user_estimate: Array | None = None
    """`macro_user` as the users estimated it, where that differs from what they fed back."""
    heard_spectrum: Array | None = None
    """The macro signal's covariance at the pico station, side lobes included, as (drop, bin,
    antenna, antenna). The bins reach over the neighbouring channels. It is given only where
    emissions are of interest."""
    doubt: Doubt | None = None
    """How wrong these estimates can be, where the design is to allow for that."""
    pico_user_spread: Array | None = None
    """For the wideband design, rows S such that Sᴴ S is the covariance of each row of `pico_user`
    about its given mean: (drop, subcarrier, pico user, row, transmit antenna)."""


@dataclass(frozen=True)
class Drop:
    """A batch of drops, each of which is one independent draw of all the channels of the cell.

    The link makes it, and hands it to schemes and formulas. Its hops include the path losses. Their
    names say where they lead: `mbs` is the macro station, `pbs` the pico station, and `mue` and
    `pue` are their users. Where the channels move, a hop's `taps` hold them at time 0.

    Examples:
        All hops have the gain 2, and the macro station sends with an amplitude of 3:

        >>> import numpy as np
        >>> from linksim import Drop, Hop, Radio
        >>> one = np.ones((1, 1, 1, 1))
        >>> hop = Hop(taps=2 * one, profile=4 * one[0])
        >>> drop = Drop(range(1), Radio(pico_power=1.0, noise_power=0.1), hop, hop, hop, hop)
        >>> drop.channels(macro=3 * one).macro_user.item().real
        6.0
        >>> drop.received_power("mbs_pue", 3 * one).tolist()
        [36.0]
    """

    index: range
    """The numbers of the drops in this batch."""
    radio: Radio
    """The powers, the hardware and the band, which are the same in all drops."""
    mbs_pbs: Hop
    """The hop from the macro station to the pico station's listening antennas."""
    mbs_pue: Hop
    """The hop from the macro station to the pico users, which carries the interference."""
    pbs_pue: Hop
    """The hop from the pico station to its users."""
    mbs_mue: Hop
    """The hop from the macro station to its own users."""
    mbs_neighbours: Hop | None = None
    """The hop from the macro station to the users of a second pico cell, whom coordinated
    beamforming (CoMP-CB) protects as well."""
    scenario: Any = field(default=None, repr=False)
    """The scenario's keys, for a formula to read."""
    self_interference: Array | None = None
    """The self-interference channel as (drop, listening antenna, transmit antenna, tick), if a file
    gives it. Otherwise it is None, and the link draws one for each training."""

    @property
    def moves(self) -> bool:
        """Whether any hop changes with time."""
        return any(hop.motion for hop in self.hops.values())

    @property
    def hops(self) -> dict[str, Hop]:
        """The hops that it has, by their names."""
        return {name: getattr(self, name) for name in HOPS if getattr(self, name)}

    def at(self, time_s: float) -> "Drop":
        """The same drops, with the channels frozen as they are after `time_s` seconds."""
        frozen: dict = {name: hop.at(time_s) for name, hop in self.hops.items()}
        return replace(self, **frozen) if self.moves else self

    def response(self, hop: str) -> Array:
        """The frequency response of one hop.

        Args:
            hop: Its name, such as "pbs_pue".

        Returns:
            The complex gains, as (drop, subcarrier, receiver, transmitter).
        """
        if hop not in self._responses:
            self._responses[hop] = self.radio.band.response(getattr(self, hop).taps)
        return self._responses[hop]

    @cached_property
    def _responses(self) -> dict[str, Array]:
        return {}

    def channels(self, macro: Array) -> Channels:
        """The true equivalent channels, which the functions of `linksim.theory` take.

        Args:
            macro: The macro station's precoder in √W, as (drop, subcarrier, antenna, stream).
        """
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
        """The longest delay in samples of any path to the users, which the prefix has to cover.

        The symbols' raised-cosine edge counts like a delay.

        Args:
            forward_taps: The length of the forwarding filter, or None if nothing is forwarded.
            extra_samples: Processing delay beyond the radio's `delay_samples`.
        """
        last = {name: hop.taps.shape[-1] - 1 for name, hop in self.hops.items()}
        edge = self.radio.band.window_samples
        if forward_taps is None:
            return edge + max(last["mbs_pue"], last["pbs_pue"])
        loop = self.radio.delay_samples + extra_samples + forward_taps - 1
        return edge + max(last["mbs_pue"], last["mbs_pbs"] + loop + last["pbs_pue"])

    def received_power(self, hop: str, precoder: Array) -> Array:
        """The power that a precoded signal brings to a hop's receivers.

        Args:
            hop: The hop's name.
            precoder: Its sender's precoder in √W, as (drop, subcarrier, antenna, stream).

        Returns:
            Watts over the whole band, averaged over the receivers, as (drop,).
        """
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
