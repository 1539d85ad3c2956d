"""Whether the delays of a scenario's hardware fit its prefix, and its clocks' slip the run."""

import math
from collections.abc import Iterator
from typing import Any

from linksim.blocks import ClockOffset, FrequencyOffset
from linksim.blocks.impairments.chain import block_of, memory_of
from linksim.blocks.modem.synchronisation import MOST_PPM, MOST_SUBCARRIERS
from linksim.errors import warn
from linksim.links.data.receiver import SEARCHED_SYMBOLS
from linksim.model.channels import OVERRUN
from linksim.scenario.table import keys_of


def _impairments(link: Any) -> Iterator[tuple[str, Any]]:
    if "waveform" in link.scenario.sources:
        for key in (key for key in keys_of(link.scenario) if not link.ignores(key)):
            entries = ((name, entry) for kind, name, entry in key.blocks() if kind == "impairment")
            yield from ((name, block_of("impairment", entry)) for name, entry in entries)


def _slips(link: Any) -> Iterator[tuple[str, ClockOffset, float]]:
    """Each clock, with the ticks by which it has made the signal later at the end of a drop."""
    for name, block in _impairments(link):
        if isinstance(block, ClockOffset) and block.slips:
            subframes = link.scenario.waveform.symbols / link.subframe.symbols
            yield name, block, block.drift_in(name) * subframes * link.subframe.ticks


def slip_faults(link: Any) -> Iterator[str]:
    for name, clock, ticks in _slips(link):
        if -ticks > clock.slip_samples:
            yield (
                f"{name} makes the signal {-ticks:.1f} ticks earlier over a drop: set its "
                f"slip_samples to {math.ceil(-ticks)} or more, or lower waveform.symbols"
            )
        if ticks >= clock.latest_ticks:
            yield (
                f"{name} makes the signal {ticks:.0f} ticks later over a drop, but can hold "
                f"{clock.latest_ticks}: lower waveform.symbols, and run more drops"
            )


def warn_of_hardware_delay(link: Any, needed_samples: int) -> None:
    """`needed_samples` is what the channels alone take of the prefix."""
    band = link.band
    ticks = memory_of((block for _, block in _impairments(link)), band.tick_rate_hz)
    for _, clock, slip in _slips(link):
        ticks += clock.delay + (math.ceil(slip) if slip > 0 else clock.slip_samples)
    samples = math.ceil(ticks / band.oversampling)
    if link.receiver.synchronises:
        _warn_of_lost_signal(link, needed_samples * band.oversampling + ticks)
    elif band.is_ofdm and needed_samples <= band.prefix_samples < needed_samples + samples:
        warn(
            f"the impairments delay the signal by up to {samples} samples, and the prefix of "
            f"{band.prefix_samples} has {band.prefix_samples - needed_samples} to spare: {OVERRUN}"
        )


def _warn_of_lost_signal(link: Any, ticks: int) -> None:
    """Of offsets beyond those for which the receiver looks."""
    band, blocks = link.band, list(_impairments(link))
    hertz = sum(b.shift_in(name) for name, b in blocks if isinstance(b, FrequencyOffset))
    ppm = 1e6 * sum(b.drift_in(name) for name, b in blocks if isinstance(b, ClockOffset))
    offsets = {
        "symbols of delay": (ticks / band.symbol_ticks, SEARCHED_SYMBOLS),
        "subcarriers of frequency offset": (abs(hertz) / band.spacing_hz, MOST_SUBCARRIERS),
        "ppm of clock offset": (abs(ppm), MOST_PPM),
    }
    for what, (size, most) in offsets.items():
        if round(size, 6) > most:
            warn(
                f"the impairments give {size:.3g} {what}, but {link.destination}.synchronise finds "
                f"only {most}: the run goes on, and shows a receiver that is not synchronised"
            )
