"""How a link's receiver learns its channel, and brings each stream to the meters."""

from dataclasses import dataclass
from typing import Literal

from linksim.blocks.modem.carrier import demodulator
from linksim.blocks.modem.csi import KnownInterferenceNoise, PerfectCsi, PerfectMimoCsi
from linksim.blocks.modem.dmrs import DmrsUserEstimator
from linksim.blocks.modem.equaliser import Combiner
from linksim.blocks.modem.estimation import ChannelEstimator, PilotEstimator
from linksim.blocks.modem.framing import Gather
from linksim.blocks.modem.synchronisation import SubframeDemodulator
from linksim.engine.graph import Graph, Wire
from linksim.links.data.hardware import KnownHardware
from linksim.network.band import Band
from linksim.network.schedule import SubframeFormat
from linksim.scenario.schema import Waveform

# A receiver that synchronises finds a signal that is up to so many symbols late.
SEARCHED_SYMBOLS = 2


@dataclass(frozen=True)
class Receiver:
    """The receiver of a `DataLink`, from its demodulator on.

    A link's property `receiver` returns one. `ReceiverKeys.as_receiver` makes it from keys.

    Examples:
        One that estimates its channel from pilots, 20 dB below a signal of unit power:

        >>> from linksim.links import Receiver
        >>> receiver = Receiver(noise_power=0.01, estimator="lmmse")
        >>> receiver.has_pilots, receiver.detector
        (True, None)
    """

    noise_power: float
    """At each antenna, within the used band."""
    estimator: Literal["ideal", "least-squares", "lmmse"] = "ideal"
    """It is told its channel and its hardware, or estimates them from pilots."""
    phase_correction: bool = True
    """An estimator tracks a common phase by further pilots."""
    detector: Literal["mmse", "zero-forcing"] | None = None
    """Combines its antennas. With None, antenna k is the user of stream k, and works alone."""
    only_noise: bool = False
    """Nothing else disturbs it, so its soft bits need no measurement of that."""
    synchronise: bool = False
    """An estimator finds timing, carrier frequency and sampling clock itself."""

    @property
    def has_pilots(self) -> bool:
        """Whether it goes by pilots."""
        return self.estimator != "ideal"

    @property
    def synchronises(self) -> bool:
        return self.synchronise and self.has_pilots

    def pilots(self, band: Band, waveform: Waveform) -> bool | Literal["type-1"]:
        """Those that it is sent."""
        if band.is_nr and (self.has_pilots or waveform.reference_signals == "type-1"):
            return "type-1"
        return self.has_pilots

    def subframe(self, band: Band, waveform: Waveform) -> SubframeFormat:
        """With its pilots, and the time for its search."""
        symbols, pilots = (
            min(waveform.subframe_symbols, waveform.symbols),
            self.pilots(band, waveform),
        )
        phase_pilots = pilots is True and self.phase_correction
        lag = SEARCHED_SYMBOLS * self.synchronises
        return SubframeFormat(band, symbols, pilots, phase_pilots, lag=lag)


@dataclass(frozen=True)
class Reception:
    """Each stream as received = gain · sent + interference and noise of the given power."""

    received: Wire
    gain: Wire
    interference_noise: Wire


def wire_demodulator(
    graph: Graph, name: str, receiver: Receiver, subframe: SubframeFormat, streams: int, air: Wire
) -> Wire:
    if not receiver.synchronises:
        return graph.add(f"{name}.demodulator", demodulator(subframe.band, lag=subframe.lag), air)
    alone = not receiver.detector
    block = SubframeDemodulator(
        subframe=subframe, streams=1 if alone else streams, each_alone=alone
    )
    return block.wired(graph, f"{name}.synchroniser", air)


def wire_receiver(
    graph: Graph,
    name: str,
    receiver: Receiver,
    subframe: SubframeFormat,
    streams: int,
    received: Wire,
    hardware: KnownHardware,
) -> Reception:
    noise = KnownInterferenceNoise(level=receiver.noise_power / subframe.subcarriers)
    if receiver.detector:
        if receiver.estimator == "ideal":
            antennas = received.signal.shape[0]
            told = PerfectMimoCsi(
                band=subframe.band,
                receivers=antennas,
                streams=streams,
                by_antenna=hardware.antennas,
            )
            known = (
                hardware.applied(graph, name, graph.add(f"{name}.gain", told)),
                graph.add(f"{name}.noise_level", noise, received),
            )
        else:
            estimator = ChannelEstimator(subframe, receiver.estimator, streams)
            known = graph.add(f"{name}.estimator", estimator, received)
        detector = Combiner(method=receiver.detector)
        received, gain = graph.add(f"{name}.detector", detector, received, *known)
        noise = KnownInterferenceNoise(level=1.0)
    elif receiver.has_pilots:
        subframes = graph.add(f"{name}.frames", Gather(length=subframe.length), received)
        kind = DmrsUserEstimator if subframe.is_type_1 else PilotEstimator
        each_alone = kind(subframe=subframe, smooth=receiver.estimator == "lmmse")
        return Reception(received, *graph.add(f"{name}.gain", each_alone, subframes))
    else:
        own = PerfectCsi(band=subframe.band, by_antenna=hardware.antennas)
        gain = hardware.applied(graph, name, graph.add(f"{name}.gain", own, received))
    return Reception(received, gain, graph.add(f"{name}.disturbance", noise, received))
