"""From a scenario's keys, in decibels, to the `Radio` that holds for all its drops."""

import math
from dataclasses import replace

from linksim.blocks.duplex.front_end import warn_of_short_canceller
from linksim.errors import InputError, warn
from linksim.links.hetnet import corrections  # noqa: F401 (importing registers them)
from linksim.links.hetnet.channel_file import with_leak_of_file
from linksim.links.hetnet.keys import CellSettings
from linksim.links.hetnet.training import (
    canceller_of,
    fits_higher_orders,
    forwards,
    memory_of_chains,
    noise_like_training,
    roomy_repeats,
)
from linksim.network.band import Band
from linksim.network.goals import MacroCode, Throughput
from linksim.network.layout import macro_gain
from linksim.network.radio import (
    Averaging,
    Leak,
    NoiseLikeTraining,
    Radio,
    leak_after,
    leak_for,
    residual_of,
)
from linksim.units import from_db, from_dbm, to_db

# A tenth of a decibel.
_NOTABLE_POWER = 0.023


def radio_of(scenario: CellSettings, band: Band) -> Radio:
    scenario = with_leak_of_file(scenario, band)
    macro, pico = scenario.macro, scenario.pico
    edge_power = from_dbm(macro.power_dbm) * macro_gain(macro.radius_m)
    carrier_turns = scenario.channels.carrier_ghz * 1e9 * pico.delay_samples / band.sample_rate_hz
    radio = Radio(
        pico_power=from_dbm(pico.power_dbm),
        noise_power=float(edge_power / from_db(scenario.noise.snr_edge_db)),
        macro_power=from_dbm(macro.power_dbm),
        phase=0.0 if band.is_ofdm else 2 * math.pi * (carrier_turns % 1),
        fairness=pico.fairness or None,
        tx_distortion=from_db(pico.tx_distortion_db),
        rx_distortion=from_db(pico.rx_distortion_db),
        peak_limit=from_db(pico.peak_limit_db),
        delay_samples=pico.delay_samples,
        forward_taps=pico.forward_taps if band.is_ofdm else 1,
        macro_rate=macro.rate_bps_hz,
        decoding_margin=from_db(pico.decoding_margin_db),
        blank_share=macro.blank_share,
        max_leakage=from_db(-pico.min_aclr_db) if pico.min_aclr_db and band.is_ofdm else None,
        is_impaired=bool(pico.receiver or (pico.transmitter and not pico.gaussian_equivalent)),
        band=band,
    )
    if band.is_ofdm and scenario.coding.code != "none":
        radio = _with_codes(radio, scenario)
    taps = pico.leak_taps if band.is_ofdm else 1
    training = noise_like_training(pico, band)
    if pico.coupling_db is not None:
        # The analog stage subtracts a copy of the radiated signal: the same as a weaker leak.
        coupling = from_db(pico.coupling_db - pico.analog_cancellation_db)
        leak = Leak(
            coupling, taps, pico.training_repeats or roomy_repeats(pico, band), radio.pico_power
        )
        radio = with_planned_residual(replace(radio, leak=leak), scenario)
    else:
        residual = from_db(-pico.sir_self_db)
        if training and residual and forwards(scenario, band.is_ofdm):
            leak = leak_after(training, residual, radio, taps)
            if leak.training_power < radio.pico_power and fits_higher_orders(pico):
                raise InputError(
                    f"without distortion, pico.sir_self_db = {pico.sir_self_db:g} is reached by a "
                    "weak training, from which a polynomial pico.canceller cannot learn the "
                    "hardware at full power: give pico.coupling_db in its place"
                )
        else:
            leak = leak_for(residual, radio, taps, pico.training_repeats)
            if not pico.training_repeats and (roomy := roomy_repeats(pico, band)) > leak.repeats:
                leak = leak_for(residual, radio, taps, roomy)
        radio = replace(radio, leak=leak, residual_gain=residual)
    _advise(scenario, radio, training)
    return radio


def _with_codes(radio: Radio, scenario: CellSettings) -> Radio:
    receiver, coding = scenario.pue.as_receiver(radio.noise_power), scenario.coding
    subframe = receiver.subframe(radio.band, scenario.waveform)
    goal = Throughput(subframe, coding.target_bler, coding.level, coding.rates)
    return replace(
        radio,
        macro_code=MacroCode(radio.macro_rate, subframe),
        throughput=goal if scenario.pico.objective == "throughput" else None,
    )


def with_planned_residual(radio: Radio, scenario: CellSettings) -> Radio:
    """Sets σ_e² to what the radio's leak, distortion and training should leave."""
    if not radio.leak.coupling:
        return radio
    training = noise_like_training(with_leak_of_file(scenario, radio.band).pico, radio.band)
    worth = training.averaging(radio.band) if training else Averaging.of_pilots(radio.leak.repeats)
    return replace(radio, residual_gain=residual_of(radio, worth))


def _advise(scenario: CellSettings, radio: Radio, training: NoiseLikeTraining | None) -> None:
    pico, band = scenario.pico, radio.band
    if (beside := band.white_level(radio.tx_distortion) - radio.tx_distortion) > _NOTABLE_POWER:
        warn(
            f"pico.tx_distortion_db = {pico.tx_distortion_db:g} is white over the oversampled "
            f"band, so {beside:.0%} of the signal's power is radiated beside the channel as well: "
            "it counts in the transmitted power"
        )
    if not (radio.leak.coupling and forwards(scenario, band.is_ofdm)):
        return
    if not pico.gaussian_equivalent and set(scenario.sources) != {"formula"}:
        canceller, taps = canceller_of(pico, band, radio.leak.taps), radio.leak.taps
        warn_of_short_canceller("pico", canceller, taps, memory_of_chains(pico, band))
    if training and pico.training_repeats:
        warn(
            f"pico.training_repeats has no effect on a training on {training.ticks} noise-like "
            "samples: pico.training_samples sets its length"
        )
    if pico.coupling_db is None and fits_higher_orders(pico):
        warn(
            f"pico.sir_self_db = {pico.sir_self_db:g} holds for the canceller's linear terms. Its "
            "higher ones fit the Gaussian distortion, which leaves more, and at a peak can make "
            "the loop oscillate: read sir_self_db off the result, and set pico.peak_limit_db"
        )
    if pico.coupling_db is None and (gain_db := to_db(radio.leak.coupling)) > 0:
        warn(
            f"pico.sir_self_db = {pico.sir_self_db:g} takes a self-interference channel with a "
            f"gain of {gain_db:.1f} dB, which no antennas have: the residual is as asked, but "
            "to study real hardware give pico.coupling_db"
        )
