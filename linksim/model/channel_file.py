"""Users' own drops, as taps with the axes (drop, receiver, transmitter, tap)."""

import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from linksim.arrays import Array, over, power
from linksim.errors import InputError, warn
from linksim.files.arrays import read_arrays
from linksim.model.given_hop import End, Form, given_hop, is_beside_a_hop
from linksim.network.band import Band
from linksim.network.hop import Hop
from linksim.network.sampled import band_gain
from linksim.scenario.schema import ChannelSettings

# What `channels.save` adds to the taps, so that they give the same run: arrays with a row a drop.
_ADDED = "linksim_"
_NUMBERS = f"{_ADDED}drops"


@dataclass(frozen=True, kw_only=True)
class WholeHop(Hop):
    """All that a file has of one hop."""

    numbers: Array | None
    """Of its drops, rising; None if one stands for all. A drop's number seeds its noise."""
    start: Array
    """(drop,): the delay that was taken out before tap 0, in samples."""
    error: float
    """Of its taps' response against the file's, over its power, at worst."""
    time_steps: int

    @cached_property
    def blocked(self) -> Array:
        """(drop, receiver): where nothing at all arrives."""
        return np.asarray(~self.taps.any(axis=(2, 3)))

    @cached_property
    def dead(self) -> Array:
        """(drop,): where that holds for every receiver."""
        return np.asarray(self.blocked.all(axis=1))

    @cached_property
    def has_nulls(self) -> bool:
        """Whether some receiver or transmitter has no gain at all, if only at the centre."""
        has_centre = 0 in self.band.bins
        live = np.asarray(self.taps.sum(axis=3) != 0 if has_centre else self.taps.any(axis=3))
        return not (live.any(axis=2).all() and live.any(axis=1).all())

    @cached_property
    def mean_gain(self) -> float:
        """Between two antennas, over the used band and the live drops. 0 if there are none."""
        live = ~self.dead
        return float(band_gain(self.taps, self.band)[live].mean()) if live.any() else 0.0


@dataclass(frozen=True)
class ChannelFile:
    path: str
    version: tuple[int, int]
    form: Form = field(default_factory=Form)

    @classmethod
    def at(cls, path: str) -> "ChannelFile":
        return cls(path, version_of(path, "channels.file"))

    @classmethod
    def of(cls, channels: ChannelSettings, in_watts: bool = False) -> "ChannelFile":
        """`in_watts` is for a link that takes its path losses and its timing from the file."""
        normalise = not in_watts and channels.normalise
        form = Form(channels.content, channels.layout, normalise, in_watts)
        return replace(cls.at(channels.file or ""), form=form)

    @property
    def arrays(self) -> dict[str, Array]:
        return _arrays(self.path, self.version)

    @property
    def names(self) -> list[str]:
        """Of its hops."""
        return [n for n in self.arrays if not (n.startswith(_ADDED) or is_beside_a_hop(n))]

    @property
    def is_saved_run(self) -> bool:
        return _NUMBERS in self.arrays

    def hop(self, name: str, receivers: End, senders: End, band: Band) -> WholeHop:
        """All of its drops. An estimator takes the mean power over them as its prior, unless the
        run that saved them left its own."""
        if name.lower() not in self.arrays:
            held = ", ".join(self.names) or "none"
            raise InputError(f"{self.path} has no array named {name}; it has {held}")
        if self.is_saved_run and (self.form.content, self.form.layout) != ("taps", "linksim"):
            raise InputError(
                f'{self.path} is from channels.save, so it needs channels.content = "taps" and '
                'channels.layout = "linksim"'
            )
        return _whole_hop(self, name.lower(), (receivers, senders), band)

    def drops_in(self, counts: Mapping[str, int]) -> int:
        """The number after the last of the drops that all those hops share. A hop with one drop
        has it in all."""
        if len(set(counts.values()) - {1}) > 1:
            listed = ", ".join(f"{name} has {count}" for name, count in counts.items())
            raise InputError(f"the arrays in {self.path} differ in their number of drops: {listed}")
        count = max(counts.values(), default=0)
        return count and int(_numbers(self, count)[-1]) + 1


def version_of(path: str, key: str) -> tuple[int, int]:
    """What tells a cache that the file has changed."""
    try:
        status = Path(path).stat()
    except OSError as error:
        raise InputError(f"cannot read {key} {path}: {error.strerror}") from None
    return status.st_mtime_ns, status.st_size


@lru_cache(maxsize=2)
def _arrays(path: str, _version: tuple[int, int]) -> dict[str, Array]:
    return {name.lower(): array for name, array in read_arrays(path).items()}


