"""The chains of impairments on a signal's way, as its ideal receiver knows them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from linksim.arrays import Array, power
from linksim.blocks import Chain, Delay, Modulator, RandomSymbols
from linksim.blocks.impairments.chain import slips
from linksim.blocks.impairments.known_response import AtAntennas, ChainResponse, OverAntennas
from linksim.blocks.impairments.response import delay_between, grid_of, smooth_response
from linksim.blocks.modem.symbol_clock import SymbolCutter
from linksim.engine.graph import Graph, Wire
from linksim.engine.simulation import Simulation
from linksim.errors import warn
from linksim.network.schedule import SubframeFormat

_SOUNDING_SYMBOLS = 14
_CARRIER_SYMBOLS = 256


def impairments_of(graph: Graph, name: str) -> Sequence[Any]:
    """Empty if the graph has no chain of that name."""
    chain = graph.composites.get(name)
    return chain.impairments if isinstance(chain, Chain) else ()


@dataclass(frozen=True)
class KnownHardware:
    """Gains (antenna, subcarrier) before the channel and behind it, where there are chains."""

    sending: Wire | None = None
    receiving: Wire | None = None

    @classmethod
    def wired(
        cls, graph: Graph, chains: Mapping[str, int], destination: str, subframe: SubframeFormat
    ) -> "KnownHardware":
        found: dict[bool, Wire] = {}
        for name in (name for name in chains if impairments_of(graph, name)):
            gain = wire_response(graph, name, chains[name], subframe)
            receives = name.startswith(f"{destination}.")
            if receives in found:
                gain = graph.add(f"known.{name}.together", AtAntennas(), found[receives], gain)
            found[receives] = gain
        return cls(found.get(False), found.get(True))

    @property
    def antennas(self) -> int:
        return self.sending.signal.shape[0] if self.sending else 0

    def applied(self, graph: Graph, name: str, gain: Wire) -> Wire:
        if self.sending:
            gain = graph.add(f"{name}.sent_through", OverAntennas(), gain, self.sending)
        if self.receiving:
            gain = graph.add(f"{name}.received_through", AtAntennas(), gain, self.receiving)
        return gain


def wire_response(graph: Graph, name: str, ticks: int, subframe: SubframeFormat) -> Wire:
    """A chain's gains (antenna, subcarrier), as they act on what is received `ticks` later."""
    if any(node.name == f"known.{name}" for node in graph.nodes):
        return graph.wire(f"known.{name}")
    impairments, band = impairments_of(graph, name), subframe.band
    ends = [graph.wire(f"{name}.{end}") for end in ("to_unit_power", len(impairments))]
    # A pulse peaks halfway between the modulator and the demodulator.
    if ticks := ticks + band.lag_symbols // 2 * band.symbol_ticks:
        ends = [graph.add(f"known.{wire.name}", Delay(ticks), wire) for wire in ends]
    block = ChainResponse(subframe=subframe, slips=slips(impairments) and band.is_ofdm)
    return graph.add(f"known.{name}", block, *ends)


def tell_responses(link: Any, simulation: Simulation) -> None:
    for node in simulation.graph.nodes:
        if isinstance(node.block, ChainResponse):
            name, antennas = node.name.removeprefix("known."), node.outputs[0].signal.shape[0]
            impairments = impairments_of(simulation.graph, name)
            simulation[node.name].response = sounded(link, name, impairments, antennas)


def sounded(link: Any, name: str, impairments: Sequence[Any], antennas: int) -> Array:
    """A chain's response (drop, 1, antenna, subcarrier), from symbols at its operating power.

    It runs under its own name, so whatever it draws for each drop and antenna is as in the link.
    A batch's schemes and designs share it.
    """
    asked = (name, antennas, link.scenario.seed, link.band, link.off, *map(id, impairments))
    kept = link.batch.kept.setdefault("soundings", {})
    if asked not in kept:
        # Keeping the impairments keeps their ids from being used again.
        kept[asked] = _sound(link, name, impairments, antennas), tuple(impairments)
    return kept[asked][0]


def _sound(link: Any, name: str, impairments: Sequence[Any], antennas: int) -> Array:
    band, graph = link.band, Graph()
    symbols = graph.add(f"{name}.sounding", RandomSymbols(band, "qpsk", antennas))
    sent = graph.add("modulator", Modulator(band), symbols)
    wires = [sent.name, graph.add(name, Chain(impairments), sent).name]
    simulation = link.simulation(link.without_switched_off(graph), probes=wires)
    simulation.run(band.pace.start(1 + _SOUNDING_SYMBOLS if band.is_ofdm else _CARRIER_SYMBOLS))
    x, y = (simulation.probes[wire].values for wire in wires)
    simulation.close()
    if band.is_ofdm:
        x, y = (grid_of(SymbolCutter(band)(samples), band)[:, 1:] for samples in (x, y))
        return smooth_response(x, y, band, slips(impairments))
    if (ticks := np.median(delay_between(x, y))) > band.symbol_ticks / 4:
        warn(
            f"{name} delays the signal by {ticks:.0f} ticks. On a single carrier the receiver "
            "is not aligned to that, and takes it for interference: OFDM's prefix would cover it"
        )
    first = slice((band.lag_symbols // 2 + _SOUNDING_SYMBOLS) * band.symbol_ticks)
    gain = (y * x.conj())[:, first].sum(axis=1) / power(x[:, first]).sum(axis=1)
    return gain[:, None, :, None]
