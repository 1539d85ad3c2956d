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
    """symbols → samples, with one antenna for each stream. Unit symbols give unit power.

    An OFDM band gives x[t] = Σ_n X_n e^(j2πnt/N) / √subcarriers, with its cyclic prefix. A single
    carrier gives root-raised-cosine pulses if it is oversampled, and else the bare symbols.

    >>> from linksim import Band, Graph, Simulation, blocks
    >>> band, graph = Band(64, 48, 0), Graph()
    >>> x = graph.add("x", Modulator(band), graph.add("s", blocks.RandomSymbols(band, "qpsk")))
    >>> _ = graph.add("power", blocks.PowerMeter(), x)
    >>> simulation = Simulation(graph)
    >>> simulation.run(band.symbol_ticks)
    >>> simulation["power"].read().round(6).tolist()
    [1.0]
    """

    band: Band

    def wire(self, graph: Graph, name: str, symbols: Wire) -> Wire:
        return graph.add(name, modulator(self.band, self.band.subcarriers**-0.5), symbols)


class Demodulator(Composite, kw_only=False):
    """samples → symbols by (antenna, subcarrier): the inverse of `Modulator`.

    Pulses pass a matched filter, and return `band.lag_symbols` after they were sent. The meters
    allow for that. An NR band's longer prefixes come later behind a delay, so give that as `lag`.
    """

    band: Band
    lag: int = parameter(0, "the signal's delay, in units of band.symbol_ticks", ge=0)

    def wire(self, graph: Graph, name: str, samples: Wire) -> Wire:
        return graph.add(
            name, demodulator(self.band, self.band.subcarriers**0.5, self.lag), samples
        )
