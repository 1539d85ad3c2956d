"""What one wire carried in one drop, and the same as a SigMF recording."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from linksim.arrays import Array
from linksim.engine.signals import Kind
from linksim.files.columns import MAX_CHANNELS
from linksim.files.sigmf_files import DATA, Labels, sigmf_pair, write_sigmf
from linksim.results.store import strict_json

_EXTENSION = {"name": "linksim", "version": "1.0.0", "optional": True}
# The fields that the metadata keeps under `linksim:`.
_KEPT = ("wire", "scheme", "drop", "point", "carries", "rate_hz", "carrier_hz", "first")
_SLOTS = ("training", "body")
# Readers scale integers to a full scale of 1, so bits are written as the floats 0 and 1.
_DATATYPES = {Kind.POWERS: "rf64_le", Kind.BITS: "rf32_le", Kind.SOFT_BITS: "rf32_le"}
_STORED = {"cf64_le": "<c16", "rf64_le": "<f8", "rf32_le": "<f4"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Trace:
    """What one wire carried in one drop, as `Results.probe` gives it.

    A wire carries *items*: a sample for each antenna, or one symbol time of a grid or of bits.

    Examples:
        >>> import linksim
        >>> keys = {"link": "point-to-point", "drops": 2, "waveform": {"symbols": 14}}
        >>> trace = linksim.run(keys, probes=["pue.noise"]).probe("pue.noise")
        >>> trace.carries, trace.samples.shape, trace.rate_hz, trace.carrier_hz
        ('samples', (7672, 1), 7680000.0, 2000000000.0)
    """

    samples: Array = field(repr=False)
    """(item, *the item's shape): (sample, antenna) on a wire of samples, and (symbol, stream,
    subcarrier) on a grid. Samples are in √W, so |x|² is an antenna's power in watts. A link that
    works with a sender of unit power, and not in watts, keeps that scale."""
    wire: str
    """Its name in the graph."""
    scheme: str
    """The scheme that was run."""
    drop: int
    """The drop's number, as in `Results.drops`."""
    point: Mapping[str, Any]
    """The swept keys and their values."""
    carries: str
    """`"samples"`, `"symbol grid"`, `"power grid"`, `"bits"` or `"soft bits"`."""
    rate_hz: float
    """Items in a second. For samples that is the sample rate, with any oversampling."""
    carrier_hz: float
    """`channels.carrier_ghz` in hertz: the frequency that 0 Hz of the baseband stands for."""
    first: int
    """How many items of the drop came before `samples[0]`."""
    training: tuple[slice, ...] = field(repr=False)
    """The training slots, as slices of `samples`."""
    body: tuple[slice, ...] = field(repr=False)
    """Each subframe's body, in which data is sent and measured, as slices of `samples`. Both are
    timed at the sender: on a wire behind a delay the signal comes so much later."""
    file: Path | None = None
    """Its SigMF metadata, if a result folder holds it."""

    def save(self, path: str | Path, *, overwrite: bool = False) -> Path:
        """Writes it as SigMF, with its carrier, its sample rate and its slots.

        Args:
            path: One that ends in `.sigmf` gives an archive, and any other a pair of files.
            overwrite: Whether files that exist may be replaced.

        Returns:
            The path from which `linksim.read_recording` reads it.
        """
        return write_sigmf(Path(path), *_recording(self), overwrite)


def sigmf_contents(trace: Trace) -> tuple[bytes, bytes]:
    """Of the metadata's file and the data's."""
    return sigmf_pair(*_recording(trace))


def _channels(shape: tuple[int, ...]) -> int:
    """An item's first axis: its antennas or streams."""
    return shape[0] if shape and shape[0] <= MAX_CHANNELS else 1


def _recording(trace: Trace) -> tuple[Array, Labels]:
    """An item's further axes, such as the subcarriers, follow each other in time."""
    kind, (items, *shape) = Kind(trace.carries), trace.samples.shape
    values = trace.samples.reshape(items, _channels(tuple(shape)), -1).swapaxes(1, 2)
    each = values.shape[1]
    is_waveform = kind is Kind.SAMPLES and each == 1
    at = "".join(f", {key} = {value}" for key, value in trace.point.items())
    own = {name: getattr(trace, name) for name in _KEPT} | {"shape": trace.samples.shape}
    own = strict_json(own)
    labels = Labels(
        trace.rate_hz if is_waveform else None,
        f"The {trace.carries} on {trace.wire}: {trace.scheme}, drop {trace.drop}{at}",
        _DATATYPES.get(kind, "cf64_le"),
        trace.carrier_hz if is_waveform else None,
        [
            (name, range(slot.start * each, slot.stop * each))
            for name in _SLOTS
            for slot in getattr(trace, name)
        ],
        {"core:extensions": [_EXTENSION]} | {f"linksim:{k}": v for k, v in own.items()},
    )
    return values.reshape(items * each, -1), labels


def read_trace(path: Path) -> Trace:
    """From the metadata of a pair that `sigmf_contents` gave, and that has not changed since."""
    metadata = json.loads(path.read_bytes())
    about = metadata["global"]
    items, *shape = about["linksim:shape"]
    values = np.fromfile(path.with_suffix(DATA), _STORED[about["core:datatype"]])
    values = values.reshape(items, -1, _channels(tuple(shape)))
    each, slots = values.shape[1], {name: list[slice]() for name in _SLOTS}
    for mark in (mark for mark in metadata["annotations"] if "core:label" in mark):
        start, count = mark["core:sample_start"], mark["core:sample_count"]
        slots[mark["core:label"]].append(slice(start // each, (start + count) // each))
    dtype = Kind(about["linksim:carries"]).dtype
    return Trace(
        samples=np.ascontiguousarray(values.swapaxes(1, 2).reshape(items, *shape), dtype),
        training=tuple(slots["training"]),
        body=tuple(slots["body"]),
        file=path,
        **{name: about[f"linksim:{name}"] for name in _KEPT},
    )
