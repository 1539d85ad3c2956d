"""The designs that one drop went through, and their files."""

import hashlib
import io
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from linksim.arrays import Array
from linksim.network.design import Design
from linksim.network.schedule import Subframe
from linksim.results.csv_files import csv_text

_ARRAYS = [each.name for each in fields(Design) if each.name != "share"]


@dataclass(frozen=True, kw_only=True)
class UsedDesign(Design):
    """A `Design` as one drop of a run used it. `Results.designs` gives these.

    Its arrays keep the first axis, which holds that one drop. `forwarding[0]` is the forwarding
    filter as (transmit antenna, listening antenna, tap), with taps one sample apart at
    `waveform.sample_rate_hz`. The `share`s of a drop's designs sum to 1.

    Examples:
        >>> import linksim
        >>> results = linksim.run("narrowband", set={"drops": 2, "sources": "formula"})
        >>> (design,) = results.designs("ficic", drop=1)
        >>> design.drop, design.share, design.forwarding.shape[0]
        (1, 1.0, 1)
    """

    drop: int
    """The drop's number, as in `Results.drops`."""
    subframes: tuple[int, ...]
    """Those in which it was sent, counted from 0. Empty if no waveform was run and the channels
    are at rest."""
    level: int | None = None
    """Of a protected station: 0 is its boldest design, and the highest forwards nothing."""


class DesignLog:
    """Is told each subframe's design for a whole batch, and keeps one drop's different ones."""

    def __init__(self, drops: range, drop: int) -> None:
        self._drop, self._row = drop, drops.index(drop)
        self._versions: dict[tuple[Any, ...], dict[str, Any]] = {}
        self._latest: dict[int, tuple[Design, tuple[Any, ...]]] = {}
        self._uses: list[tuple[tuple[Any, ...], int]] = []

    def note(self, subframe: Subframe, design: Design) -> None:
        last, key = self._latest.get(subframe.design, (None, ()))
        if design is not last:
            parts = self._parts(design)
            contents = b"".join(np.asarray(part).tobytes() for part in parts.values())
            key = (subframe.design, hashlib.sha256(contents).digest())
            self._versions.setdefault(key, parts)
            self._latest[subframe.design] = design, key
        self._uses.append((key, subframe.symbols))

    def unscheduled(self, designs: Sequence[Design]) -> list[UsedDesign]:
        """Those that hold for the whole drop."""
        return [UsedDesign(**self._parts(design), subframes=()) for design in designs]

    def designs(self) -> list[UsedDesign]:
        """Where one of a scheme's designs changes, its versions divide its share by their time."""
        subframes: dict[tuple[Any, ...], list[int]] = {key: [] for key in self._versions}
        symbols, of_its_design = Counter[tuple[Any, ...]](), Counter[int]()
        for number, (key, count) in enumerate(self._uses):
            subframes[key].append(number)
            symbols[key] += count
            of_its_design[key[0]] += count
        found = []
        for key, parts in self._versions.items():
            share = parts["share"] * symbols[key] / of_its_design[key[0]]
            found.append(UsedDesign(**parts | {"share": share}, subframes=tuple(subframes[key])))
        return found

    def _parts(self, design: Design) -> dict[str, Any]:
        parts: dict[str, Any] = {"share": design.share, "drop": self._drop}
        for name in _ARRAYS:
            if (array := getattr(design, name)) is not None:
                parts[name] = array[self._row : self._row + 1].copy()
        if (level := getattr(design, "level", None)) is not None:
            parts["level"] = int(level[self._row])
        return parts


def taps_csv(designs: Sequence[UsedDesign]) -> bytes:
    """A row for each forwarding tap. All numbers count from 0."""
    rows = [
        [number, *place, float(tap.real), float(tap.imag)]
        for number, design in enumerate(designs)
        if design.forwarding is not None
        for place, tap in np.ndenumerate(design.forwarding[0])
    ]
    return csv_text(["design", "tx_antenna", "rx_antenna", "tap", "real", "imag"], rows).encode()


def designs_npz(designs: Sequence[UsedDesign]) -> bytes:
    """Each array of each design, as `data_0`, without the axis of drops."""
    arrays: dict[str, Array] = {}
    for number, design in enumerate(designs):
        for name in (*_ARRAYS, "share", "subframes", "level"):
            if (value := getattr(design, name)) is not None:
                arrays[f"{name}_{number}"] = value[0] if name in _ARRAYS else np.asarray(value)
    packed = io.BytesIO()
    np.savez(packed, allow_pickle=False, **arrays)
    return packed.getvalue()
