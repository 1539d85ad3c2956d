"""The corrections that can touch any link that carries data."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from linksim.blocks.impairments.chain import block_of
from linksim.blocks.impairments.oscillators import PhaseNoise, PhaseNoiseMask
from linksim.engine.random import Stream
from linksim.links.data.hardware import impairments_of
from linksim.links.data.keys import DataSettings
from linksim.model.channels import model_named
from linksim.model.corrections import correction
from linksim.network.fading import PathRequest, Paths, draw_paths
from linksim.network.spectrum import reaches_neighbours
from linksim.origins import is_built_in
from linksim.scenario.table import keys_of

LINE_OF_SIGHT = {"tdl-d", "tdl-e"}


def paths_of(link: Any, model: str) -> Paths:
    """One draw between two antennas, for the model's delays and its kind of fading."""
    channels = link.scenario.channels
    request = PathRequest(Stream(0, "corrections", [0]), 1, 1, channels.delay_spread_ns * 1e-9)
    return draw_paths(model_named(model, channels), request)


def interpolates(link: Any) -> bool:
    channels = link.scenario.channels
    return link.band.is_ofdm and channels.fractional_delays and not channels.file


def between_samples(link: Any, paths: Paths) -> bool:
    delays = np.asarray(paths.delays_s) * link.band.sample_rate_hz
    return bool(abs(delays - np.round(delays)).max() > 1e-6)


def has_second_oscillator(chain: Iterable[Any]) -> bool:
    """Whether a shared oscillator that is switched on follows another of its model."""
    seen = Counter[type]()
    for block in (block_of("impairment", entry) for entry in chain):
        if isinstance(block, PhaseNoise | PhaseNoiseMask) and block.oscillator == "shared":
            is_on = block.linewidth_hz if isinstance(block, PhaseNoise) else block.offsets_hz
            if seen[type(block)] and is_on:
                return True
            seen[type(block)] += 1
    return False


@correction(
    "phase-tracking",
    "the phase correction of the pilot estimators added noise where the phase stood still",
)
def _tracks_phase(link: Any) -> bool:
    receiver = getattr(link, "receiver", None) if "waveform" in link.scenario.sources else None
    return bool(getattr(receiver, "has_pilots", False) and getattr(receiver, "phase_correction", 0))


@correction(
    "independent-oscillators",
    "two phase noises of one model in one chain were the same noise, and added in amplitude",
)
def _chains_oscillators(link: Any) -> bool:
    pico = getattr(link.scenario, "pico", None)
    calibrates = getattr(pico, "gaussian_equivalent", False) or (
        getattr(pico, "design_residual", "") == "measured"
    )
    chains = (
        [entry for _, _, entry in key.blocks()]
        for key in keys_of(link.scenario)
        if isinstance(key.value, tuple) and not link.ignores(key)
    )
    runs = "waveform" in link.scenario.sources or calibrates
    return runs and any(has_second_oscillator(chain) for chain in chains if len(chain) > 1)


@correction(
    "blocked-users",
    "where a channel file gave a user no channel at all, its bits were left out of the BER",
)
def _has_blocked_user(link: Any) -> bool:
    scenario = link.scenario
    if not (scenario.channels.file and isinstance(scenario, DataSettings)):
        return False
    is_counted = scenario.waveform.bits_per_symbol and scenario.coding.code == "none"
    is_counted = is_counted and set(scenario.sources) != {"formula"}
    # The wideband design sent such a user nothing, which shows in every source.
    is_designed = hasattr(type(link), "designer") and link.band.is_ofdm
    return bool(is_counted or is_designed) and any(h.has_nulls for h in link.hops_in_file())


@correction(
    "decoder-iterations",
    "the formula gave the block errors of 6 decoder iterations, whatever coding.iterations was",
)
def _predicts_other_decoder(link: Any) -> bool:
    scenario = link.scenario
    if not isinstance(scenario, DataSettings) or set(scenario.sources) == {"waveform"}:
        return False
    return scenario.coding.has_curves and not scenario.coding.fits_curves


@correction(
    "moving-sinr",
    "on moving channels, the measured rate and SINR were too high wherever a SINR was low",
)
def _measures_each_subframe(link: Any) -> bool:
    channels = link.scenario.channels
    moves = channels.moves and channels.motion_key not in (link.unused or ())
    fits = hasattr(link, "receiver") and moves and not link.receiver.has_pilots
    return bool(fits and "waveform" in link.scenario.sources)


def _chains(link: Any) -> dict[str, Sequence[Any]]:
    """The impairments of a waveform's chains, by the chains' names."""
    if not (hasattr(link, "known_hardware") and "waveform" in link.scenario.sources):
        return {}
    if is_built_in(type(link)):  # whose keys tell, which is quicker
        keys = (key for key in keys_of(link.scenario) if not link.ignores(key))
        return {
            key.dotted: key.value
            for key in keys
            if key.value and isinstance(key.value, tuple) and any(key.blocks())
        }
    graphs = (each.graph() for each in link.under_each_scheme())
    return {n: found for g in graphs for n in g.composites if (found := impairments_of(g, n))}


@correction(
    "known-hardware",
    "the ideal receiver knew nothing of the hardware's gain, delay and common phase, so that they "
    "counted as error, and the more so the longer the run",
)
def _ideal_receiver_meets_hardware(link: Any) -> bool:
    chains = _chains(link)
    if is_built_in(type(link)) and hasattr(type(link), "designer"):
        link = replace(link, scheme="hd")  # the same chains, without a design to wait for
    return bool(chains and not link.receiver.has_pilots and chains.keys() & link.known_hardware())


@correction(
    "standard-evm",
    "the transmitter's EVM, and pico.gaussian_equivalent with it, counted a frequency offset, the "
    "common phase and the linear response as error",
)
def _measures_evm(link: Any) -> bool:
    pico = getattr(link.scenario, "pico", None)
    if hasattr(type(link), "designer") and pico and pico.gaussian_equivalent:
        return bool(pico.transmitter or "waveform" in link.scenario.sources)
    chains = _chains(link)
    return bool(chains) and f"{link.sender}.transmitter" in chains


@correction(
    "aclr-across-edges",
    "aclr_db left out the side lobes of the OFDM symbols' edges, and needed hardware to be given",
)
def _measures_aclr(link: Any) -> bool:
    if not ("waveform" in link.scenario.sources and reaches_neighbours(link.band)):
        return False
    return getattr(link, "reports_emissions", False) or _measures_evm(link)


@correction(
    "sample-tables",
    "an amplifier's recording was read with pandas' header as a sample, or a time axis as I",
)
def _fits_misread_recording(link: Any) -> bool:
    entries = (entry for key in keys_of(link.scenario) for _, _, entry in key.blocks())
    measured = [entry.model_dump() for entry in entries if entry.model == "measured-amplifier"]
    if not measured:
        return False
    # Few runs need the readers.
    from linksim.files.misreadings import was_misread

    return any(was_misread(each[key]) for each in measured for key in ("input_file", "output_file"))
