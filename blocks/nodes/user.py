"""The users' receiver. Its antennas are the users, one each."""

from collections.abc import Sequence
from dataclasses import dataclass

from linksim.arrays import Array
from linksim.engine.block import Block
from linksim.engine.graph import Graph, Wire
from linksim.network.band import Band
from linksim.network.drop import Hop
from linksim.network.schedule import Frame

from ..channels.noise import Awgn
from ..modem.carrier import demodulator
from ..modem.equaliser import KnownGain
from ..modem.pilots import Gather, KnownDisturbance, PilotEstimator
from .chain import chain


@dataclass(frozen=True)
class FrontEnd:
    noise_power: float
    """Within the used band."""
    impairments: Sequence[Block]
    received_power: float | Array


def user_receiver(air: Wire, band: Band, front_end: FrontEnd) -> Graph:
    """From the air to a grid of received symbols."""
    graph = Graph()
    noise = Awgn(power=front_end.noise_power / band.occupancy)
    noisy = graph.add("noise", noise, graph.input(air))
    hardware = chain(front_end.impairments, noisy, front_end.received_power)
    samples = graph.add("receiver", hardware, noisy)
    return graph.output(graph.add("demodulator", demodulator(band), samples))


def ideal_knowledge(received: Wire, hop: Hop, band: Band) -> Graph:
    """Outputs: the gain and the disturbance on each subcarrier, as the receiver is told them."""
    graph = Graph()
    received = graph.input(received)
    gain = graph.add("gain", KnownGain(hop=hop, band=band), received)
    return graph.output(gain, graph.add("disturbance", KnownDisturbance(), received))


def pilot_knowledge(received: Wire, frame: Frame, band: Band, smooth: bool) -> Graph:
    """The same, estimated from pilots."""
    graph = Graph()
    frames = graph.add("frames", Gather(length=frame.length), graph.input(received))
    estimator = PilotEstimator(frame=frame, band=band, smooth=smooth)
    return graph.output(*graph.add("gain", estimator, frames))
