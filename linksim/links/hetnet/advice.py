"""Warnings for a cell that can run, but may not do what its author meant."""

from collections.abc import Iterator

from linksim.blocks.cancellers.adaptive import Nlms
from linksim.blocks.filters import FilterState
from linksim.errors import warn
from linksim.links.hetnet.channel_file import has_fixed_leak
from linksim.links.hetnet.keys import CellSettings
from linksim.links.hetnet.training import canceller_of, forwards, leaks
from linksim.model.channels import OVERRUN, warn_of_overrun, with_edge
from linksim.network.drop import Drop
from linksim.network.radio import Radio
from linksim.network.schedule import Schedule
from linksim.scenario.idle import acting_blocks

# Past these, distortion and clipping come within reach of the noise of the paper's cell.
_NOTABLE_DISTORTION_DB = -45
_NOTABLE_PEAK_LIMIT_DB = 10
_NOTABLE_SPEED = 1.1


def beyond_formula(scenario: CellSettings, is_ofdm: bool) -> Iterator[str]:
    """Of the assumptions that `validate` tries, those whose breach can cost decibels."""
    pico = scenario.pico
    yield from acting_blocks(scenario, "macro.transmitter", "pico.transmitter", "pue.receiver")
    if pico.tx_distortion_db > _NOTABLE_DISTORTION_DB:
        yield "the radiated distortion (pico.tx_distortion_db)"
    if pico.peak_limit_db < _NOTABLE_PEAK_LIMIT_DB:
        yield "the limiter (pico.peak_limit_db)"
    if not forwards(scenario, is_ofdm):
        return
    yield from acting_blocks(scenario, "pico.receiver")
    if pico.rx_distortion_db > _NOTABLE_DISTORTION_DB:
        yield "the distortion of the macro signal (pico.rx_distortion_db)"
    if not is_ofdm and scenario.waveform.timing != "aligned":
        yield "the true delay (waveform.timing)"
    if pico.extra_delay_samples:
        yield "the further delay (pico.extra_delay_samples)"
    if leaks(scenario) and pico.design_residual != "measured" and not pico.protection:
        if pico.train_under_macro:
            yield "the macro signal during training (pico.train_under_macro)"
        if pico.canceller.model != "least-squares":
            yield "the choice of canceller (pico.canceller)"


def warn_of_prefix(scenario: CellSettings, drop: Drop) -> None:
    band, pico = drop.radio.band, scenario.pico
    excess = needed_prefix(scenario, drop) - band.prefix_samples
    if drop.longest_delay(None) > band.prefix_samples:
        warn_of_overrun(drop.longest_delay(None), band)
    elif band.is_ofdm and excess > 0:
        warn(
            f"the forwarded path{with_edge(band)} overruns the prefix of {band.prefix_samples} "
            f"samples by {excess}, with pico.forward_taps = {pico.forward_taps} and "
            f"pico.delay_samples = {pico.delay_samples}: {OVERRUN}"
        )


def warn_of_unreached_leak(scenario: CellSettings, radio: Radio) -> None:
    """A measured channel's strongest tap is seldom its first, and its length is no key's."""
    if not (has_fixed_leak(scenario) and forwards(scenario, radio.band.is_ofdm)):
        return
    canceller = canceller_of(scenario.pico, radio.band, taps := radio.leak.taps)
    if isinstance(canceller, FilterState | Nlms) and canceller.memory_samples + 1 < taps:
        warn(
            f"pico.canceller has only {canceller.memory_samples + 1} of the {taps} taps of the "
            f"measured self-interference channel, and leaves the rest: give it taps = {taps}"
        )


def warn_of_idle_slots(schedule: Schedule) -> None:
    """A subframe keeps its length, so a training slot that is not used still moves the channels."""
    each = schedule.format
    faster = (each.training + each.symbols) * schedule.symbol_s / schedule.air_time_s
    if faster > _NOTABLE_SPEED:
        warn(
            f"with pico.leak_coherence_ms, the unused training slots of {each.training} symbols "
            f"make the users move {faster:.2f} times as fast as asked: divide their speed by that, "
            "or shorten the training"
        )


def needed_prefix(scenario: CellSettings, drop: Drop) -> int:
    taps = scenario.pico.forward_taps if forwards(scenario, is_ofdm=True) else 0
    return drop.longest_delay(taps or None, scenario.pico.extra_delay_samples)
