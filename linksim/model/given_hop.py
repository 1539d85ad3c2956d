"""One hop of a channel file as taps, from whatever the file holds. Messages continue its name."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError
from linksim.files.channel_layouts import ENTRY, Arranged, Content, Layout, arranged, in_groups
from linksim.network.band import Band
from linksim.network.fading import MOST_TAPS
from linksim.network.path_taps import taps_of_paths
from linksim.network.response_taps import taps_of_response
from linksim.network.sampled import Sampled

DELAYS, FREQUENCIES, SUBCARRIERS = "delays_s", "frequencies_hz", "subcarriers"
# A gain of 1000 is no radio channel, but a sounder's counts can be more. Both keep powers finite.
_MOST_GAIN, _MOST_COUNTS = 1e3, 1e30


@dataclass(frozen=True)
class End:
    """How many antennas or users one end of a hop must have, and the words that say why."""

    count: int
    why: str
    are_users: bool = False


@dataclass(frozen=True)
class Form:
    """What the scenario says of a file's arrays."""

    content: Content = "taps"
    layout: Layout = "linksim"
    normalise: bool = False
    keeps_timing: bool = False
    """Whether hops are timed against each other, so that only whole samples are taken out."""


def given_hop(
    arrays: Mapping[str, Array], name: str, form: Form, ends: tuple[End, End], band: Band
) -> tuple[Sampled, int]:
    """Its taps, and how many drops in a row are time steps at one place."""
    if form.content == "taps" and form.layout == "sionna" and (hint := other_content(arrays, name)):
        raise InputError(f"would be read as taps, {hint}")
    delays = _beside(arrays, name, DELAYS) if form.content == "paths" else None
    counts = (ends[0].count, ends[1].count)
    found = arranged(arrays[name], delays, form.layout, form.content, counts)
    if ends[0].are_users and form.layout != "linksim" and found.values.shape[1] == 1 < counts[0]:
        found = in_groups(found, counts[0])
    axes = f"(drop, receiver, transmitter, {ENTRY[form.content]})"
    start = f"has shape {found.values.shape} as {axes}, but"
    for size, end in zip(found.values.shape[1:3], ends, strict=True):
        if size != end.count:
            raise InputError(f"{start} {end.why}")
    found = _checked(found, _MOST_COUNTS if form.normalise else _MOST_GAIN)
    values = found.values
    if found.delays_s is not None:
        return taps_of_paths(values, found.delays_s, band, form.keeps_timing), found.time_steps
    if form.content == "response":
        frequencies = _beside(arrays, name, FREQUENCIES).ravel()
        if len(frequencies) != values.shape[3] or not np.isfinite(frequencies).all():
            raise InputError(f"{start} {FREQUENCIES} has {np.isfinite(frequencies).sum()} numbers")
        sampled = taps_of_response(values, frequencies, band)
        scale = _deepmimo_scale(arrays, name, len(frequencies)) if form.layout == "deepmimo" else 1
        return replace(sampled, taps=sampled.taps * scale), found.time_steps
    if values.shape[3] > 1 and not band.is_ofdm:
        raise InputError(f"{start} a single carrier takes one tap: is channels.content right?")
    if values.shape[3] > MOST_TAPS:
        raise InputError(f"{start} the limit is {MOST_TAPS} taps")
    return Sampled(values, np.zeros(len(values))), found.time_steps


def other_content(arrays: Mapping[str, Array], name: str) -> str:
    """What speaks against taps among the file's other arrays, if anything."""
    for content, beside in (("paths", DELAYS), ("response", FREQUENCIES)):
        if beside in arrays or f"{name}_{beside}" in arrays:
            return f'though the file has {beside} too: channels.content = "{content}" uses them'
    return ""


def is_beside_a_hop(name: str) -> bool:
    return name.endswith((DELAYS, FREQUENCIES, SUBCARRIERS))


def _beside(arrays: Mapping[str, Array], name: str, what: str) -> Array:
    """The hop's own array, or else the one that all hops share."""
    found = arrays.get(f"{name}_{what}", arrays.get(what))
    if found is None or found.imag.any():
        meaning = {
            DELAYS: "the paths' delays in seconds",
            FREQUENCIES: "the frequency of each entry",
            SUBCARRIERS: "DeepMIMO's ofdm.subcarriers, by whose root it divides the response",
        }
        raise InputError(f"needs a real array named {name}_{what} or {what} too: {meaning[what]}")
    return found.real


def _deepmimo_scale(arrays: Mapping[str, Array], name: str, selected: int) -> float:
    total = _beside(arrays, name, SUBCARRIERS)
    if total.size != 1 or not selected <= total.item() < 2**31:
        raise InputError(
            f"has {selected} frequencies, so {SUBCARRIERS} must be one number, and at least that"
        )
    return float(total.item() ** 0.5)


def _checked(found: Arranged, most: float) -> Arranged:
    """Tools fill up their missing paths with gains of 0 or NaN, and delays of −1 or NaN."""
    values, delays = found.values.astype(complex, copy=False), found.delays_s
    if delays is not None:
        missing = ~((delays >= 0) & (delays < np.inf))
        values = np.where(missing & np.isnan(values), 0, values)
        if (wrong := missing & (values != 0)).any():
            where = tuple(np.argwhere(wrong)[0])
            raise InputError(
                f"has a path with the delay {delays[where]:g} in drop {where[0]} (counting from "
                "0): a delay must be 0 or more, unless the path's gain is 0"
            )
        delays = np.where(missing, 0, delays)
    if not (np.abs(values) < most).all():
        where = tuple(np.argwhere(~(np.abs(values) < most))[0])
        hint = ", or be scaled by channels.normalise" * bool(abs(values[where]) < _MOST_COUNTS)
        raise InputError(
            f"holds {values[where]} in drop {where[0]} (counting from 0): entries must be finite "
            f"amplitude gains, with no NaN{hint}"
        )
    return replace(found, values=values, delays_s=delays)
