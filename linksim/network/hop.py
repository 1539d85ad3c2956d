"""A hop: the channel from one station to another, for a batch of drops."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from linksim.arrays import Array
from linksim.engine.phasors import phasors
from linksim.network.band import Band


@dataclass(frozen=True)
class Motion:
    """A moving channel as a sum of rays, each turning at its Doppler shift."""

    gains: Array
    """(drop, receiver, transmitter, ray), at time 0."""
    doppler_hz: Array
    """(drop, receiver, ray)."""
    weights: Array
    """(drop or 1, receiver, ray, tap): how each ray's delay falls on the taps."""
    top_doppler_hz: float

    def taps_at(self, time_s: float) -> Array:
        turned = np.multiply(self.gains, phasors(time_s * self.doppler_hz)[:, :, None], order="C")
        if np.iscomplexobj(self.weights):
            return turned @ self.weights
        # Real weights take the real and the imaginary parts as two columns, for half the work.
        parts = turned.view(float).reshape(*turned.shape, 2)
        return (self.weights.swapaxes(2, 3)[:, :, None] @ parts).view(complex)[..., 0]


@dataclass(frozen=True)
class Hop:
    """The channel from one station to another, as a MIMO tapped delay line for a batch of drops.

    The receiver gets y[t] = Σ H_l x[t − l], where H_l is tap l. All losses are included. A link
    gets its hops from `self.channel`, and `blocks.Fading` sends a signal through one.

    Examples:
        Two equal taps add on the centre subcarrier, and cancel on the other:

        >>> import numpy as np
        >>> from linksim import Band, Hop
        >>> taps = np.full((1, 1, 1, 2), 0.5)
        >>> hop = Hop(taps, profile=taps[0] ** 2, band=Band(fft_size=2, subcarriers=2))
        >>> abs(hop.response).round(6).ravel().tolist()
        [0.0, 1.0]
        >>> hop.delayed(1).taps.ravel().tolist()
        [0.0, 0.5, 0.5]
    """

    taps: Array
    """Complex amplitude gains one sample apart, as (drop, receiver, transmitter, tap)."""
    profile: Array
    """The power delay profile, as (drop, receiver, tap): how the mean power gain over the used band
    is spread over the taps. An LMMSE estimator knows it."""
    motion: Motion | None = None
    """The rays and their Doppler shifts, from which `at` gives later taps. None is a still hop."""
    rayleigh: bool = False
    """Whether the taps are Gaussian with zero mean, and independent between antennas."""
    band: Band = field(default_factory=Band)
    """The band on whose subcarriers `response` is taken."""

    @cached_property
    def response(self) -> Array:
        """The frequency response at time 0, as (drop, subcarrier, receiver, transmitter)."""
        return self.band.response(self.taps)

    def at(self, time_s: float) -> "Hop":
        """The same hop, frozen as it is after `time_s` seconds."""
        return replace(self, taps=self.motion.taps_at(time_s), motion=None) if self.motion else self

    def delayed(self, samples: int) -> "Hop":
        """The same hop with all its paths so many whole samples later."""

        def shift(array: Array) -> Array:
            return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(samples, 0)])

        motion = self.motion and replace(self.motion, weights=shift(self.motion.weights))
        return replace(self, taps=shift(self.taps), profile=shift(self.profile), motion=motion)

    def after(self, taps: Array) -> "Hop":
        """The hop that results if a filter on each transmit antenna comes before this one.

        Args:
            taps: The filter's amplitude gains one sample apart, as (drop, tap).
        """

        def convolved(array: Array, by: Array) -> Array:
            length, by = array.shape[-1], by.reshape(len(by), *[1] * (array.ndim - 2), -1)
            leading = np.broadcast_shapes(array.shape[:-1], by.shape[:-1])
            whole = np.zeros((*leading, length + by.shape[-1] - 1), by.dtype)
            for lag in np.flatnonzero(by.reshape(len(by), -1).any(axis=0)):
                whole[..., lag : lag + length] += by[..., lag, None] * array
            return whole

        taps = np.asarray(taps, complex)
        motion = self.motion and replace(self.motion, weights=convolved(self.motion.weights, taps))
        profile = convolved(self.profile, abs(taps) ** 2)
        return Hop(convolved(self.taps, taps), profile, motion, band=self.band)
