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
    """A multipath fading channel from any channel model, with its true frequency response.

        y_r[t] = Σ_a Σ_l h_r,a,l[t] · x_a[t − l]

    `Fading("eva", band)` draws the taps h anew for each drop, with a mean power gain of 1 from any
    transmit antenna a to any receive antenna r. They are constant without a speed or a Doppler
    shift. In a link, `Fading(self.channel("name"))` takes the scenario's channel, which the formula
    sees too.

    Ports:
        - In: samples (transmit antenna).
        - Out: the faded samples (receive antenna).
        - Out: the true channel (receive antenna, stream, subcarrier) of each symbol, which gives an
          `Equaliser` perfect CSI. Its wire is named `<name>.true`.

    Examples:
        In Rayleigh fading, a subcarrier is over 10 dB down with a chance of 1 − e^−0.1 ≈ 0.1:

        >>> from linksim import Band, Graph, Simulation, blocks
        >>> band, graph = Band(512, 300, 36), Graph()
        >>> x = graph.add("x", blocks.Playback([1]))
        >>> y, channel = graph.add("air", blocks.Fading("eva", band, receivers=2), x)
        >>> y.signal.shape, channel.signal.shape
        ((2,), (2, 1, 300))
        >>> simulation = Simulation(graph, probes=["air.true"], drops=range(500))
        >>> simulation.run(band.symbol_ticks)
        >>> gain = abs(simulation.probes["air.true"].values) ** 2
        >>> print(f"{gain.mean():.1f} {(gain < 0.1).mean():.1f}")
        1.0 0.1
    """

    model: str | Hop = parameter(
        ..., "The name of a channel model, or a link's `Hop`, which takes no other parameter."
    )
    band: Band | None = parameter(
        None, "The band on whose samples the taps lie. A named model needs it."
    )
    receivers: int = parameter(
        1, "The number of receive antennas. The input sets that of the transmit antennas.", ge=1
    )
    speed_kmh: float = parameter(0.0, "The receiver's speed, in km/h.", ge=0)
    carrier_ghz: float = parameter(
        2.0, "The carrier frequency, in GHz, which turns the speed into a Doppler shift.", gt=0
    )
    delay_spread_ns: float = parameter(
        100.0, "The rms delay spread of `tdl-a` to `tdl-e` and `cdl-a` to `cdl-e`, in ns.", ge=0
    )
    fractional_delays: bool = parameter(
        False, "Whether a path between two samples is interpolated, and not rounded to one."
    )
    doppler_hz: float = parameter(
        0.0, "The largest Doppler shift, in Hz, in place of `speed_kmh`.", ge=0
    )
    correlation: CorrelationLevel = parameter(
        "low", "The level of correlation between antennas, as for the uplink of 3GPP TS 38.104."
    )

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
