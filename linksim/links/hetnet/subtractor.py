"""The users' successive cancellation of the macro signal."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from linksim.arrays import Array
from linksim.blocks.modem.framing import Gather
from linksim.blocks.modem.symbols import Lag
from linksim.engine.block import Block, state
from linksim.engine.graph import Graph, Wire
from linksim.engine.signals import Kind, Shape
from linksim.engine.simulation import Simulation
from linksim.links.data.hardware import KnownHardware
from linksim.links.hetnet.macro_blocks import MacroBlocks, MacroDecoder
from linksim.links.hetnet.macro_gain import tell_macro_gain, wire_macro_gain
from linksim.network.design import Design


class Subtractor(Block):
    """Successive cancellation: takes the macro symbols, times known gains, out of a user's signal.

    Their decoding is ideal: it is handed the symbols that the macro station sent.
    """

    inputs = {"received": Kind.GRID, "macro": Kind.GRID}
    outputs = {"cleaned": Kind.GRID}
    gains: Array | None = state()
    """(drop, subcarrier, user, macro stream)."""

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [inputs[0]]

    def process(self, received: Array, macro: Array) -> Array:
        if self.gains is None:
            return received
        return received - np.einsum("dnkm,dsmn->dskn", self.gains, macro)


class SubtractorBehindHardware(Subtractor):
    """The same for users who know what their own receivers do to the macro signal."""

    inputs = {**Subtractor.inputs, "hardware": Kind.GRID}

    def process(self, received: Array, decoded: Array, hardware: Array) -> Array:  # type: ignore[override]
        return received + hardware * super().process(np.zeros_like(received), decoded)


class IdealDecoder(Block):
    """The `decoders` are handed the macro symbols, and subtract them at their told gain."""

    inputs = {"received": Kind.GRID, "macro": Kind.GRID, "macro_gain": Kind.GRID}
    outputs = {"cleaned": Kind.GRID}
    decoders: Array = state()

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [inputs[0]]

    def process(self, received: Array, macro: Array, gain: Array) -> Array:
        return received - self.decoders[:, None, :, None] * gain * macro


@dataclass(frozen=True)
class Cancellation:
    """What a cell's designs ask of its users: nothing, given gains, or decoding."""

    link: Any

    @property
    def has_gains(self) -> bool:
        return any(design.subtracted is not None for design in self.link.designs)

    @property
    def has_decoders(self) -> bool:
        return any(design.decoders is not None for design in self.link.designs)

    @property
    def macro_blocks(self) -> MacroBlocks | None:
        """The macro station's source, where its signal is really decoded."""
        link = self.link
        if not (link.is_coded and self.has_decoders):
            return None
        return MacroBlocks(code=link.radio.macro_code, subframe=link.subframe)

    @property
    def feasible(self) -> Array | None:
        """(drop,): where the first such design has a user subtract. No meter checks that claim."""
        for design in self.link.designs:
            if (
                plan := design.subtracted if design.decoders is None else design.decoders
            ) is not None:
                return np.asarray(plan.reshape(len(plan), -1).any(axis=1))
        return None

    def wire(self, graph: Graph, received: Wire, hardware: KnownHardware) -> Wire:
        link = self.link
        if blocks := self.macro_blocks:
            wires = (received, *wire_macro_gain(graph, link))
            gather = Gather(length=link.subframe.length)
            gathered = [graph.add(f"{wire.name}.subframes", gather, wire) for wire in wires]
            noise = link.radio.noise_power / link.band.subcarriers
            decoder = MacroDecoder(code=blocks.code, subframe=link.subframe, noise=noise)
            return graph.add("pue.subtractor", decoder, *gathered)[0]
        if not (self.has_gains or self.has_decoders):
            return received
        lag = Lag(symbols=link.alignment_ticks + link.band.lag_symbols)
        decoded = graph.add("pue.decoded", lag, graph.wire("macro.symbols"))
        if self.has_decoders:
            gain, _ = wire_macro_gain(graph, link)
            return graph.add("pue.subtractor", IdealDecoder(), received, decoded, gain)
        if hardware.receiving:
            wires = (received, decoded, hardware.receiving)
            return graph.add("pue.subtractor", SubtractorBehindHardware(), *wires)
        return graph.add("pue.subtractor", Subtractor(), received, decoded)

    def missed(self, graph: Graph) -> Wire | None:
        if not self.macro_blocks:
            return None
        return next(node for node in graph.nodes if node.name == "pue.subtractor").outputs[1]

    def load(self, simulation: Simulation, design: Design) -> None:
        if self.has_decoders:
            tell_macro_gain(simulation, self.link, design)
            block, nobody = simulation["pue.subtractor"], np.zeros(design.active.shape[::2], bool)
            block.decoders = nobody if design.decoders is None else design.decoders
            if self.macro_blocks:
                block.data = design.data
        elif self.has_gains:
            simulation["pue.subtractor"].gains = (
                None if "macro" in self.link.off else design.subtracted
            )
