"""One SigMF dataset as samples, held against what its metadata says of it."""

import hashlib
import itertools
from collections.abc import Callable
from dataclasses import dataclass

from linksim.arrays import Array
from linksim.errors import InputError, warn
from linksim.files.datatypes import Datatype
from linksim.files.sigmf_metadata import Metadata, Segment

_DOUBT = "it is cut short, or mislabelled in core:datatype or core:num_channels"


@dataclass(frozen=True)
class Member:
    """A file, loose or packed, whose size is known before it is read."""

    size: int
    read: Callable[[], bytes]


def read_dataset(data: Member, metadata: Metadata, name: str) -> Array:
    """Axes (sample, channel). `name` is for warnings."""
    about, datatype = metadata.about, Datatype.named(metadata.about.datatype)
    frame = datatype.sample_bytes * about.channels
    label = f"{about.channels} channel(s) of {datatype.name}"
    captures, size = _captures_within(data.size - about.trailing_bytes, frame, metadata)
    if size <= 0:
        raise InputError("it holds no samples")
    if size % frame:
        raise InputError(f"{size:,} bytes are not whole samples of {label}, {frame} each: {_DOUBT}")
    annotated = max((each.start + each.count for each in metadata.annotations), default=0)
    if annotated - about.offset > size // frame:
        raise InputError(
            f"its metadata describes {annotated - about.offset:,} samples, but {size:,} bytes are "
            f"only {size // frame:,} samples of {label}: {_DOUBT}"
        )
    raw = data.read()
    if about.sha512 and hashlib.sha512(raw).hexdigest() != about.sha512.strip().lower():
        raise InputError("its data does not match the checksum core:sha512: cut short, or changed")
    pieces, position, headers = [], 0, 0
    for start, capture in captures:
        if capture.header_bytes:
            pieces.append(raw[position : start * frame + headers])
            headers += capture.header_bytes
            position = start * frame + headers
    samples = datatype.decode(b"".join([*pieces, raw[position : size + headers]]), name)
    if len(captures) < len(metadata.captures):
        warn(f"{name} ends before its last capture starts, which is ignored: it may be cut short")
    _warn_of_breaks(captures, name)
    return samples.reshape(-1, about.channels)


def _captures_within(
    size: int, frame: int, metadata: Metadata
) -> tuple[list[tuple[int, Segment]], int]:
    """The captures that the dataset reaches, by their first sample; and its samples' bytes."""
    ordered = sorted(metadata.captures, key=lambda capture: capture.start)
    origin = metadata.about.offset
    # Indices should count from core:offset, but some programs count from the start of the file.
    if ordered and ordered[0].start < origin and ordered[-1].start * frame < size:
        origin = 0
    captures = []
    for capture in ordered:
        start = max(capture.start - origin, 0)
        if start and start * frame + capture.header_bytes > size:
            break
        captures.append((start, capture))
        size -= capture.header_bytes
    return captures, size


def _warn_of_breaks(captures: list[tuple[int, Segment]], name: str) -> None:
    breaks, frequency_hz = [], None
    for (_, before), (start, capture) in itertools.pairwise(captures):
        frequency_hz = frequency_hz if before.frequency_hz is None else before.frequency_hz
        if start and (lost := capture.skipped - before.skipped):
            breaks.append(f"core:global_index jumps by {lost:,} at sample {start:,}")
        if start and len({frequency_hz, capture.frequency_hz} - {None}) > 1:
            breaks.append(f"core:frequency changes at sample {start:,}")
    if breaks:
        more = f", and {len(breaks) - 3:,} more" if len(breaks) > 3 else ""
        warn(
            f"{name} has gaps or changes of frequency between its captures, which are joined: "
            f"{'; '.join(breaks[:3])}{more}"
        )