@lru_cache(maxsize=12)
def _whole_hop(file: ChannelFile, name: str, ends: tuple[End, End], band: Band) -> WholeHop:
    try:
        given, steps = given_hop(file.arrays, name, file.form, ends, band)
    except InputError as error:
        raise InputError(f"{name} in {file.path} {error}") from None
    taps, is_as_given = given.taps, file.form.content == "taps"
    profile = power(taps).mean(axis=(0, 2))[None] if is_as_given else mean_profile(taps, band)
    profile, rayleigh = _saved_statistics(file, name, taps) or (profile, False)
    is_for_all = len(taps) == 1 != np.size(file.arrays.get(_NUMBERS, ()))
    hop = WholeHop(
        *(taps, profile, None, rayleigh, band),
        numbers=None if is_for_all else _numbers(file, len(taps)),
        start=given.start,
        error=given.error,
        time_steps=steps,
    )
    if not file.form.normalise:
        return hop
    if not hop.mean_gain > 1e-200:
        raise InputError(f"{name} in {file.path} is all zeros: channels.normalise cannot scale it")
    return replace(hop, taps=taps / hop.mean_gain**0.5, profile=profile / hop.mean_gain)


def mean_profile(taps: Array, band: Band) -> Array:
    """Over all drops. The squares of interpolated taps do not sum to their gain, but this does."""
    profile = power(taps).mean(axis=(0, 2))[None]
    return profile * over(band_gain(taps, band).mean(axis=0), profile.sum(axis=2))[..., None]


@lru_cache(maxsize=2)
def _numbers(file: ChannelFile, count: int) -> Array:
    if not file.is_saved_run:
        return np.arange(count)
    numbers = file.arrays[_NUMBERS].real.ravel()
    if len(numbers) != count or not (np.diff(numbers, prepend=-1) >= 1).all():
        raise InputError(
            f"{_NUMBERS} in {file.path} should number its {count} drops in rising order: put that "
            "right, or take the array out to count them from 0"
        )
    return numbers.astype(int)


def _saved_statistics(file: ChannelFile, name: str, taps: Array) -> tuple[Array, bool] | None:
    """The mean powers, and whether the taps are Gaussian. Neither holds for taps edited since."""
    try:
        profile, rayleigh, check = (
            file.arrays[f"{_ADDED}{what}_{name}"].real for what in ("profile", "rayleigh", "check")
        )
        profile = profile.reshape(*taps.shape[:2], taps.shape[3])
        if np.allclose(check.reshape(len(taps)), _check(taps), rtol=1e-5, atol=0):
            return profile, bool(rayleigh.all())
    except (KeyError, ValueError):
        pass
    return None


def _check(taps: Array) -> Array:
    return power(taps).sum(axis=(1, 2, 3))


def some_drops(hop: WholeHop, drops: range) -> Hop:
    numbers = hop.numbers
    if numbers is None:
        taps, profile = (each.repeat(len(drops), axis=0) for each in (hop.taps, hop.profile))
        return Hop(taps, profile, rayleigh=hop.rayleigh, band=hop.band)
    rows = slice(*np.searchsorted(numbers, [drops.start, drops.stop]))
    if drops.start < numbers[0]:
        raise InputError(
            f"channels.file was saved from drop {numbers[0]} on: set first_drop = {numbers[0]}"
        )
    if drops.stop - 1 > numbers[-1]:
        raise InputError(
            f"drop {drops.stop - 1} is past the {len(hop.taps)} that channels.file holds"
        )
    if len(numbers[rows]) < len(drops):
        raise InputError(f"channels.file lacks some of the drops {drops.start} to {drops.stop - 1}")
    profile = np.broadcast_to(hop.profile, (len(numbers), *hop.profile.shape[1:]))
    return Hop(hop.taps[rows], profile[rows], rayleigh=hop.rayleigh, band=hop.band)


def save_drops(
    path: Path, batches: Sequence[range], hops_of: Callable[[range], Mapping[str, Hop]]
) -> None:
    """Writes a .npz one hop at a time, so that no more than one is in memory."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, first in hops_of(batches[0]).items():
            if first.motion:
                warn("channels.save keeps moving channels as they are at time 0, and so at rest")
            parts = [_arrays_of(name, hops_of(drops)[name]) for drops in batches]
            for member in parts[0]:
                _write_member(archive, member, np.concatenate([part[member] for part in parts]))
        _write_member(archive, _NUMBERS, np.concatenate([np.array(drops) for drops in batches]))


def _arrays_of(name: str, hop: Hop) -> dict[str, Array]:
    drops, receivers, _, taps = hop.taps.shape
    return {
        name: hop.taps,
        f"{_ADDED}profile_{name}": np.broadcast_to(hop.profile, (drops, receivers, taps)),
        f"{_ADDED}rayleigh_{name}": np.full(drops, float(hop.rayleigh)),
        f"{_ADDED}check_{name}": _check(hop.taps),
    }


def _write_member(archive: zipfile.ZipFile, name: str, array: Array) -> None:
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        np.lib.format.write_array(member, array, allow_pickle=False)
