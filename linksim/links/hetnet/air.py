"""The cell's graph between the pico modulator and the users' demodulator."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Array
from linksim.blocks import Add, Awgn, Chain, Delay
from linksim.blocks.channels.tapped_delay import TappedDelayLine
from linksim.engine.graph import Graph, Wire
from linksim.links.hetnet.keys import CellSettings
from linksim.links.hetnet.macro import wire_macro
from linksim.links.hetnet.macro_blocks import MacroBlocks
from linksim.links.hetnet.pico import FullDuplexStation, transmitter_of, wire_half_duplex
from linksim.network.design import Design
from linksim.network.drop import Drop


@dataclass(frozen=True)
class Air:
    scenario: CellSettings
    drop: Drop
    designs: Sequence[Design]
    station: FullDuplexStation | None
    off: frozenset[str]
    alignment_ticks: int
    macro_blocks: MacroBlocks | None

    def wire(self, graph: Graph, own: Wire, at_users: Callable[[Graph, Wire], Wire]) -> Wire:
        scenario, radio = self.scenario, self.drop.radio
        macro = wire_macro(graph, scenario.macro, radio, self.macro_blocks)
        if self.station:
            heard = graph.add(
                "pico.heard", self._noise("pico_noise"), self._through(graph, "mbs_pbs", macro)
            )
            radiated, sent = self.station.wire(graph, own, heard)
        else:
            radiated, sent = wire_half_duplex(
                graph, own, transmitter_of(scenario.pico, radio, self.off)
            )
        wanted = self._through(
            graph, "pbs_pue", sent if "radiated_distortion" in self.off else radiated
        )
        interference = self._through(graph, "mbs_pue", macro)
        if self.alignment_ticks:
            interference = graph.add("alignment", Delay(self.alignment_ticks), interference)
        air = at_users(graph, graph.add("pue.antenna", Add(), wanted, interference))
        noisy = graph.add("pue.noise", self._noise("user_noise"), air)
        return graph.add("pue.receiver", Chain(scenario.pue.receiver, self._user_power), noisy)

    def _through(self, graph: Graph, name: str, signal: Wire) -> Wire:
        hop, spacing = self.drop.hops[name], self.drop.radio.band.ticks_per_sample
        channel = TappedDelayLine(taps=hop.taps, spacing=spacing, motion=hop.motion)
        return graph.add(name, channel, signal)

    def _noise(self, switch: str) -> Awgn:
        radio = self.drop.radio
        return Awgn(power=0.0 if switch in self.off else radio.noise_power / radio.band.occupancy)

    @property
    def _user_power(self) -> float | Array:
        """What a user's gain control settles to: both stations as they arrive, and the noise."""
        if not self.scenario.pue.receiver:
            return 1.0
        drop = self.drop
        signals = [
            drop.received_power("pbs_pue", design.data)
            + drop.received_power("mbs_pue", design.macro)
            for design in self.designs
        ]
        return np.max(signals, axis=0) + drop.radio.noise_power / drop.radio.band.occupancy
