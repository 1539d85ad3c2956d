"""The cell's keys that its schemes, sources and other settings put out of play."""

import math
from collections.abc import Iterator
from typing import Any

from linksim.files.touchstone import is_touchstone
from linksim.links.data.idle import (
    AT_REST,
    ONLY_FORMULA,
    idle_data_keys,
    idle_lengths,
    idle_prefix,
    is_impaired,
)
from linksim.links.data.keys import ReceiverKeys
from linksim.links.hetnet.channel_file import LEAK, has_fixed_leak
from linksim.links.hetnet.channels import WINNER
from linksim.links.hetnet.keys import CellSettings
from linksim.links.hetnet.training import forwards, leaks
from linksim.origins import is_built_in
from linksim.registry import lookup

Reasons = Iterator[tuple[str, str]]


def _pico(*names: str) -> tuple[str, ...]:
    return tuple(f"pico.{name}" for name in names)


_LAYOUT = (
    *_pico("distance_m", "max_distance_m", "user_distance_m", "neighbour_distance_m", "inr_db"),
    "macro.user_spacing_m",
    *(f"channels.{name}" for name in (*WINNER, "penetration_loss_db", "propagation_delays")),
)
_TRAINING = _pico("training_repeats", "training_samples", "leak_taps")
_CANCELLING = (
    *_TRAINING,
    *_pico("canceller", "train_under_macro", "design_residual", "leak_coherence_ms"),
)
_FORWARDING = _pico("forward_gain_db", "delay_samples", "extra_delay_samples")
_LOOP = (
    *_CANCELLING,
    *_FORWARDING,
    *_pico("sir_self_db", "coupling_db", "analog_cancellation_db", "rx_distortion_db"),
    *_pico("receiver", "rx_antennas", "protection", "self_interference"),
    "channels.mbs_pbs",
)
_PULSES = ("waveform.timing", "waveform.bandwidth_hz", "waveform.roll_off")


def idle_cell_keys(link: Any) -> Reasons:
    scenario = link.scenario
    yield from _by_settings(scenario, link.band.is_ofdm)
    yield from idle_data_keys(link)
    # A user's scheme or formula is handed the whole scenario, and may use any of it.
    if has_our_schemes(scenario) and scenario.validation.formula == "paper":
        yield from _by_schemes(scenario, link.band.is_ofdm)
        if set(scenario.sources) == {"formula"} and is_built_in(type(link).formula):
            yield from _by_formula(link)
    yield from idle_user_keys(scenario)


def idle_user_keys(scenario: CellSettings) -> Reasons:
    """Those that point-to-point shares."""
    if "formula" not in scenario.sources:
        yield "validation.formula", "without the formula among the sources"


def idle_subframes(scenario: CellSettings) -> Reasons:
    """For a link that does not train."""
    plain = scenario.coding.code == "none" and scenario.pue.estimator == "ideal"
    plain = plain and scenario.waveform.reference_signals == "auto"
    if plain and not (scenario.channels.moves or is_impaired(scenario)):
        yield "waveform.subframe_symbols", "without a training, pilots, a code or motion"


def has_our_schemes(scenario: CellSettings) -> bool:
    return all(is_built_in(lookup("scheme", name)) for name in scenario.schemes)


def _runs(scenario: CellSettings, scheme: str) -> bool:
    """Alone, or combined with another."""
    return any(scheme in name.split("+") for name in scenario.schemes)


def _because(reason: str, *keys: str) -> Reasons:
    return ((key, reason) for key in keys)


def _by_settings(scenario: CellSettings, is_ofdm: bool) -> Reasons:
    pico, channels, knowledge = scenario.pico, scenario.channels, scenario.knowledge
    measured = pico.self_interference.file
    if has_fixed_leak(scenario):
        reason = "with pico.self_interference.file" if measured else f"with {LEAK} in channels.file"
        yield from _because(reason, *_pico("sir_self_db", "coupling_db", "leak_taps"))
    if not measured:
        yield "pico.self_interference.gain_db", "without pico.self_interference.file"
    if not is_touchstone(measured or ""):
        ports = _pico("self_interference.tx_ports", "self_interference.rx_ports")
        yield from _because("without a Touchstone file as pico.self_interference.file", *ports)
    if channels.file:
        yield from _because("with channels.file", *_LAYOUT)
        yield "channels.normalise", "in the cell, whose SNRs come from the file's path losses"
    elif all(getattr(channels, hop) != "auto" for hop in WINNER):
        yield "channels.model", "where each hop has a model of its own"
    if not channels.moves:
        reason = f"{AT_REST} or channels.doppler_hz"
        yield from _because(reason, "knowledge.age_ms", "knowledge.refresh_ms")
    if scenario.macro.antennas == pico.tx_antennas == pico.rx_antennas == 1:
        yield "channels.correlation", "with one antenna at each end"
    if knowledge.estimation == knowledge.feedback == "perfect":
        yield "pue.power_dbm", "with perfect knowledge.estimation and knowledge.feedback"
        distorts = max(pico.tx_distortion_db, pico.rx_distortion_db) > -math.inf
        if not (distorts or pico.transmitter or channels.moves):
            yield "knowledge.robust", "with perfect knowledge, at rest, and without distortion"
    if not pico.transmitter:
        yield "pico.gaussian_equivalent", "without pico.transmitter"
    elif pico.gaussian_equivalent:
        yield "pico.tx_distortion_db", "with pico.gaussian_equivalent, which sets it"
    if pico.protection:
        yield "pico.design_residual", "with pico.protection, which measures the residual itself"
    if not leaks(scenario):
        yield from _because("without self-interference", *_CANCELLING)
    if not is_ofdm and pico.users == 1:
        yield "pico.fairness", "with one user"
    if not is_ofdm and scenario.waveform.timing == "aligned":
        yield from _because('with waveform.timing = "aligned"', *_PULSES[1:])


