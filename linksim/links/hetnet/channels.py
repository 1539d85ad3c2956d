"""Draws a scenario's drops: places the stations, and gives each hop its path loss and fading."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from linksim.arrays import Array
from linksim.engine.random import Stream
from linksim.errors import InputError
from linksim.links.hetnet.channel_file import drop_from_file, with_fixed_leak
from linksim.links.hetnet.keys import CellSettings
from linksim.model.channels import model_named
from linksim.network.antennas import end_correlations
from linksim.network.band import Band
from linksim.network.drop import Drop
from linksim.network.fading import (
    PRECURSOR_SAMPLES,
    PathRequest,
    Sampling,
    draw_paths,
    sample_paths,
)
from linksim.network.hop import Hop
from linksim.network.layout import (
    LIGHT_SPEED_M_S,
    macro_distance_m,
    macro_gain,
    pico_gain,
    user_distances_m,
)
from linksim.network.radio import Radio
from linksim.units import from_db, to_db

WINNER = {
    "mbs_pbs": "winner-c2-los",
    "mbs_pue": "winner-c2-nlos",
    "pbs_pue": "winner-b1-nlos",
    "mbs_mue": "winner-c2-nlos",
}


def model_name(scenario: CellSettings, hop: str, band: Band) -> str:
    """A profile serves all hops, unless one of them asks for it by name."""
    channels = scenario.channels
    choices = [getattr(channels, hop), channels.model]
    if channels.profile.delays_ns and all(getattr(channels, h) != "profile" for h in WINNER):
        choices.append("profile")
    choices.append(WINNER[hop] if band.is_ofdm else "rayleigh")
    return next(name for name in choices if name != "auto")


def pico_distance_m(scenario: CellSettings, radio: Radio) -> float:
    """d_P1, which `pico.inr_db` sets through the mean interference at (d, r)."""
    pico = scenario.pico
    if pico.inr_db is None:
        return pico.distance_m
    through_walls = radio.macro_power / from_db(scenario.channels.penetration_loss_db)
    reach = macro_distance_m(from_db(pico.inr_db) * radio.noise_power / through_walls)
    if reach**2 < pico.user_distance_m**2 + 1:
        most = through_walls * macro_gain(np.hypot(pico.user_distance_m, 1)) / radio.noise_power
        raise InputError(
            f"pico.inr_db = {pico.inr_db:g} cannot be reached: even beside the macro station, "
            f"users {pico.user_distance_m:g} m away have an INR of {to_db(most):.1f} dB"
        )
    return float(np.sqrt(reach**2 - pico.user_distance_m**2))


def draw(scenario: CellSettings, radio: Radio, drops: range) -> Drop:
    """The drops of those numbers. They are the same whatever else a sweep changes."""
    if scenario.channels.file:
        return with_fixed_leak(drop_from_file(scenario, radio, drops))
    return with_fixed_leak(_Drawing(scenario, radio, drops).cell())


@dataclass
class _Drawing:
    scenario: CellSettings
    radio: Radio
    drops: range
    _precursors: dict[str, int] = field(default_factory=dict)
    """By how many samples its interpolator delays each hop that has been drawn."""

    def cell(self) -> Drop:
        macro, pico, channels = self.scenario.macro, self.scenario.pico, self.scenario.channels
        walls = from_db(-channels.penetration_loss_db)
        distance = self._distances_m
        users, neighbours = (
            user_distances_m(centre, pico.user_distance_m, pico.users)
            for centre in (distance, np.array([pico.neighbour_distance_m]))
        )
        macro_users = macro.user_spacing_m * np.arange(1, macro.users + 1)[None]
        radius = np.full((1, pico.users), pico.user_distance_m)
        # Time starts when the macro signal first reaches the pico cell.
        start = np.minimum(distance, users.min(axis=1))[:, None]
        mbs_pue = self.hop("mbs_pue", walls * macro_gain(users), macro.antennas, users - start)
        to_pico = distance[:, None]
        mbs_pbs = self.hop("mbs_pbs", macro_gain(to_pico), macro.antennas, to_pico - start)
        pbs_pue = self.hop("pbs_pue", pico_gain(radius), pico.tx_antennas, radius)
        # The forwarded signal and the direct one wait for each other's interpolators.
        late = self._precursors["mbs_pbs"] + self._precursors["pbs_pue"]
        late -= self._precursors["mbs_pue"]
        if late > 0:
            mbs_pue = mbs_pue.delayed(late)
        elif late < 0:
            mbs_pbs = mbs_pbs.delayed(-late)
        # Only CoMP-CB and users' own schemes can want the other cell, so others skip its cost.
        protects = not set(self.scenario.schemes) <= {"ficic", "ficic-sic", "hd", "ici-free"}
        return Drop(
            self.drops,
            self.radio,
            mbs_pbs,
            mbs_pue,
            pbs_pue,
            self.hop("mbs_mue", macro_gain(macro_users), macro.antennas),
            self.hop("mbs_neighbours", walls * macro_gain(neighbours), macro.antennas)
            if protects
            else None,
            self.scenario,
        )

    @cached_property
    def _distances_m(self) -> Array:
        near, far = pico_distance_m(self.scenario, self.radio), self.scenario.pico.max_distance_m
        if far is None:
            return np.array([near])
        return near + (far - near) * Stream(self.scenario.seed, "placement", self.drops).uniform()

    def hop(self, name: str, gain: Array, senders: int, path_m: Array | None = None) -> Hop:
        """`gain` and `path_m` have a column for each lone user, or one for the pico's array."""
        pico, channels = self.scenario.pico, self.scenario.channels
        like = name.replace("neighbours", "pue")
        chosen = model_name(self.scenario, like, self.radio.band)
        model = model_named(chosen, channels)
        antennas = pico.rx_antennas if name == "mbs_pbs" else 1
        spread_s = channels.delay_spread_ns * 1e-9
        alpha, _ = end_correlations(channels.correlation)  # every array here is a base station's
        draws = []
        for user in range(gain.shape[1]):
            random = Stream(self.scenario.seed, f"channel.{name}.{user}", self.drops)
            request = PathRequest(random, antennas, senders, spread_s, (alpha, alpha))
            draws.append(draw_paths(model, request))
        interpolates = channels.fractional_delays or draws[0].true_delays
        self._precursors[name] = PRECURSOR_SAMPLES * (interpolates and self.radio.band.is_ofdm)
        lead_s, longest_s = np.zeros((1, 1)), 0.0
        if channels.propagation_delays and path_m is not None:
            lead_s = path_m / LIGHT_SPEED_M_S
            longest_s = (1 + (name == "mbs_pue")) * pico.user_distance_m / LIGHT_SPEED_M_S
        moves = name in ("mbs_pue", "pbs_pue") and self.radio.band.is_ofdm
        shift_hz = channels.top_doppler_hz if moves else 0.0
        sampling = Sampling(
            self.radio.band, channels.fractional_delays, shift_hz, longest_s, chosen == WINNER[like]
        )
        return sample_paths(draws, gain, lead_s, sampling)
