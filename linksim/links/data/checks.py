"""Keys of a link that carries data, which contradict each other."""

import math
from collections.abc import Iterator
from typing import Any

from linksim.blocks.coding.harq_processes import COUNTED_SUBFRAMES
from linksim.links.data.keys import Coding, DataSettings
from linksim.links.data.receiver_keys import receiver_faults
from linksim.links.data.timing import slip_faults
from linksim.network.adaptation import payload_bits
from linksim.network.ldpc_rates import HIGHEST_RATE
from linksim.network.schedule import SubframeFormat

# One drop's largest array, in complex numbers: half a gigabyte.
MOST_VALUES = 2**25


def data_faults(link: Any) -> Iterator[str]:
    scenario, receiver, band = link.scenario, link.receiver, link.band
    yield from coding_faults(scenario)
    yield from size_faults(link.values_per_drop())
    yield from receiver_faults(link)
    has_pilots = bool(receiver.pilots(band, scenario.waveform))
    yield from subframe_faults(scenario, has_pilots, scenario.channels.moves)
    yield from block_faults(scenario, receiver.subframe(band, scenario.waveform))
    yield from slip_faults(link)
    if "waveform" in scenario.sources:
        yield from harq_faults(scenario)


def subframe_faults(scenario: DataSettings, has_pilots: bool, moves: bool) -> Iterator[str]:
    w = scenario.waveform
    body = min(w.subframe_symbols, w.symbols)
    if has_pilots and body < 3:
        yield "an estimator needs waveform.subframe_symbols of at least 3, as two are pilots"
    if (scenario.coding.code != "none" or has_pilots) and w.symbols % body:
        yield (
            f"with a code or pilots, waveform.symbols = {w.symbols} must be a multiple of "
            f"waveform.subframe_symbols = {body}"
        )
    if moves and body < 4:
        key = scenario.channels.motion_key
        yield f"{key} needs subframes of 4 symbols or more, to measure a SINR in each"


def coding_faults(scenario: DataSettings) -> Iterator[str]:
    coding, w = scenario.coding, scenario.waveform
    if coding.code == "none" and (coding.cqi or coding.code_rate):
        yield 'coding.cqi and coding.code_rate need a code: set coding.code = "turbo"'
    if coding.cqi and coding.code_rate:
        yield "coding.code_rate stands in place of coding.cqi: give only one of them"
    if coding.mcs is not None and coding.code != "ldpc":
        yield 'coding.mcs is for NR: set coding.code = "ldpc"'
    if coding.mcs is not None and (coding.cqi or coding.code_rate):
        yield "coding.mcs stands in place of coding.cqi and coding.code_rate: give only one of them"
    if coding.level > len(coding.rates):
        yield (
            f"coding.mcs = {coding.mcs} has no code rate in coding.mcs_table = {coding.mcs_table}, "
            f"which ends at {len(coding.rates) - 1}"
        )
        return
    if coding.code == "ldpc" and (coding.code_rate or 0) > HIGHEST_RATE:
        yield f"coding.code_rate = {coding.code_rate:g}: LDPC is made for {HIGHEST_RATE} at most"
    if coding.code_rate and w.modulation == "gaussian":
        yield "coding.code_rate needs a QAM waveform.modulation"
    elements = min(w.subframe_symbols, w.symbols) * (w.subcarriers if w.fft_size > 1 else 1)
    by_cqi = coding.code != "none" and not coding.code_rate
    if by_cqi and not payload_bits(coding.level or 7, elements, coding.rates):
        yield _too_small(coding, elements)
    if coding.code == "convolutional" and coding.transmissions > 1:
        yield 'coding.transmissions needs redundancy versions: set coding.code = "turbo" or "ldpc"'
    if coding.follow and coding.code != "none" and not coding.adapts:
        yield "coding.follow is link adaptation: take out coding.cqi, mcs or code_rate"
    if coding.code == "convolutional" and coding.adapts:
        yield "link adaptation is made for the turbo code: give coding.cqi or coding.code_rate"


def block_faults(scenario: DataSettings, subframe: SubframeFormat) -> Iterator[str]:
    """Of an LDPC block in what the pilots leave."""
    coding = scenario.coding
    if coding.code == "ldpc" and coding.level:
        elements = int(subframe.data_mask.sum())
        if not payload_bits(coding.level, elements, coding.rates):
            yield _too_small(coding, elements)


def _too_small(coding: Coding, elements: int) -> str:
    return (
        f"a subframe of {elements} resource elements is too small for a transport block: raise "
        f"coding.{'cqi' if coding.mcs is None else 'mcs'}, waveform.subcarriers or "
        "resource_blocks, or waveform.subframe_symbols and waveform.symbols"
    )


def harq_faults(scenario: DataSettings, share: float = 1.0) -> Iterator[str]:
    """For a design with that share of the subframes."""
    coding, w = scenario.coding, scenario.waveform
    if not coding.uses_acknowledgements:
        return
    waits = max(coding.harq_subframes, coding.round_trip_subframes)
    needed = math.ceil((waits + COUNTED_SUBFRAMES) / share) * w.subframe_symbols
    if w.symbols < needed:
        key = f"transmissions = {coding.transmissions}" if coding.transmissions > 1 else "follow"
        yield (
            f"coding.{key} at coding.round_trip_subframes = {coding.round_trip_subframes} needs "
            f"{waits} subframes for the acknowledgements and {COUNTED_SUBFRAMES} to measure: "
            f"raise waveform.symbols from {w.symbols} to {needed} or more"
        )
    if coding.follow and w.subframe_symbols < 4:
        yield "coding.follow needs waveform.subframe_symbols of 4 or more, for a SINR from each"


def size_faults(values_per_drop: int) -> Iterator[str]:
    if values_per_drop > MOST_VALUES:
        yield (
            f"one drop would need arrays of {values_per_drop:,} numbers, past the limit of "
            f"{MOST_VALUES:,}: lower the antennas, waveform.fft_size or waveform.subframe_symbols"
        )
