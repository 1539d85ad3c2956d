"""Splits the users' error power into its parts, by measurement and by the formula.

The link runs several times with the same random numbers, and one more cause switched on each
time. What that adds to the received symbols, sample by sample, is the cause's part.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from linksim.arrays import Array, power
from linksim.links.data.receiver_keys import without_offsets
from linksim.links.data.run import RunOptions, SubframeRecord
from linksim.links.hetnet.causes import CHAINS, chain_of
from linksim.links.hetnet.formula_source import prediction
from linksim.model import headway

_MOST_SUBFRAMES = 8
_MOST_SYMBOLS = 2048
# Each part, and what it takes out of `Link.off`. The timing and all draws stay the same.
_STEPS: dict[str, set[str]] = {
    "other users": set(),
    "own noise": {"user_noise"},
    "interference left": {"macro"},
    "forwarded noise": {"pico_noise", "heard_distortion"},
    "forwarded self-interference": {"leak"},
    "radiated distortion": {"radiated_distortion"},
}
_LONE = "own earlier symbols"


def error_parts(link: Any) -> Iterator[tuple[str, str, Array]]:
    """Each part's power in each drop, in units of the users' own noise, where data is sent."""
    body = min(link.subframe.symbols, _MOST_SYMBOLS // 2)
    subframes = min(-(-link.schedule.symbols // body), _MOST_SUBFRAMES, _MOST_SYMBOLS // body)
    whole = link.scenario.changed({
        "waveform.subframe_symbols": body,
        "waveform.symbols": max(subframes, len(link.designs)) * body,
        "coding.code": "none",
        "pue.estimator": "ideal",
    })  # fmt: skip
    if link.receiver.synchronises:
        whole = whole.changed({"pue.receiver": without_offsets(whole.pue.receiver)})
    steps = list(_STEPS.items())
    # The hardware is bypassed and not taken out, so that the training stays as long.
    hardware = {
        f"{key}.{number + 1}" for key in CHAINS for number in range(len(chain_of(whole, key)))
    }
    steps += [("peak limiter", {"limiter"})] * (whole.pico.peak_limit_db < 30)
    steps += [("protection", {"protection"})] * (whole.pico.protection and link.full_duplex)
    steps += [("impairments", hardware)] * bool(hardware)
    lone = whole.pico.users == 1
    noise = link.radio.noise_power / link.band.subcarriers
    off, before = frozenset[str]().union(*(names for _, names in steps)), None
    for number, (name, switched_on) in enumerate(steps):
        off -= switched_on
        seen: list[SubframeRecord] = []
        options = RunOptions(seen.append, keep_error=True, instruments=())
        with headway.part(number / len(steps), (number + 1) / len(steps)):
            replace(link, scenario=whole, off=off).run(options)
        errors = np.stack([np.asarray(record.error) for record in seen])
        added = power(errors if before is None else errors - before).mean(axis=2).swapaxes(2, 3)
        yield (
            "waveform",
            _LONE if lone and before is None else name,
            _where_sent(added, seen) / noise,
        )
        before = errors
    formula = whole.validation.formula
    said = [
        prediction(formula, link.drop.at(r.subframe.middle_s), r.design).disturbance for r in seen
    ]
    for name in (name for name in said[0] if not (lone and name == "other users")):
        yield "formula", name, _where_sent(np.stack([parts[name] for parts in said]), seen) / noise


def _where_sent(powers: Array, seen: list[SubframeRecord]) -> Array:
    """From (subframe, drop, subcarrier, user) to each drop's mean over what carries data."""
    sent = np.stack([subframe.design.active for subframe in seen])
    return (powers * sent).sum(axis=(0, 2, 3)) / np.maximum(sent.sum(axis=(0, 2, 3)), 1)
