"""What other settings put out of play on any link that carries data, and what no formula has."""

import math
from collections.abc import Iterator
from typing import Any

from linksim.links.data.receiver_keys import idle_receiver_keys
from linksim.scenario.table import keys_of

ONLY_FORMULA = "on the formula's SINR, and no waveform is among the sources"
AT_REST = "without channels.speed_kmh"

# Interference between subcarriers, over the signal, from which it shows at ordinary SNRs.
_NOTABLE_INTERFERENCE = 1e-4


def idle_data_keys(link: Any) -> Iterator[tuple[str, str]]:
    scenario = link.scenario
    coding = scenario.coding
    yield from idle_receiver_keys(link)
    decoder = (coding.decoder_iterations[0], "coding.early_stop")
    if coding.code != "ldpc":
        yield from (
            (f"coding.{key}", "without the LDPC code") for key in ("ldpc_iterations", "mcs_table")
        )
    else:
        yield "coding.iterations", "on the LDPC code, which has coding.ldpc_iterations"
        if coding.code_rate:
            yield "coding.mcs_table", "with coding.code_rate"
    harq = ("coding.transmissions", "coding.round_trip_subframes", "coding.follow")
    if coding.code != "none" and not coding.uses_acknowledgements:
        yield "coding.round_trip_subframes", "without coding.transmissions or coding.follow"
    if coding.code == "none":
        yield from ((key, "without a code") for key in (*decoder, *harq, "coding.target_bler"))
        return
    if coding.code == "convolutional":
        yield from ((key, "without the turbo code") for key in decoder)
    if not coding.adapts:
        yield "coding.target_bler", "with a fixed coding.cqi, coding.mcs or coding.code_rate"
    if not coding.code_rate:
        yield "waveform.modulation", "where a CQI sets the modulation"
    if "waveform" not in scenario.sources:
        yield from ((key, "without the waveform, which is what is decoded") for key in decoder)


def is_impaired(scenario: Any) -> bool:
    return any(kind == "impairment" for key in keys_of(scenario) for kind, _, _ in key.blocks())


def idle_lengths(scenario: Any) -> tuple[str, ...]:
    """To a formula. They set its instants on moving channels, and the size of coded blocks."""
    if scenario.channels.moves:
        return ()
    return ("waveform.symbols", *["waveform.subframe_symbols"] * (scenario.coding.code == "none"))


def idle_prefix(scenario: Any) -> tuple[str, ...]:
    """To a formula. It counts as time, for motion and for throughput."""
    is_timed = scenario.channels.moves or scenario.coding.code != "none"
    return ("waveform.window_samples", *["waveform.prefix_samples"] * (not is_timed))


def fast_fading(link: Any) -> Iterator[str]:
    """Formulas take a channel to stand still within a symbol."""
    channels, band = link.scenario.channels, link.band
    turns = channels.top_doppler_hz * band.fft_size
    if band.is_ofdm and (math.pi * turns / band.sample_rate_hz) ** 2 / 6 > _NOTABLE_INTERFERENCE:
        yield f"the fading within a symbol ({channels.motion_key})"
