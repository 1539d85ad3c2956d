"""One transmitter, a channel, and one receiver."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

import linksim
from linksim import blocks, theory
from linksim.links import Receiver
from linksim.links.point_to_point.format_1 import WithCellKeys


@linksim.link("point-to-point")
class PointToPointLink(WithCellKeys):
    """Error-rate curves against Es/N0 or Eb/N0, with one antenna or several at each end.

    Its channel is white noise unless `channels.model` says otherwise, and it takes codes, pilots,
    and impairments at both ends.

    Examples:
        Uncoded QPSK at an Eb/N0 of 4 dB has the bit error rate Q(√(2 Eb/N0)) = 0.0125:

        >>> import linksim
        >>> keys = {"drops": 2, "waveform.modulation": "qpsk", "noise.eb_n0_db": 4}
        >>> table = linksim.run("point-to-point", set=keys).table
        >>> table.query("metric == 'ber' and user == 'all'")["value"].round(2).tolist()
        [0.01, 0.01]
    """

    schemes = {"point-to-point": "Point to point"}
    main_metric = ("throughput_percent", "bler", "ber", "rate")
    labels = {
        "waveform.layers": "Layers",
        "pue.antennas": "Receive antennas",
        "pue.detector": "Detector",
    }
    default_channel = "awgn"

    @property
    def streams(self) -> int:
        return self.scenario.waveform.layers

    @property
    def hop(self) -> linksim.Hop:
        return self.channel("pbs_pue", self.scenario.pue.antennas, self.streams)

    @property
    def es_n0(self) -> float:
        """Es is the mean energy of all layers' data symbols at one antenna. The prefix, the guard
        band and the pilots are not charged."""
        noise = self.scenario.noise
        if noise.eb_n0_db is None:
            return 10.0 ** (noise.es_n0_db / 10)
        return 10.0 ** (noise.eb_n0_db / 10) * self._payload_per_symbol * self.streams

    @property
    def _payload_per_symbol(self) -> float:
        bits = self.scenario.coding.payload_per_symbol(self.scenario.waveform.bits_per_symbol)
        if not bits:
            raise linksim.InputError(
                "noise.eb_n0_db needs a fixed number of bits to a symbol: use noise.es_n0_db"
            )
        return bits

    @property
    def receiver(self) -> Receiver:
        pico, pue = self.scenario.pico, self.scenario.pue
        detector = pue.detector if pue.antennas * self.streams > 1 else None
        only_noise = not (pico.transmitter or pue.receiver)
        return replace(pue.as_receiver(1 / self.es_n0), detector=detector, only_noise=only_noise)

    def wire_air(self, graph: linksim.Graph, sent: linksim.Wire) -> linksim.Wire:
        pico, pue = self.scenario.pico, self.scenario.pue
        noise = blocks.Awgn(power=self.receiver.noise_power / self.band.occupancy)
        radiated = graph.add(
            "pico.transmitter", blocks.Chain(pico.transmitter, 1 / self.streams), sent
        )
        faded, _ = graph.add("channel", blocks.Fading(self.hop), radiated)
        noisy = graph.add("pue.noise", noise, faded)
        if not pue.receiver:
            return noisy
        arriving = np.mean(abs(self.hop.response) ** 2, axis=(1, 2, 3)) + noise.sample_power
        return graph.add("pue.receiver", blocks.Chain(pue.receiver, arriving), noisy)

    def known_channel(self, simulation: linksim.Simulation) -> linksim.Hop:
        return self.hop

    def sinr(self, time_s: float) -> NDArray:
        if not self.has_own_formula:
            return self.registered_sinr(self.hop.at(time_s))
        return theory.mimo.sinr(
            self.hop.at(time_s).response, self.es_n0, self.scenario.pue.detector
        )

    def ber(self, sinr: NDArray, shift: float) -> NDArray:
        """Of Rayleigh fading as a whole where that holds, and else of each drop's channel."""
        if not (self.hop.rayleigh and self.has_own_formula):
            return super().ber(sinr, shift)
        pue, bits = self.scenario.pue, self.scenario.waveform.bits_per_symbol
        snr = shift * self.es_n0 * self.hop.profile[0, 0].sum()
        return theory.mimo.rayleigh_ber(snr, bits, pue.antennas, self.streams, pue.detector)

    def check(self) -> None:
        pue, layers = self.scenario.pue, self.streams
        if pue.detector == "zero-forcing" and layers > pue.antennas:
            raise linksim.InputError(
                f"zero forcing of waveform.layers = {layers} needs at least {layers} antennas, but "
                f"pue.antennas = {pue.antennas}: raise one or lower the other"
            )
        if pue.estimator != "ideal" and layers > self.band.subcarriers:
            raise linksim.InputError(
                f"pue.estimator needs a subcarrier for the pilots of each of "
                f"waveform.layers = {layers}"
            )
        if layers > 1 and (self.hop.taps == 1).all():
            raise linksim.InputError(
                f"waveform.layers = {layers} cannot be told apart on a channel whose gains are all "
                '1: give channels.model a fading one, such as "rayleigh"'
            )
