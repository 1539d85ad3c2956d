"""What a user should know of a channel file before its numbers are used."""

from collections.abc import Mapping

import numpy as np

from linksim.arrays import Array, over, power
from linksim.errors import warn
from linksim.model.channel_file import ChannelFile, WholeHop
from linksim.model.given_hop import FREQUENCIES, other_content
from linksim.network.band import Band
from linksim.scenario.schema import Scenario
from linksim.units import to_db

NOTABLE_ERROR = 1e-3
_NOTABLE_GAIN_DB = 10.0
_LEAST_ENTRIES, _LOOKED_AT = 12, 256


def advise_on_hops(file: ChannelFile, hops: Mapping[str, WholeHop]) -> None:
    for name, hop in hops.items():
        start = f"{name} in {file.path}"
        if file.form.content == "taps" and not file.is_saved_run:
            _warn_if_no_taps(start, name.lower(), file, hop)
        if hop.error > NOTABLE_ERROR:
            cause = "it is noisy, too coarse for its delays, or has no guard beside the used band"
            if file.form.content == "paths":
                cause = "delays between samples need a wider guard: lower waveform.subcarriers"
            warn(
                f"the taps for {start} miss its response by up to {to_db(hop.error):.0f} dB of a "
                f"drop's power, as {cause}"
            )
        if hop.time_steps > 1:
            warn(
                f"{start} has {hop.time_steps} time steps, which become drops at rest: the "
                "intervals take them for independent, and are too narrow if they are not"
            )


def warn_of_path_loss(file: ChannelFile, hops: Mapping[str, WholeHop]) -> None:
    """For links whose SNR is that of a channel with unit gain."""
    for name, hop in hops.items():
        if hop.mean_gain and abs(gain_db := to_db(hop.mean_gain)) > _NOTABLE_GAIN_DB:
            warn(
                f"{name} in {file.path} has a mean power gain of {gain_db:+.1f} dB, which adds to "
                "the SNR that the scenario sets: channels.normalise = true takes it out, and keeps "
                "the fading"
            )


def warn_of_dead_drops(scenario: Scenario, name: str, hop: WholeHop, dead: Array) -> None:
    """`dead` is (drop, user)."""
    asked = "drops" in scenario.model_fields_set
    if hop.numbers is not None:
        after = hop.numbers - scenario.first_drop
        dead = dead[(after >= 0) & ((after < scenario.drops) | (not asked))]
    if not (count := dead.any(axis=1).sum()):
        return
    share = "all" if hop.numbers is None else f"{count} of {len(dead)}"
    whom = " for a user" * (dead.shape[1] > 1)
    warn(
        f"{share} drops are dead: {name} in {scenario.channels.file} is all zeros there{whom}. "
        "They stay in the means, where a blocked user has no rate, and guesses any bits sent to it"
    )


def _warn_if_no_taps(start: str, name: str, file: ChannelFile, hop: WholeHop) -> None:
    if hint := other_content(file.arrays, name):
        warn(f"{start} is read as taps, {hint}")
    elif hop.taps.shape[3] == 1 < hop.time_steps:
        warn(f'{start} is read as one tap: if it holds paths, set channels.content = "paths"')
    elif looks_like_response(hop.taps, hop.band):
        warn(
            f"{start} is read as {hop.taps.shape[3]} taps, but looks like a frequency response: if "
            f'it is one, set channels.content = "response", and save {FREQUENCIES} with it'
        )


def looks_like_response(taps: Array, band: Band) -> bool:
    """A response is spread over its entries, and its transform is not. Taps are the reverse."""
    count, live = taps.shape[3], np.flatnonzero(taps.any(axis=(1, 2, 3)))
    if count < _LEAST_ENTRIES or not len(live):
        return False
    some = taps[live[:: len(live) // _LOOKED_AT + 1], :4, :4]
    spread, transformed = _spread(some), _spread(np.fft.fft(some))
    fills_band = count in (band.subcarriers, band.fft_size) and spread > 0.4 * count
    return bool(fills_band or spread > max(0.25 * count, 2.5 * transformed))


def _spread(values: Array) -> float:
    """Over how many entries the power lies, as (Σp)²/Σp², in the mean over all live rows."""
    rows = values.reshape(-1, values.shape[3])
    powers = power(over(rows, abs(rows).max(axis=1, keepdims=True)))
    return float(np.mean(over(powers.sum(axis=1) ** 2, (powers**2).sum(axis=1))))
