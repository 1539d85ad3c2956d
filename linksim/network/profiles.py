"""The built-in channel models: tapped delay profiles and clustered delay lines."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from linksim.arrays import Array
from linksim.errors import warn
from linksim.network.antennas import correlated, steering
from linksim.network.band import Band
from linksim.network.cdl import cdl_paths
from linksim.network.fading import ChannelModel, PathRequest, Paths
from linksim.network.model_tables import model_table
from linksim.origins import is_built_in
from linksim.registry import channel_model, entries
from linksim.units import from_db

_RAYS_PER_PATH = 16

_LTE = ("epa", "eva", "etu")
_TDL = tuple(f"tdl-{letter}" for letter in "abcde")
_CDL = tuple(f"cdl-{letter}" for letter in "abcde")
_WINNER = tuple(f"winner-{kind}" for kind in ("b1-los", "b1-nlos", "c2-los", "c2-nlos"))
WITH_TRUE_DELAYS = ("tdla30", "tdlb100", "tdlc300")
WITH_DELAY_SPREAD = (*_TDL, *_CDL)
# Their geometry says how alike the antennas fade.
WITH_OWN_CORRELATION = ("awgn", *_CDL, *_WINNER)


@channel_model("awgn")
def awgn(request: PathRequest) -> Paths:
    """No fading: a gain of 1 between all antennas."""
    drops = len(request.random.words(0))
    gains = np.ones((drops, request.receivers, request.transmitters, 1), np.complex128)
    return Paths(gains, np.zeros(1), np.ones(1), np.ones((drops, 1)))


@channel_model("rayleigh")
def rayleigh(request: PathRequest) -> Paths:
    """Flat Rayleigh fading; by default independent between antennas."""
    return tapped_paths(request, [0.0], [0.0])


def tapped_paths(
    request: PathRequest,
    delays_s: Sequence[float] | Array,
    powers_db: Sequence[float] | Array,
    line_of_sight: Array | None = None,
) -> Paths:
    """Independent Rayleigh paths with Jakes' Doppler spectrum, their mean powers summing to 1.

    A path is a sum of rays with Gaussian gains from random directions, so it is exactly
    Gaussian at every instant, and its autocorrelation over drops is exactly Bessel's.
    """
    powers = from_db(np.asarray(powers_db) - np.max(powers_db))
    powers = np.repeat(powers / powers.sum() / _RAYS_PER_PATH, _RAYS_PER_PATH)
    antennas = (request.receivers, request.transmitters)
    gains = request.random.normal(*antennas, len(powers))
    pairs = zip(request.correlation, antennas, strict=True)
    is_correlated = any(outer and count > 1 for outer, count in pairs)
    if is_correlated:
        gains = correlated(gains, *request.correlation)
    doppler = np.cos(2 * np.pi * request.random.uniform(len(powers)))
    has_sight = line_of_sight is not None and bool(line_of_sight.any())
    if line_of_sight is not None and has_sight:
        # Its rays share one phase and add up to one; TR 38.901 puts it at 0.7 of the top shift.
        steady = np.repeat(line_of_sight > 0, _RAYS_PER_PATH)
        phase = np.exp(2j * np.pi * request.random.uniform(*antennas, 1))
        if min(antennas) > 1:  # one plane wave: a phase for each antenna, not for each pair
            phase = phase[:, :, :1] * phase[:, :1] / phase[:, :1, :1]
        gains[..., steady], doppler[:, steady] = phase / np.sqrt(_RAYS_PER_PATH), 0.7
    delays_s = np.repeat(delays_s, _RAYS_PER_PATH)
    is_plain = not (has_sight or is_correlated)
    return Paths(gains * np.sqrt(powers), delays_s, powers, doppler, rayleigh=is_plain)


def warn_if_flattened(name: str, band: Band) -> None:
    """Of the models with several paths, which a single carrier takes as one."""
    ours = name == "profile" or is_built_in(entries("channel model").get(name))
    if ours and name not in ("awgn", "rayleigh") and not band.is_ofdm:
        warn(
            f"a single carrier has flat fading, so the delays of the channel model {name} "
            "are ignored"
        )


def _lte(name: str) -> ChannelModel:
    def model(request: PathRequest) -> Paths:
        table = model_table("lte_profiles.csv", name)
        return tapped_paths(request, table["delay_ns"] * 1e-9, table["power_db"])

    model.__doc__ = f"The {name.upper()} delay profile of 3GPP TS 36.101."
    return model


def _tdl(name: str) -> ChannelModel:
    def model(request: PathRequest) -> Paths:
        table = model_table("tdl_profiles.csv", name)
        delays_s = table["delay_in_spreads"] * request.delay_spread_s
        return tapped_paths(request, delays_s, table["power_db"], table["line_of_sight"])

    model.__doc__ = f"{name.upper()} of 3GPP TR 38.901, scaled to channels.delay_spread_ns."
    return model


def _nr(name: str) -> ChannelModel:
    def model(request: PathRequest) -> Paths:
        table = model_table("nr_profiles.csv", name)
        paths = tapped_paths(request, table["delay_ns"] * 1e-9, table["power_db"])
        return replace(paths, true_delays=True)

    model.__doc__ = f"{name.upper()} of 3GPP TS 38.104, whose delays are never rounded to samples."
    return model


def _cdl(name: str) -> ChannelModel:
    def model(request: PathRequest) -> Paths:
        return cdl_paths(name, request)

    model.__doc__ = (
        f"{name.upper()} of 3GPP TR 38.901 on linear arrays, scaled to channels.delay_spread_ns."
    )
    return model


def _winner(name: str) -> ChannelModel:
    def model(request: PathRequest) -> Paths:
        random = request.random
        departure, arrival, delays_s, powers, group = _winner_rays(name)
        # Within a cluster or subcluster, departing and arriving rays are paired at random.
        arrival = arrival[np.argsort(group + random.uniform(len(group)), axis=1)]
        turn_tx, turn_rx, heading = 2 * np.pi * random.uniform(3, 1).swapaxes(0, 1)
        amplitude = np.sqrt(powers) * np.exp(2j * np.pi * random.uniform(len(powers)))
        sending = steering(np.sin(departure + turn_tx), request.transmitters) * amplitude[:, None]
        receiving = steering(np.sin(arrival + turn_rx), request.receivers)
        gains = receiving[:, :, None] * sending[:, None]
        return Paths(gains, delays_s, powers, np.cos(arrival - heading))

    kind = name.removeprefix("winner-").upper().replace("-", " ")
    model.__doc__ = f"WINNER II's clustered delay line {kind}, on half-wavelength linear arrays."
    return model


@cache
def _winner_rays(name: str) -> tuple[Array, ...]:
    """Each ray's departure and arrival angle in radians, delay, power and row of the table."""
    clusters, rays = model_table("winner_clusters.csv", name), model_table("winner_rays.csv")
    spreads = model_table("winner_spreads.csv", name)
    part = clusters["subcluster"][:, None]
    row, ray = np.nonzero((part == 0) | (part == rays["subcluster"]))
    # The dominant ray, of no power without a line of sight, leads along the first cluster.
    group, row, offset = np.r_[-1, row], np.r_[0, row], np.r_[0, rays["offset_deg"][ray]]
    powers = from_db(np.r_[spreads["dominant_ray_db"], clusters["ray_power_db"][row[1:]]])
    return (
        np.radians(clusters["departure_deg"][row] + offset * spreads["departure_spread_deg"]),
        np.radians(clusters["arrival_deg"][row] + offset * spreads["arrival_spread_deg"]),
        clusters["delay_ns"][row] * 1e-9,
        powers / powers.sum(),
        group,
    )


for _make, _names in {
    _lte: _LTE,
    _tdl: _TDL,
    _nr: WITH_TRUE_DELAYS,
    _cdl: _CDL,
    _winner: _WINNER,
}.items():
    for _name in _names:
        channel_model(_name)(_make(_name))
