"""The modulator and the demodulator that suit a band: OFDM, or pulses on a single carrier."""

from linksim.engine.block import Block, parameter
from linksim.engine.graph import Composite, Graph, Wire
from linksim.network.band import Band

from .ofdm import OfdmDemodulator, OfdmModulator
from .pulses import MatchedFilter, PulseShaper


def modulator(band: Band, scale: float = 1.0) -> Block:
    """Unless it is scaled, the samples have the power of all subcarriers together."""
    if band.is_ofdm:
        return OfdmModulator(band=band, scale=scale)
    return PulseShaper(oversampling=band.oversampling, roll_off=band.roll_off)


def demodulator(band: Band, scale: float = 1.0, lag: int = 0) -> Block:
    if band.is_ofdm:
        return OfdmDemodulator(band=band, scale=scale, lag=lag)
    return MatchedFilter(oversampling=band.oversampling, roll_off=band.roll_off)


class Modulator(Composite, kw_only=False):
    """Turns symbols into samples: OFDM, or pulses on a single carrier, as the band says.

        x[t] = Σ_n X_n · e^(j2πnt / N) / √subcarriers

    That is an OFDM symbol of N ticks, which is sent behind its cyclic prefix. A single carrier
    gives root-raised-cosine pulses if it is oversampled, and else the bare symbols. Symbols of unit
    energy give unit power on each antenna.

    Ports:
        - In: symbols (stream, subcarrier).
        - Out: samples (antenna), with one antenna for each stream.

    Examples:
        The prefix repeats the symbol's last 16 samples, and the symbol has unit power:

        >>> from linksim import Band, Graph, Simulation, blocks
        >>> band, graph = Band(64, 48, 16), Graph()
        >>> symbols = graph.add("symbols", blocks.RandomSymbols(band, "qpsk"))
        >>> samples = graph.add("x", blocks.Modulator(band), symbols)
        >>> simulation = Simulation(graph, probes=["x"])
        >>> simulation.run(band.symbol_ticks)
        >>> x = simulation.probes["x"].values.ravel()
        >>> print(len(x), abs(x[:16] - x[64:]).max() < 1e-9, (abs(x[16:]) ** 2).mean().round(6))
        80 True 1.0
    """

    band: Band = parameter(..., "The band, which sets the waveform and the simulation's clock.")

    def wire(self, graph: Graph, name: str, symbols: Wire) -> Wire:
        return graph.add(name, modulator(self.band, self.band.subcarriers**-0.5), symbols)


class Demodulator(Composite, kw_only=False):
    """Turns samples into symbols: the inverse of `Modulator`, with ideal synchronisation.

        Y_n = √subcarriers · Σ_t y[t] · e^(−j2πnt / N) / N

    For OFDM that sum is over the N ticks behind the cyclic prefix. Pulses pass a matched filter,
    and return `band.lag_symbols` after they were sent, which the meters allow for. `Synchroniser`
    is the demodulator that finds the timing and the frequency itself.

    Ports:
        - In: samples (antenna).
        - Out: symbols (antenna, subcarrier).

    Examples:
        The symbols come back as they were sent:

        >>> from linksim import Band, Graph, Simulation, blocks
        >>> band, graph = Band(64, 48, 16), Graph()
        >>> sent = graph.add("sent", blocks.RandomSymbols(band, "qpsk"))
        >>> x = graph.add("x", blocks.Modulator(band), sent)
        >>> received = graph.add("received", blocks.Demodulator(band), x)
        >>> _ = graph.add("evm", blocks.EvmMeter(), received, sent)
        >>> simulation = Simulation(graph)
        >>> simulation.run(2 * band.symbol_ticks)
        >>> simulation["evm"].read().round(12).tolist()
        [[0.0]]
    """

    band: Band = parameter(..., "The band of the modulator.")
    lag: int = parameter(
        0,
        "The signal's delay, in units of `band.symbol_ticks`. It matters on an NR band, whose "
        "longer prefixes come later behind a delay.",
        ge=0,
    )

    def wire(self, graph: Graph, name: str, samples: Wire) -> Wire:
        return graph.add(
            name, demodulator(self.band, self.band.subcarriers**0.5, self.lag), samples
        )
