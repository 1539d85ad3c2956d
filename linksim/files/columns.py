"""Which columns of a table, a matrix or a WAV file are the signal: as told, or as they look."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError, warn
from linksim.files.timing import is_even, moves_one_way, names_an_axis, warn_of_jumps

MAX_CHANNELS = 256
# Fewer samples of a signal could well rise all the way, though not in equal steps.
_LEAST_RAMP = 16


def check_channels(channels: int, samples: int) -> None:
    if channels > MAX_CHANNELS:
        raise InputError(
            f"it has {channels:,} channels of {samples:,} samples, but the limit is "
            f"{MAX_CHANNELS} channels"
        )


@dataclass(frozen=True)
class Columns:
    """Series of one length. Each method that gives samples gives the axes (sample, channel)."""

    file: str
    """The name to which a user would add a choice of columns."""
    names: Sequence[str]
    """Each is empty if the file gives none."""
    load: Callable[[int], Array]

    @cached_property
    def labels(self) -> list[str]:
        """What a choice calls the columns: their names if those differ, or else 1, 2, ..."""
        labels = list(map(_label, self.names))
        if all(labels) and len({label.lower() for label in labels}) == len(labels):
            return labels
        return [str(k + 1) for k in range(len(labels))]

    def chosen(self, choice: str) -> Array:
        """By a choice such as `2`, `CH1+jCH2` or `2+j3,4+j5`: commas part channels."""
        places = {label.lower(): k for k, label in enumerate(self.labels)}
        channels = [re.split(r"(?i)\+ *j", each, maxsplit=1) for each in choice.split(",")]
        for part in (part for channel in channels for part in channel):
            if "+" in part or _label(part).lower() not in places:
                raise InputError(
                    f"it has no column {part!r:.40}, but {', '.join(self.labels):.200}: "
                    + self.how_to_choose(range(len(self.names)))
                )
        return self.joined([[places[_label(part).lower()] for part in each] for each in channels])

    def joined(self, channels: Sequence[Sequence[int]]) -> Array:
        """Each channel is one column, or those of I and Q."""
        samples = np.zeros((len(self.load(channels[0][0])), len(channels)), np.complex128)
        for channel, (first, *second) in zip(samples.T, channels, strict=True):
            channel[:] = self.load(first)
            for quadrature in map(self.load, second):
                if quadrature.imag.any() or channel.imag.any():
                    raise InputError(
                        "its columns of I and Q hold complex numbers, but should be real"
                    )
                channel.imag = quadrature.real
        return samples

    def signals(self, among: Sequence[int]) -> list[int]:
        """Those that are neither a counter nor a time axis."""
        signals = [k for k in among if not self._is_axis(k, among)]
        if not signals:
            every = range(len(self.names))
            raise InputError(f"it holds no signal, only times or text: {self.how_to_choose(every)}")
        return signals

    def guessed(self, signals: Sequence[int]) -> Array:
        """Two real signals are I and Q, and any others are channels."""
        if len(signals) == 2 and not any(np.iscomplexobj(self.load(k)) for k in signals):
            warn(
                f"{self.file} holds two real series, which are taken as I and Q: "
                + self.how_to_choose(signals)
            )
            return self.joined([signals])
        samples = self.joined([[k] for k in signals])
        is_complex = samples.imag.any(axis=0)
        for k in np.flatnonzero(samples.any(axis=0) & ~is_complex & is_complex.any())[:1]:
            warn(
                f"{self.file} has a real column {self.labels[signals[k]]} beside complex ones, "
                f"which is taken as a channel: {self.how_to_choose(signals)}"
            )
        return samples

    def how_to_choose(self, among: Sequence[int]) -> str:
        *others, last = (self.labels[k] for k in among[-2:])
        ways = [f"{self.file}:{last} for one column"]
        for other in others:
            ways += [f":{other}+j{last} for I and Q", f":{other},{last} for two channels"]
        return f"say which, as in {', '.join(ways)}"

    def _is_axis(self, k: int, among: Sequence[int]) -> bool:
        values = self.load(k).real
        if self.load(k).imag.any() or not np.isfinite(values).all() or not moves_one_way(values):
            return False
        steps = np.diff(values)
        counts = len(values) > 2 and values[0] in (0, 1) and bool((steps == 1).all())
        is_named = names_an_axis(self.names[k]) and np.sum(steps > 0) >= np.sum(steps < 0)
        if is_named or (counts and len(among) > 1):
            return True
        others = (self.load(other) for other in among if other != k)
        # Times that were rounded too far hardly move, but they stand first.
        is_rounded = k == among[0] and (steps >= 0).all() and any(map(_varies, others))
        is_long = len(values) >= _LEAST_RAMP or (len(values) > 3 and np.ptp(steps) < steps[0] / 1e3)
        if not (is_long and (np.count_nonzero(steps) > 1 or is_rounded)):
            return False
        seems = (
            f"column {self.labels[k]} moves one way or not at all, like a time and unlike a signal"
        )
        if len(among) == 1:
            warn(
                f"{self.file} is read as samples, but its only {seems}: {self.how_to_choose(among)}"
            )
            return False
        if not is_even(values):
            raise InputError(f"its {seems}: {self.how_to_choose(among)}")
        warn_of_jumps(values, self.file)
        if not any(self.load(other).imag.any() for other in among):
            warn(f"in {self.file}, {seems}, and is left out: {self.how_to_choose(among)}")
        return True


def matrix_samples(matrix: Array, file: str, choice: str) -> Array:
    """From a matrix whose columns are series."""
    check_channels(matrix.shape[1] * (not choice), len(matrix))
    columns = Columns(file, [""] * matrix.shape[1], lambda k: matrix[:, k])
    if choice:
        return columns.chosen(choice)
    return columns.guessed(columns.signals(range(matrix.shape[1])))


def _varies(values: Array) -> bool:
    return bool((values != values[0]).any())


def _label(name: str) -> str:
    """Without its unit, and with nothing that a shell would take amiss."""
    return re.sub(r"[(\[].*|\W", "", name)
