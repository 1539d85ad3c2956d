"""Paths, and their responses by the defining sum, for the tests of channel files."""

import numpy as np

from support import DIRECT, link_of

RATE_HZ = 7.68e6
# The default band's subcarriers: 300 of 512, around an empty centre.
USED_HZ = np.r_[-150:0, 1:151] * 15e3


def traced(seed, drops=4, receivers=1, senders=1, paths=6, spread_s=1e-6):
    """Gains near 1e-5 as (drop, receiver, sender, path), and absolute delays as (drop, path)."""
    random = np.random.default_rng(seed)
    gains = random.normal(size=(drops, receivers, senders, paths, 2)) @ [1e-5, 1e-5j]
    delays = random.uniform(1e-6, 6e-6, (drops, 1)) + random.uniform(0, spread_s, (drops, paths))
    return gains * 0.7 ** np.arange(paths), delays


def response_of(gains, delays, frequencies_hz):
    """(drop, receiver, sender, frequency)."""
    delays = delays[:, None, None] if delays.ndim == 2 else delays
    return (gains[..., None] * np.exp(-2j * np.pi * delays[..., None] * frequencies_hz)).sum(axis=3)


def of_taps(taps, frequencies_hz=USED_HZ, rate_hz=RATE_HZ):
    lags = np.arange(taps.shape[-1])
    return taps @ np.exp(-2j * np.pi * np.outer(lags, frequencies_hz) / rate_hz)


def error_db(found, wanted):
    """Of the worst drop that is not dead."""
    missed, whole = (np.sum(abs(x) ** 2, axis=(1, 2, 3)) for x in (found - wanted, wanted))
    assert not missed[whole == 0].any()
    return 10 * np.log10(np.max(missed[whole > 0] / whole[whole > 0]) + 1e-30)


def file_keys(path, content="taps", layout="linksim", receivers=1, senders=1):
    keys = {"channels.file": path, "channels.content": content, "channels.layout": layout}
    return DIRECT | keys | {"pue.antennas": receivers, "waveform.layers": senders}


def as_read(keys):
    """Point-to-point's response on its subcarriers, with the delay that was taken out put back."""
    link = link_of(keys, drops=1)
    (hop,), band = link.hops_in_file(), link.band
    hertz = band.bins * band.sample_rate_hz / band.fft_size
    turns = np.outer(hop.start, hertz) / band.sample_rate_hz
    return (
        of_taps(hop.taps, hertz, band.sample_rate_hz) * np.exp(-2j * np.pi * turns)[:, None, None]
    )


def said(results, *words):
    return [note for note in results.info["notes"] if all(word in note for word in words)]
