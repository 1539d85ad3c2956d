"""The macro station."""

from linksim.blocks import Chain, RandomSymbols
from linksim.blocks.modem.carrier import modulator
from linksim.blocks.modem.framing import Scatter
from linksim.blocks.modem.symbols import Precoder
from linksim.engine.graph import Graph, Wire
from linksim.links.hetnet.keys import Macro
from linksim.links.hetnet.macro_blocks import MacroBlocks
from linksim.network.radio import Radio


def wire_macro(graph: Graph, keys: Macro, radio: Radio, blocks: MacroBlocks | None) -> Wire:
    """Returns the radiated samples. The symbols s_M are on the wire `macro.symbols`."""
    if blocks:
        subframes = graph.add("macro.blocks", blocks)
        symbols = graph.add("macro.symbols", Scatter(length=blocks.subframe.length), subframes)
    else:
        symbols = graph.add("macro.symbols", RandomSymbols(radio.band, keys.modulation, keys.users))
    spread = graph.add("macro.precoder", Precoder(antennas=keys.antennas), symbols)
    samples = graph.add("macro.modulator", modulator(radio.band), spread)
    hardware = Chain(keys.transmitter, radio.macro_power / keys.antennas)
    return graph.add("macro.transmitter", hardware, samples)
