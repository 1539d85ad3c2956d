"""Fading from any channel model, as one block."""

from typing import Any

from linksim.arrays import Array
from linksim.engine.block import Setup, parameter, state
from linksim.engine.graph import Composite, Graph, Wire
from linksim.engine.random import Stream
from linksim.engine.signals import Shape
from linksim.errors import InputError
from linksim.network.antennas import CorrelationLevel, end_correlations
from linksim.network.band import Band
from linksim.network.fading import PathRequest, Sampling, doppler_hz, draw_hop
from linksim.network.hop import Hop, Motion
from linksim.network.profiles import warn_if_flattened
from linksim.registry import canonical, lookup

from ..modem.csi import PerfectMimoCsi
from .tapped_delay import TappedDelayLine


class Fading(Composite, kw_only=False):
    """samples → faded samples, and the true channel (antenna, stream, subcarrier) of each symbol.

    `Fading("eva", band)` draws that channel model anew for each drop, with a mean power gain of 1
    between any two antennas. In a link, `Fading(self.channel("name"))` takes the scenario's
    channel, which the formula sees too.

    >>> from linksim import Band, Graph, Simulation, blocks
    >>> band, graph = Band(512, 300, 36), Graph()
    >>> x = graph.add("x", blocks.Playback([1.0]))
    >>> y, channel = graph.add("air", Fading("etu", band, receivers=2), x)
    >>> y.signal.shape, channel.signal.shape
    ((2,), (2, 1, 300))
    """

    model: str | Hop
    band: Band | None = None
    receivers: int = parameter(1, "antennas; the input has the transmitting ones", ge=1)
    speed_kmh: float = parameter(0.0, "of the receiver", ge=0)
    carrier_ghz: float = parameter(2.0, "sets the Doppler shifts", gt=0)
    delay_spread_ns: float = parameter(100.0, "rms, for tdl-a to tdl-e and cdl-a to cdl-e", ge=0)
    fractional_delays: bool = parameter(False, "interpolates paths between samples")
    doppler_hz: float = parameter(0.0, "in place of speed_kmh: the largest Doppler shift", ge=0)
    correlation: CorrelationLevel = parameter("low", "between antennas, of TS 38.104's uplink")

    def __init__(self, *values: Any, **parameters: Any) -> None:
        super().__init__(*values, **parameters)
        if isinstance(self.model, Hop):
            if len(values) + len(parameters) > 1:
                raise InputError("Fading takes a link's channel alone: the scenario sets the rest")
            self.__dict__.update(band=self.model.band, receivers=self.model.taps.shape[1])
        elif self.band is None:
            raise InputError(f"Fading needs a band, as in Fading({self.model!r}, band)")
        elif self.speed_kmh and self.doppler_hz:
            raise InputError("doppler_hz stands in place of speed_kmh: give Fading only one")
        else:
            lookup("channel model", self.model)
            warn_if_flattened(canonical(self.model), self.band)

    def wire(self, graph: Graph, name: str, samples: Wire) -> tuple[Wire, Wire]:
        band, senders = self.band, samples.signal.shape[0]
        assert band is not None
        if isinstance(self.model, Hop) and self.model.taps.shape[2] != senders:
            wanted = self.model.taps.shape[2]
            raise InputError(f"{name} has {wanted} transmit antennas, but was given {senders}")

        def draw(random: Stream) -> Hop:
            if isinstance(self.model, Hop):
                return self.model
            spread_s, stream = self.delay_spread_ns * 1e-9, random.named(f"channel.{name}.0")
            correlation = end_correlations(self.correlation)
            request = PathRequest(stream, self.receivers, senders, spread_s, correlation)
            shift_hz = self.doppler_hz or doppler_hz(self.speed_kmh, self.carrier_ghz)
            sampling = Sampling(band, self.fractional_delays, shift_hz)
            return draw_hop(lookup("channel model", self.model), request, sampling)

        line = _FadingChannel(draw=draw, receivers=self.receivers, spacing=band.ticks_per_sample)
        truth = _TrueChannel(draw=draw, band=band, receivers=self.receivers, streams=senders)
        return graph.add(name, line, samples), graph.add(f"{name}.true", truth)


class _FadingChannel(TappedDelayLine):
    draw: Any
    receivers: int
    taps: Array = state()
    motion: Motion | None = state()

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [(self.receivers,)]

    def start(self, setup: Setup) -> None:
        hop = self.draw(setup.random)
        if len(hop.taps) != setup.drops:
            raise InputError(f"its channel has {len(hop.taps)} drops, and the run {setup.drops}")
        self.taps, self.motion = hop.taps, hop.motion
        super().start(setup)


class _TrueChannel(PerfectMimoCsi):
    _is_optional = True
    draw: Any

    def start(self, setup: Setup) -> None:
        self.load(self.draw(setup.random))
