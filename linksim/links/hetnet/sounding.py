"""How the pico station learns the channels: pilots through the air, and analog feedback.

Each antenna or stream sends one pilot symbol alone. The estimates are LMMSE, subcarrier by
subcarrier, from the channels' mean powers. These symbols see noise, but no hardware impairments.
"""

from dataclasses import dataclass, replace

import numpy as np

from linksim.arrays import Array, power
from linksim.blocks.channels.noise import Awgn
from linksim.blocks.channels.tapped_delay import TappedDelayLine
from linksim.blocks.modem.carrier import demodulator, modulator
from linksim.blocks.modem.symbols import KnownSymbols
from linksim.engine.graph import Graph
from linksim.engine.simulation import Simulation
from linksim.links.hetnet.keys import CellSettings
from linksim.network.drop import Channels, Drop, ofdm_correlation
from linksim.network.hop import Hop
from linksim.units import from_dbm


def known_channels(scenario: CellSettings, drop: Drop, macro: Array, occasion: str) -> Channels:
    """What the pico station learns under a macro precoder."""
    knows = scenario.knowledge
    sounder = Sounder(drop, from_dbm(scenario.pue.power_dbm), scenario.seed, occasion)
    return sounder.sound(macro, knows.estimation != "perfect", knows.feedback != "perfect")


@dataclass(frozen=True)
class Sounder:
    drop: Drop
    user_power: float
    seed: int
    occasion: str
    """Names this sounding's noise, which is new each time."""

    def sound(self, macro: Array, estimate: bool, feed_back: bool) -> Channels:
        """What is known under a macro precoder; each step is either simulated or perfect."""
        drop, band = self.drop, self.drop.radio.band
        known = drop.channels(macro)
        if estimate:
            macro_pico = self._estimate("mbs_pbs", drop.mbs_pbs.taps, macro, drop.mbs_pbs)
            macro_user = self._estimate("mbs_pue", drop.mbs_pue.taps, macro, drop.mbs_pue)
            lags = np.arange(max(drop.radio.forward_taps, 1))
            heard = ofdm_correlation(macro_pico, band, lags) if band.is_ofdm else None
            # The spectrum of what it hears takes no pilots to measure.
            uplink, spectrum = self._uplink_estimate(), known.heard_spectrum
            known = Channels(macro_pico, macro_user, uplink, heard, heard_spectrum=spectrum)
        if feed_back:
            fed_back = self._feed_back(known, prior_power(drop.mbs_pue, macro))
            known = replace(known, macro_user=fed_back, user_estimate=known.macro_user)
        return known

    @property
    def _noise(self) -> float:
        return self.drop.radio.noise_power / self.drop.radio.band.subcarriers

    @property
    def _user_amplitude(self) -> float:
        return np.sqrt(self.user_power / self.drop.radio.band.subcarriers)

    def _send(self, name: str, taps: Array, symbols: Array) -> Array:
        """(drop, subcarrier, antenna, symbol) through a channel and noise, to the same axes."""
        radio = self.drop.radio
        band = replace(radio.band, oversampling=1)
        # A chirp over the subcarriers spreads each symbol over its whole length.
        chirp = np.exp(1j * np.pi * band.bins**2 / band.subcarriers)[:, None, None]
        grid = np.ascontiguousarray((symbols * chirp).transpose(0, 3, 2, 1))
        graph = Graph()
        sent = graph.add("pilots", KnownSymbols(band=band, grid=grid))
        sent = graph.add("modulator", modulator(band), sent)
        air = graph.add("channel", TappedDelayLine(taps=taps), sent)
        noise = Awgn(power=radio.noise_power / band.occupancy)
        noisy = graph.add(f"sounding.{self.occasion}.{name}", noise, air)
        graph.add("received", demodulator(band), noisy)
        simulation = Simulation(graph, probes=["received"], drops=self.drop.index, seed=self.seed)
        simulation.run(band.pace.start(grid.shape[1]))
        return simulation.probes["received"].values.transpose(0, 3, 2, 1) / chirp

    def _estimate(self, name: str, taps: Array, precoder: Array, hop: Hop) -> Array:
        prior = prior_power(hop, precoder)
        return self._send(name, taps, precoder) * prior / (prior + self._noise)

    def _uplink_estimate(self) -> Array:
        """h_Pk by reciprocity, as (drop, subcarrier, user, antenna)."""
        hop, subcarriers = self.drop.pbs_pue, self.drop.radio.band.subcarriers
        drops, users = hop.taps.shape[:2]
        pilots = np.broadcast_to(np.eye(users), (drops, subcarriers, users, users))
        seen = self._send("uplink", hop.taps.swapaxes(1, 2), self._user_amplitude * pilots)
        prior = self._user_amplitude**2 * hop.profile.sum(axis=-1)[:, None, :, None]
        return seen.swapaxes(2, 3) / self._user_amplitude * prior / (prior + self._noise)

    def _feed_back(self, known: Channels, prior: Array) -> Array:
        """Each user sends each of its estimates as one symbol, at its full mean power."""
        drops, subcarriers, users, streams = known.macro_user.shape
        spread = np.sqrt(prior)
        unit = np.divide(known.macro_user, spread, out=0 * known.macro_user, where=spread > 0)
        in_turn = np.eye(users)[:, :, None] * self._user_amplitude * unit[:, :, None]
        in_turn = in_turn.reshape(drops, subcarriers, users, users * streams)
        seen = self._send("feedback", self.drop.pbs_pue.taps.swapaxes(1, 2), in_turn)
        seen = seen.reshape(drops, subcarriers, -1, users, streams)
        uplink = self._user_amplitude * known.pico_user
        combined = np.einsum("dnka,dnakm->dnkm", uplink.conj(), seen)
        return spread * combined / (power(uplink).sum(axis=-1, keepdims=True) + self._noise)


def prior_power(hop: Hop, precoder: Array) -> Array:
    """The mean power of a hop's precoded gains, as (drop, subcarrier, receiver, stream)."""
    return hop.profile.sum(axis=-1)[:, None, :, None] * power(precoder).sum(axis=2, keepdims=True)
