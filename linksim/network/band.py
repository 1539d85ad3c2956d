"""The numerology: where the signal lies in frequency and time."""

from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral

import numpy as np

from linksim.arrays import Array
from linksim.engine.pace import Pace
from linksim.errors import InputError
from linksim.network import numerology
from linksim.network.pulse import span_symbols

# LTE leaves a tenth of a channel unused.
_LTE_CHANNEL_RATIO = 10 / 9


@dataclass(frozen=True)
class Band:
    """The numerology: an OFDM band, or by default a single carrier with no prefix.

    Delays, taps and the prefix count *samples* at `sample_rate_hz`. A *tick* is one time step of
    the simulation. An oversampled OFDM band has `oversampling` ticks to each sample. An oversampled
    single carrier has one tick to a sample, and symbols that last `oversampling` samples.

    Examples:
        LTE at 5 MHz has subcarriers 15 kHz apart, and symbols of 512 + 36 samples:

        >>> from linksim import Band
        >>> band = Band(fft_size=512, subcarriers=300, prefix_samples=36, sample_rate_hz=7.68e6)
        >>> band.spacing_hz, band.symbol_ticks, round(band.symbol_s * 1e6, 2)
        (15000.0, 548, 71.35)
    """

    fft_size: int = 1
    """Size of the FFT, without oversampling. A size of 1 is a single carrier."""
    subcarriers: int = 1
    """How many subcarriers are in use (N)."""
    prefix_samples: int = 0
    """Length of the cyclic prefix."""
    sample_rate_hz: float = 7.68e6
    """The rate at which samples are counted."""
    oversampling: int = 1
    """Ticks in a sample of OFDM, or samples in a symbol of a single carrier."""
    roll_off: float = 0.22
    """Roll-off factor of an oversampled single carrier's root-raised-cosine pulse."""
    window_samples: int = 0
    """Over so many samples of its prefix, each OFDM symbol fades in as the last one fades out."""
    is_nr: bool = field(default=False, repr=False)
    """Whether the band is NR's, as `Band.nr` makes it. Its centre subcarrier is then used, and with
    the normal prefix each half millisecond starts with a longer one."""

    @classmethod
    def nr(
        cls,
        spacing_khz: int,
        resource_blocks: int,
        oversampling: int = 1,
        window_samples: int = 0,
    ) -> "Band":
        """An NR carrier of 3GPP TS 38.211, in the smallest FFT that it fills to 85 % at most.

        Args:
            spacing_khz: The subcarrier spacing: 15, 30 or 60.
            resource_blocks: Up to 275, of 12 subcarriers each.
            oversampling: Ticks in a sample.
            window_samples: Length of the symbols' raised-cosine edges.

        Examples:
            A channel of 100 MHz, whose 14 symbols last half a millisecond:

            >>> from linksim import Band
            >>> band = Band.nr(30, 273)
            >>> band.fft_size, band.prefix_samples, band.sample_rate_hz, band.pace.start(14)
            (4096, 288, 122880000.0, 61440)
        """
        numerology.check(spacing_khz, resource_blocks)
        subcarriers = resource_blocks * numerology.SUBCARRIERS_PER_BLOCK
        size = numerology.fft_size(subcarriers)
        prefix, rate_hz = numerology.normal_prefix(size), size * spacing_khz * 1e3
        edges = {"oversampling": oversampling, "window_samples": window_samples}
        return cls(size, subcarriers, prefix, rate_hz, is_nr=True, **edges)

    def __post_init__(self) -> None:
        counts = (self.fft_size, self.subcarriers, self.prefix_samples, self.oversampling)
        whole = all(isinstance(count, Integral) for count in counts)
        fits = whole and 1 <= self.subcarriers <= self.fft_size and self.oversampling >= 1
        if not (fits and self.prefix_samples >= 0 and self.sample_rate_hz > 0):
            raise InputError(
                f"{self} cannot be: it needs whole numbers, 1 to fft_size subcarriers, a prefix "
                "of 0 or more, and a sample rate above 0"
            )
        if self.window_samples not in range(min(self.prefix_samples, self.fft_size) + 1):
            raise InputError(f"{self} cannot be: window_samples must lie within the prefix")

    @property
    def lag_symbols(self) -> int:
        """How many symbols later a symbol leaves the demodulator than it entered the modulator."""
        return 0 if self.is_ofdm else span_symbols(self.oversampling, self.roll_off)

    @property
    def is_ofdm(self) -> bool:
        """Whether it is OFDM, and not a single carrier."""
        return self.fft_size > 1

    @property
    def ticks_per_sample(self) -> int:
        """The oversampling of OFDM. On a single carrier it is 1."""
        return self.oversampling if self.is_ofdm else 1

    @property
    def tick_rate_hz(self) -> float:
        """The rate at which the waveform is simulated."""
        return self.sample_rate_hz * self.ticks_per_sample

    @property
    def symbol_ticks(self) -> int:
        """Length of a symbol with the usual prefix. `pace` knows NR's longer ones too."""
        return (self.fft_size + self.prefix_samples) * self.oversampling

    @property
    def spacing_hz(self) -> float:
        """The subcarrier spacing, which is the sample rate over the FFT size."""
        return self.sample_rate_hz / self.fft_size

    @cached_property
    def pace(self) -> Pace:
        """When the symbols start: `pace.start(n)` is the ticks that the first n take."""
        if not (self.is_nr and self.prefix_samples == numerology.normal_prefix(self.fft_size)):
            return Pace(self.symbol_ticks)
        extra, every = numerology.longer_prefix(self.fft_size, self.spacing_hz)
        return Pace(self.symbol_ticks, extra * self.oversampling, every)

    @property
    def symbol_s(self) -> float:
        """The mean duration of a symbol, with its prefix."""
        return self.pace.mean / self.tick_rate_hz

    @property
    def channel_ratio(self) -> float:
        """The distance to the neighbouring channel, over the used bandwidth."""
        if not self.is_nr:
            return _LTE_CHANNEL_RATIO
        used_hz = self.subcarriers * self.spacing_hz
        return numerology.channel_hz(self.subcarriers, self.spacing_hz) / used_hz

    @property
    def occupancy(self) -> float:
        """The used band's share of the simulated one, and so of white noise."""
        return self.subcarriers / (self.fft_size * self.oversampling)

    @property
    def plain_occupancy(self) -> float:
        """The used subcarriers' share of the FFT's bins (ρ): `occupancy` without oversampling."""
        return self.subcarriers / self.fft_size

    def white_level(self, level: float) -> float:
        """The power in a tick of white noise that has `level` in the band without oversampling.

        Oversampling shows more of the spectrum, and leaves the density as it is.
        """
        return level * self.oversampling

    @cached_property
    def edge(self) -> Array:
        """The raised cosine by which a symbol fades in, tick by tick."""
        ticks = self.window_samples * self.oversampling
        return np.sin(np.pi * (np.arange(ticks) + 0.5) / (2 * ticks or 1)) ** 2

    @property
    def symbol_window(self) -> Array:
        """A symbol's envelope, which reaches into the next one by its edge."""
        return np.r_[self.edge, np.ones(self.symbol_ticks - len(self.edge)), 1 - self.edge]

    def overlap(self, lags: Array) -> Array:
        """The share of the time for which two samples lie in one symbol, for each of `lags`.

        The lags count samples. This is the taper on an OFDM signal's autocorrelation.
        """
        if not self.window_samples:
            return np.maximum(1 - np.abs(lags) / (self.fft_size + self.prefix_samples), 0)
        window, ticks = self.symbol_window, np.abs(lags) * self.oversampling
        products = [window[lag:] @ window[: max(len(window) - lag, 0)] for lag in ticks]
        return np.array(products) / self.symbol_ticks

    @cached_property
    def bins(self) -> Array:
        """The used subcarriers' signed numbers, ascending. As in LTE, the centre is left out if it
        can be."""
        bins = np.arange(self.subcarriers) - self.subcarriers // 2
        return bins if self.is_nr or self.subcarriers == self.fft_size else bins + (bins >= 0)

    def phasors(self, lags: Array) -> Array:
        """The phase factor of each delay in `lags`, in whole samples, as (subcarrier, lag)."""
        turns = np.outer(self.bins, lags) % self.fft_size
        return self._unit_circle[turns]

    def tick_phasors(self, lags: int) -> Array:
        """The phase factor of delays of 0 to `lags` − 1 ticks, as (lag, subcarrier)."""
        size = self.fft_size * self.oversampling
        return np.exp(-2j * np.pi * np.outer(np.arange(lags), self.bins) / size)

    @cached_property
    def _unit_circle(self) -> Array:
        return np.exp(-2j * np.pi * np.arange(self.fft_size) / self.fft_size)

    def response(self, taps: Array, delay_samples: int = 0) -> Array:
        """The frequency response of a tapped channel or filter on the used subcarriers.

        Args:
            taps: Amplitude gains one sample apart, as (drop, receiver, transmitter, tap).
            delay_samples: A further delay of all the taps.

        Returns:
            The complex gains, as (drop, subcarrier, receiver, transmitter).

        Examples:
            Two equal taps cancel at half the sample rate, and add at the centre:

            >>> import numpy as np
            >>> from linksim import Band
            >>> band = Band(fft_size=4, subcarriers=4)
            >>> band.bins.tolist()
            [-2, -1, 0, 1]
            >>> (abs(band.response(np.ones((1, 1, 1, 2)))) ** 2).round(6).ravel().tolist()
            [0.0, 2.0, 4.0, 2.0]
        """
        drops, receivers, transmitters, length = taps.shape
        flat = taps.reshape(drops, receivers * transmitters, length)
        gains = (flat @ self.phasors(delay_samples + np.arange(length)).T).swapaxes(1, 2)
        return gains.reshape(drops, self.subcarriers, receivers, transmitters)
