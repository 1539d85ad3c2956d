"""The gain at which the macro signal reaches each user, as a decoder is told it.

It follows the signal's own way: both paths, the moving channels, and what is linear in each chain.
"""

from typing import Any

import numpy as np

from linksim.arrays import Array
from linksim.blocks.impairments.known_response import AtAntennas, OverAntennas
from linksim.blocks.modem.csi import PerfectMimoCsi
from linksim.blocks.modem.symbols import GridSource
from linksim.engine.block import Block, state
from linksim.engine.graph import Graph, Wire
from linksim.engine.signals import Kind, Shape
from linksim.engine.simulation import Simulation
from linksim.links.data.hardware import impairments_of, wire_response
from linksim.network.design import Design

_HOPS = ("mbs_pue", "mbs_pbs", "pbs_pue")


class Told(GridSource):
    """→ its `gains` (drop, ..., subcarrier), in every symbol."""

    shape: tuple[int, ...]
    gains: Array = state()

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [(*self.shape, self.band.subcarriers)]

    def process(self, items: int) -> Array:
        return np.broadcast_to(self.gains[:, None], (len(self.gains), items, *self.gains.shape[1:]))


class AddGains(Block):
    inputs = {"first": Kind.GRID, "second": Kind.GRID}
    outputs = {"sum": Kind.GRID}

    def process(self, first: Array, second: Array) -> Array:
        return first + second


def wire_macro_gain(graph: Graph, link: Any) -> tuple[Wire, Wire]:
    """That gain (user, subcarrier), and the channel from the pico station's antennas."""
    band, pico, late = link.band, link.scenario.pico, link.alignment_ticks

    def add(name: str, block: Block, *inputs: Wire) -> Wire:
        return graph.add(f"told.{name}", block, *inputs)

    def hop(name: str) -> Wire:
        receivers, antennas = link.drop.hops[name].taps.shape[1:3]
        return add(name, PerfectMimoCsi(band=band, receivers=receivers, streams=antennas))

    def through(chain: str, gain: Wire, ticks: int) -> Wire:
        unheard = chain == "pico.transmitter" and "radiated_distortion" in link.off
        if unheard or not impairments_of(graph, chain):
            return gain
        return add(chain, AtAntennas(), gain, wire_response(graph, chain, ticks, link.subframe))

    beam = add("beam", Told(band=band, shape=(link.scenario.macro.antennas,)))
    beam = through("macro.transmitter", beam, late)
    gain, channel = add("direct", OverAntennas(), hop("mbs_pue"), beam), hop("pbs_pue")
    if link.full_duplex:
        heard = through("pico.receiver", add("heard", OverAntennas(), hop("mbs_pbs"), beam), late)
        response = add("forwarding", Told(band=band, shape=(pico.tx_antennas, pico.rx_antennas)))
        sent = through("pico.transmitter", add("sent", OverAntennas(), response, heard), 0)
        gain = add("both", AddGains(), gain, add("forwarded", OverAntennas(), channel, sent))
    return through("pue.receiver", gain, 0), channel


def tell_macro_gain(simulation: Simulation, link: Any, design: Design) -> None:
    radio, wired = link.radio, {node.name for node in simulation.graph.nodes}
    simulation["told.beam"].gains = design.macro[..., 0].swapaxes(1, 2) * ("macro" not in link.off)
    for name in (name for name in _HOPS if f"told.{name}" in wired):
        simulation[f"told.{name}"].load(link.drop.hops[name])
    if link.full_duplex:
        none = np.zeros((len(design.data), *simulation["told.forwarding"].shape, 1))
        delay = radio.delay_samples + link.scenario.pico.extra_delay_samples
        taps = none if design.forwarding is None else design.forwarding
        response = np.exp(-1j * radio.phase) * link.band.response(taps, delay)
        simulation["told.forwarding"].gains = np.moveaxis(response, 1, -1)