def _by_schemes(scenario: CellSettings, is_ofdm: bool) -> Reasons:
    decodes = _runs(scenario, "hd-sic") or _runs(scenario, "ficic-sic")
    if not decodes:
        keys = ("macro.rate_bps_hz", "pico.decoding_margin_db")
        yield from _because("without the scheme hd-sic or ficic-sic", *keys)
    elif is_ofdm and set(scenario.schemes) <= {"hd-sic", "ficic-sic", "ici-free"}:
        yield "macro.modulation", "where macro.rate_bps_hz sets it"
    if not _runs(scenario, "eicic"):
        yield "macro.blank_share", "without a scheme with eicic"
    if not _runs(scenario, "comp-cb"):
        yield "pico.neighbour_distance_m", "without a scheme with comp-cb"
    if not (_runs(scenario, "comp-cb") and scenario.macro.users > 1):
        yield "macro.user_spacing_m", "without several macro users and a scheme with comp-cb"
    if not forwards(scenario, is_ofdm):
        taps = (
            ()
            if _runs(scenario, "ficic") or _runs(scenario, "ficic-sic")
            else ("pico.forward_taps",)
        )
        yield from _because("where no scheme forwards", *_LOOP, *taps)
        if not is_ofdm and scenario.pico.users == 1 and not decodes:
            yield "knowledge.feedback", "with one user, for whom nothing is forwarded"
        if is_ofdm and not _runs(scenario, "eicic"):
            yield from idle_subframes(scenario)
    if set(scenario.schemes) <= {"ici-free", "eicic"}:
        silent = ("macro.antennas", "macro.users", "macro.modulation", "macro.user_spacing_m")
        heard = ("channels.mbs_pue", "channels.mbs_mue", "channels.penetration_loss_db")
        placed = _pico("distance_m", "max_distance_m", "inr_db")
        reason = "where users are served only while the macro station is silent"
        yield from _because(reason, *silent, *heard, *placed, "knowledge.feedback")
    # An impairment's hertz are counted against it.
    if not is_ofdm and scenario.waveform.timing == "aligned" and not is_impaired(scenario):
        yield "waveform.sample_rate_hz", 'with waveform.timing = "aligned"'
    if is_touchstone(scenario.pico.self_interference.file or ""):
        return  # it is read at the carrier
    if not is_ofdm:
        yield "channels.carrier_ghz", "as the schemes undo the phase of the loop's delay"
    elif not scenario.channels.speed_kmh:
        yield "channels.carrier_ghz", f"{AT_REST}: the path losses are those at 2 GHz"


def _by_formula(link: Any) -> Reasons:
    """The formula knows the hardware only by the residual σ_e², and so by what sets that."""
    scenario, pico = link.scenario, link.scenario.pico
    if pico.protection and forwards(scenario, link.band.is_ofdm):
        return  # the station starts by trying its designs on the air
    if scenario.knowledge.robust or link.radio.throughput:
        return  # these designs go by the hardware, the pilots and the subframes
    yield from _because(ONLY_FORMULA, *(f"pue.{name}" for name in ReceiverKeys.model_fields))
    if pico.design_residual == "measured" and leaks(scenario):
        return  # a calibration runs the station's waveform
    is_ofdm, loops = link.band.is_ofdm, forwards(scenario, link.band.is_ofdm)
    plans = loops and (pico.coupling_db is not None or has_fixed_leak(scenario))
    keys = ["macro.modulation", "macro.transmitter"]
    keys += _pico("train_under_macro", "receiver", "extra_delay_samples")
    if not (plans and pico.training_samples):
        keys.append("pico.leak_taps")
    if not plans or pico.canceller.model == "none":
        keys.append("pico.canceller")
    # The wideband formula also asks how much of σ_e² is white, which the training's plan decides.
    splits = loops and is_ofdm and leaks(scenario)
    if not (plans or splits):
        keys += _TRAINING
    if not splits:
        keys.append("pico.leak_coherence_ms")
    distorts = max(pico.tx_distortion_db, pico.rx_distortion_db) > -math.inf
    if not (plans or link.radio.minds_emissions) and (distorts or not splits):
        keys += _pico("tx_distortion_db", "rx_distortion_db")
    if not ((pico.gaussian_equivalent or link.radio.max_leakage) and pico.transmitter):
        keys += (*_pico("transmitter", "peak_limit_db"), *idle_lengths(scenario))
    if not is_ofdm:
        keys += ("pico.delay_samples", *_PULSES)
    elif not (loops or link.radio.minds_emissions):
        keys += ("waveform.oversampling", *idle_prefix(scenario))
    yield from _because(ONLY_FORMULA, *keys)
