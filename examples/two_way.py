"""A link of your own: two stations that send to each other at the same time.

linksim validate two_way.toml --plugin two_way.py
"""

import numpy as np

import linksim
from linksim import blocks


class Station(linksim.Table):
    """Both stations' keys. Gains are over the mean power that arrives from the other one."""

    snr_db: float = linksim.key(20.0, "Mean Es/N0 of the arriving signal in dB.", ge=-50, le=100)
    coupling_db: float = linksim.key(30.0, "Self-interference in dB before the canceller.", le=120)
    residual_db: float = linksim.key(
        -25.0, "Self-interference in dB that a least-squares canceller leaves.", ge=-60, le=20
    )
    canceller: linksim.BlockChoice = linksim.key(
        linksim.BlockChoice(model="least-squares"),
        "The self-interference canceller: its name, or a table with the name under model.",
    )
    transmitter: tuple[linksim.BlockChoice, ...] = linksim.key(
        (), "Impairments of the transmitter, in the order in which the signal passes them."
    )
    receiver: tuple[linksim.BlockChoice, ...] = linksim.key(
        (), "Impairments of the receiver, in the order in which the signal passes them."
    )


@linksim.link("two-way")
class TwoWay(linksim.Link):
    """Two OFDM stations that send to each other, at once or in turns."""

    class Settings(linksim.Scenario):
        station: Station = Station()

    schemes = {"fd": "Full duplex", "hd": "Half duplex"}
    baseline = "hd"
    labels = {
        "station.snr_db": "Es/N0 (dB)",
        "station.coupling_db": "Self-interference before cancelling (dB)",
        "station.residual_db": "Residual self-interference (dB)",
    }

    @property
    def time_share(self) -> float:
        return 1.0 if self.scheme == "fd" else 0.5

    def front_end(self, training: int) -> blocks.FullDuplex:
        """In half duplex a station never hears itself, but has the same hardware."""
        keys, full = self.scenario.station, self.scheme == "fd"
        symbols = self.scenario.waveform.subframe_symbols
        return blocks.FullDuplex(
            linksim.SubframeFormat(self.band, symbols=symbols, training=training),
            snr_db=keys.snr_db,
            coupling_db=keys.coupling_db if full else -np.inf,
            residual_db=keys.residual_db if full else None,
            canceller=keys.canceller if full else "none",
            transmitter=keys.transmitter,
            receiver=keys.receiver,
        )

    def wire(self) -> linksim.Graph:
        band, graph = self.band, linksim.Graph()
        qam = blocks.Qam(self.scenario.waveform.modulation)
        radio = self.front_end(self.front_end(1).training_symbols())
        bits, symbols, arriving, radiated, cleaned = {}, {}, {}, {}, {}
        for at in "ab":
            bits[at] = graph.add(f"bits_{at}", blocks.RandomBits(band, qam))
            symbols[at] = graph.add(f"mapper_{at}", qam, bits[at])
            sent = graph.add(f"modulator_{at}", blocks.Modulator(band), symbols[at])
            arriving[at] = graph.feedback(sent)
            radiated[at], cleaned[at] = graph.add(f"radio_{at}", radio, sent, arriving[at])
        for far, at in ("ba", "ab"):
            hop = self.channel(f"{far}_{at}")
            faded, channel = graph.add(f"channel_{far}_{at}", blocks.Fading(hop), radiated[far])
            graph.close(arriving[at], faded)
            received = graph.add(f"demodulator_{at}", blocks.Demodulator(band), cleaned[at])
            equaliser = blocks.Equaliser(snr_db=self.scenario.station.snr_db)
            equalised, _ = graph.add(f"equaliser_{at}", equaliser, received, channel)
            decided = graph.add(f"demapper_{at}", blocks.Demapper(qam), equalised)
            graph.add(f"sinr_{at}", blocks.SinrMeter(), equalised, symbols[far])
            graph.add(f"ber_{at}", blocks.BerMeter(), decided, bits[far])
        return graph

    def predict(self) -> linksim.Readings:
        """SINR = |h|² / (noise + residual), on each subcarrier of each station."""
        keys = self.scenario.station
        residual = 10 ** (keys.residual_db / 10) if self.scheme == "fd" else 0.0
        gains = [abs(self.channel(hop).response[:, :, 0, 0]) ** 2 for hop in ("b_a", "a_b")]
        sinr = np.stack(gains, axis=-1) / (10 ** (-keys.snr_db / 10) + residual)
        return linksim.Readings(sinr, bits_per_symbol=self.scenario.waveform.bits_per_symbol)

    def assumptions(self) -> list[linksim.Assumption]:
        found = list(super().assumptions())
        if self.scheme == "fd" and self.scenario.station.canceller.model != "least-squares":
            keys = {"station.canceller": "least-squares"}
            found.append(linksim.Assumption("another canceller", keys))
        return found
