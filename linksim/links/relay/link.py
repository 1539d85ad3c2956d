"""An amplify-and-forward OFDM relay, in full and in half duplex."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

import linksim
from linksim import Assumption, blocks
from linksim.links import DataLink, Receiver
from linksim.links.relay.formula import Budget, ber_under_echo, over_trainings
from linksim.links.relay.idle import beyond_formula, idle_keys
from linksim.links.relay.keys import RelaySettings

# The echo counts as steady once a further trip adds this little, in a draw of four times the mean.
_STEADY = 1e-2
_MOST_TRIPS = 24
_MOST_TRAINING_SAMPLES = 200_000


@linksim.link("relay")
class RelayLink(DataLink):
    """A source, an amplifying relay, and a destination that hears only the relay.

    Its keys are under `[relay]`. In full duplex the relay forwards while it listens, and what its
    canceller leaves goes round as an echo. In half duplex it has no echo, and half the time.

    Examples:
        With next to no echo, full duplex has twice the rate:

        >>> import linksim
        >>> keys = {"drops": 2, "sources": "formula", "relay.residual_db": -70}
        >>> table = linksim.run("relay", set=keys).table
        >>> full, half = table.query("metric == 'rate' and user == 'all'")["value"]
        >>> round(full / half, 2)
        2.0
    """

    Settings: ClassVar[type[linksim.Scenario]] = RelaySettings
    schemes = {"full-duplex": "Full duplex", "half-duplex": "Half duplex"}
    baseline, main_metric = "half-duplex", ("throughput_mbps", "rate")
    metrics = {
        "relay_power_db": linksim.Metric("Power sent by the relay (dB)", "power", verdict=True)
    }
    labels = {
        "relay.snr_in_db": "SNR at the relay (dB)",
        "relay.snr_out_db": "SNR at the destination (dB)",
        "relay.gain_db": "Relay gain (dB)",
        "relay.residual_db": "Residual self-interference (dB)",
        "relay.coupling_db": "Self-interference coupling (dB)",
        "relay.delay_samples": "Processing delay (samples)",
        "relay.canceller": "Canceller",
        "destination.estimator": "Channel estimator",
        "destination.synchronise": "Synchronisation",
    }

    def wire_air(self, graph: linksim.Graph, sent: linksim.Wire) -> linksim.Wire:
        keys, band = self.scenario.relay, self.band
        # The destination's FFT window is aligned: together the two delays last whole symbols.
        early = -self._delay_ticks % band.symbol_ticks
        sent = graph.add("source.timing", blocks.Delay(early), sent)
        arriving, _ = graph.add("source_relay", blocks.Fading(self.first_hop), sent)
        forwarded = graph.feedback(arriving)
        radiated, cleaned = graph.add("relay", self._front_end(self.subframe), forwarded, arriving)
        amplified = graph.add("relay.gain", blocks.Gain(math.sqrt(self.budget.gain)), cleaned)
        graph.close(forwarded, graph.add("relay.delay", blocks.Delay(self._delay_ticks), amplified))
        graph.add("meters.relay", blocks.PowerMeter(metric="relay_power_db", late=True), radiated)
        faded, _ = graph.add("relay_destination", blocks.Fading(self.second_hop), radiated)
        noise = blocks.Awgn(keys.snr_out_db, band)
        noisy = graph.add("destination.noise", noise, faded)
        if not (chain := self.scenario.destination.receiver):
            return noisy
        gain = np.mean(abs(self.second_hop.response) ** 2, axis=(1, 2, 3))
        arriving = gain * self._sent_power + noise.sample_power
        return graph.add("destination.receiver", blocks.Chain(chain, arriving), noisy)

    def _front_end(self, subframe: linksim.SubframeFormat) -> blocks.FullDuplex:
        keys, leaks = self.scenario.relay, self.budget.residual > 0
        # A protected relay goes by the signal strength that it measures in each drop.
        arriving = self._first_gain.mean(axis=(1, 2)) if keys.protection and leaks else 1.0
        return blocks.FullDuplex(
            subframe,
            keys.snr_in_db,
            coupling_db=keys.coupling_db if leaks else -math.inf,
            canceller=keys.canceller if leaks else "none",
            residual_db=keys.residual_db if leaks else None,
            transmitter=keys.transmitter,
            receiver=keys.receiver,
            power=self.budget.gain * (1 + self.budget.relay_noise / self.band.occupancy),
            arriving_power=arriving,
            protection=keys.protection,
            sending_power=self.budget.gain * arriving,
        )

    def make_subframe(self) -> linksim.SubframeFormat:
        plain, ticks, trips = super().make_subframe(), self.band.symbol_ticks, 0
        if strong := min(4 * self.budget.loop_gain, 0.9):
            trips = min(math.ceil(math.log(_STEADY) / math.log(strong)), _MOST_TRIPS)
        return replace(
            plain,
            training=self._front_end(plain).training_symbols(),
            settle=math.ceil((trips * self._delay_ticks + 1) / ticks),
            lag=plain.lag + math.ceil(self._delay_ticks / ticks),
        )

    @property
    def first_hop(self) -> linksim.Hop:
        return self.channel("source_relay", moves=False)

    @property
    def second_hop(self) -> linksim.Hop:
        return self.channel("relay_destination")

    @cached_property
    def budget(self) -> Budget:
        keys = self.scenario.relay
        residual_db = keys.residual_db if self.scheme == "full-duplex" else -math.inf
        levels_db = (keys.gain_db, residual_db, -keys.snr_in_db, -keys.snr_out_db)
        return Budget(*(10 ** (level / 10) for level in levels_db))

    @property
    def time_share(self) -> float:
        return 1.0 if self.scheme == "full-duplex" else 0.5

    @property
    def _delay_ticks(self) -> int:
        return self.scenario.relay.delay_samples * self.band.oversampling

    @property
    def receiver(self) -> Receiver:
        return self.scenario.destination.as_receiver(self.budget.destination_noise)

    def known_channel(self, simulation: linksim.Simulation) -> linksim.Hop:
        """Both hops, and those echoes of this subframe's residual that start within the prefix."""
        amplitude = math.sqrt(self.budget.gain) * simulation["relay"].factor[:, None]
        delay = self.scenario.relay.delay_samples
        trips = np.arange((self.band.prefix_samples - self.band.window_samples) // delay + 1)
        loop = amplitude * simulation["relay"].residual[:, 0, 0, :1]
        echoes = np.zeros((len(loop), trips[-1] * delay + 1), complex)
        echoes[:, trips * delay] = amplitude * np.where(abs(loop) < 1, loop, 0) ** trips
        return self.second_hop.after(echoes).after(self.first_hop.taps[:, 0, 0])

    def known_hardware(self) -> dict[str, int]:
        return {
            "relay.receiver": self._delay_ticks,
            "relay.transmitter": 0,
            "destination.receiver": 0,
        }

    def sinr(self, time_s: float) -> NDArray:
        return self.budget.sinr(
            self._first_gain, abs(self.second_hop.at(time_s).response[..., 0]) ** 2
        )

    def ber(self, sinr: NDArray, shift: float) -> NDArray:
        if not self.budget.loop_gain:
            return super().ber(sinr, shift)
        echo_share, bits = self.budget.echo_share(sinr), self.scenario.waveform.bits_per_symbol
        return ber_under_echo(
            shift * sinr, echo_share, bits, self.band, self.scenario.relay.delay_samples
        )

    def subframe_sinrs(self, sinr: NDArray) -> list[NDArray]:
        if not self.budget.loop_gain:
            return [sinr]
        return over_trainings(sinr, self.budget.echo_share(sinr))

    def predict(self) -> linksim.Readings | None:
        said = super().predict()
        assert said is not None
        return replace(said, metrics={**said.metrics, "relay_power_db": self._sent_power})

    @property
    def _sent_power(self) -> NDArray:
        # The relay forwards the noise of the guard band too.
        guard = self.budget.relay_noise * (1 / self.band.occupancy - 1)
        heard = self._first_gain.mean(axis=(1, 2)) * self.band.overlap(np.zeros(1, int))
        return self.budget.power(heard + guard)

    @property
    def _first_gain(self) -> NDArray:
        return abs(self.first_hop.response[..., 0]) ** 2

    @property
    def longest_delay(self) -> int:
        return self.first_hop.taps.shape[-1] + self.second_hop.taps.shape[-1] - 2

    def assumptions(self) -> list[Assumption]:
        keys, band, found = self.scenario.relay, self.band, []
        symbol = band.fft_size + band.prefix_samples
        if self.budget.loop_gain and keys.delay_samples < symbol:
            where = (
                "inside the prefix"
                if keys.delay_samples <= band.prefix_samples
                else "within the symbol"
            )
            found.append(Assumption(f"echo {where}", {"relay.delay_samples": min(symbol, 16384)}))
        if self.budget.loop_gain and keys.canceller.model != "least-squares":
            found.append(Assumption("another canceller", {"relay.canceller": "least-squares"}))
        return found + super().assumptions()

    def idle_keys(self) -> Iterator[tuple[str, str]]:
        yield from super().idle_keys()
        yield from idle_keys(self.scenario)

    def beyond_formula(self) -> Iterator[str]:
        yield from super().beyond_formula()
        yield from beyond_formula(self.scenario)

    def check(self) -> None:
        keys = self.scenario.relay
        if not self.band.is_ofdm:
            raise linksim.InputError("the relay needs OFDM: raise waveform.fft_size above 1")
        if "full-duplex" not in self.scenario.schemes or keys.residual_db == -math.inf:
            return
        if keys.residual_db + keys.gain_db >= 0:
            raise linksim.InputError(
                f"relay.residual_db = {keys.residual_db:g} and relay.gain_db = {keys.gain_db:g} "
                "make a loop that oscillates: their sum must be below 0"
            )
        samples = (
            10 ** (-(keys.snr_in_db + keys.residual_db + keys.gain_db) / 10) / self.band.occupancy
        )
        if samples > _MOST_TRAINING_SAMPLES:
            raise linksim.InputError(
                f"relay.residual_db = {keys.residual_db:g} needs a training of {samples:.3g} "
                f"samples at relay.snr_in_db = {keys.snr_in_db:g}, but the most is "
                f"{_MOST_TRAINING_SAMPLES}: raise either, or use -inf for no self-interference"
            )
        if keys.canceller.model != "least-squares" or keys.canceller.parameters.get("taps", 1) != 1:
            warnings.warn(
                "relay.residual_db is what least squares with one tap leaves. The formula uses it, "
                f"but the waveform has what relay.canceller = {keys.canceller.model} leaves",
                linksim.LinksimWarning,
                stacklevel=1,
            )
