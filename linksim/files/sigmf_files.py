"""SigMF recordings: a pair of metadata and data, loose or in an archive."""

import hashlib
import io
import json
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import pydantic
from pydantic import Field

from linksim.arrays import Array
from linksim.errors import InputError, explain, warn
from linksim.files.access import MAX_NUMBERS, check_size, reading
from linksim.files.sigmf_samples import Datatype
from linksim.files.text import decode

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
_SUFFIX = re.compile(r"\.sigmf(-meta|-data|\.gz|\.xz|\.zip)?$", re.IGNORECASE)
_MAX_META_BYTES = 2**26
_MAX_MEMBERS = 1000


class _Global(pydantic.BaseModel):
    datatype: str = Field(alias="core:datatype")
    channels: int = Field(1, alias="core:num_channels", ge=1)
    sample_rate_hz: float | None = Field(None, alias="core:sample_rate", gt=0, allow_inf_nan=False)
    offset: int = Field(0, alias="core:offset", ge=0)
    trailing_bytes: int = Field(0, alias="core:trailing_bytes", ge=0)
    sha512: str | None = Field(None, alias="core:sha512")
    dataset: str | None = Field(None, alias="core:dataset")


class _Segment(pydantic.BaseModel):
    """A capture or an annotation."""

    start: int = Field(0, alias="core:sample_start", ge=0)
    count: int = Field(0, alias="core:sample_count", ge=0)
    header_bytes: int = Field(0, alias="core:header_bytes", ge=0)
    global_index: int | None = Field(None, alias="core:global_index")
    frequency_hz: float | None = Field(None, alias="core:frequency")


class _Metadata(pydantic.BaseModel):
    about: _Global = Field(alias="global")
    captures: list[_Segment] = []
    annotations: list[_Segment] = []


@dataclass(frozen=True)
class _Member:
    """A file, loose or packed, whose size is known before it is read."""

    size: int
    read: Callable[[], bytes]


def is_sigmf(path: Path) -> bool:
    """Whether a path names either file of a pair, their common stem, or an archive."""
    stem_only = not path.is_file() and Path(f"{path}{META}").is_file()
    return stem_only or bool(_SUFFIX.search(path.name))


def read_sigmf(path: Path) -> tuple[Array, float | None]:
    """The samples, with the axes (sample, channel), and the sample rate if it is given."""
    if not _SUFFIX.search(path.name):
        path = Path(f"{path}{META}")
    with reading(path), _members(path) as (meta_name, member):
        metadata = _metadata(member(meta_name))
        about, datatype = metadata.about, Datatype.named(metadata.about.datatype)
        data_name = PurePosixPath(meta_name).with_suffix(DATA)
        if about.dataset:
            # The standard keeps a dataset beside its metadata, so folders in its name are void.
            data_name = data_name.with_name(re.split(r"[/\\]", about.dataset)[-1])
        raw = _sample_bytes(member(str(data_name)), metadata, datatype)
        samples = datatype.decode(raw).reshape(-1, about.channels)
    if datatype.may_be_floats(raw):
        warn(f"{path} is read as {datatype.name}, as labelled, but looks like 32-bit floats")
    skips = {c.global_index - c.start for c in metadata.captures if c.global_index is not None}
    if len(skips) > 1 or len({c.frequency_hz for c in metadata.captures} - {None}) > 1:
        warn(f"{path} has gaps or changes of frequency between its captures, which are joined")
    return samples, about.sample_rate_hz


@contextmanager
def _members(path: Path) -> Iterator[tuple[str, Callable[[str], _Member]]]:
    """The metadata's name, and a function that finds it and the data by name."""
    if path.suffix.lower() in (META, DATA):
        path.stat()
        name = path.name if path.suffix.lower() == META else path.with_suffix(META).name
        yield name, partial(_loose, path)
        return
    with path.open("rb") as file:
        zipped = file.read(4) == b"PK\3\4"
    with zipfile.ZipFile(path) if zipped else _open_tar(path) as archive:
        members = _packed(archive)
        # macOS packs a hidden twin of each file.
        names = [n for n in members if n.endswith(META) and PurePosixPath(n).name[:2] != "._"]
        if len(names) != 1:
            raise InputError(f"it holds {len(names)} recordings, not one: unpack it and choose")

        def member(name: str) -> _Member:
            if name not in members:
                raise InputError(f"the archive lacks {name}")
            return members[name]

        yield names[0], member


def _loose(given: Path, name: str) -> _Member:
    path = given.with_name(name)
    # Where names differ by case, a suffix in capitals has a partner in capitals.
    for candidate in (path, path.with_suffix(path.suffix.upper())):
        if candidate.is_file():
            return _Member(candidate.stat().st_size, candidate.read_bytes)
    raise InputError(f"its partner {name} is missing from the same folder")


def _open_tar(path: Path) -> tarfile.TarFile:
    try:
        return tarfile.open(path)
    except tarfile.ReadError:
        raise InputError("it is not a tar or zip archive, or is cut short") from None


def _packed(archive: Any) -> dict[str, _Member]:
    if isinstance(archive, zipfile.ZipFile):
        return {
            entry.filename: _Member(entry.file_size, partial(archive.read, entry))
            for entry in archive.infolist()
        }

    def read(entry: tarfile.TarInfo) -> bytes:
        return archive.extractfile(entry).read()

    members, unpacked = {}, 0
    # To reach the next entry, tar unpacks this one, so the limits are checked on the way.
    for count, entry in enumerate(archive):
        unpacked += entry.size
        if count >= _MAX_MEMBERS or unpacked > 16 * MAX_NUMBERS + _MAX_META_BYTES:
            raise InputError(
                f"it unpacks to more than the limit of {_MAX_MEMBERS} files or {MAX_NUMBERS:,} "
                "samples"
            )
        if entry.isfile():
            members[str(PurePosixPath(entry.name))] = _Member(entry.size, partial(read, entry))
    return members


def _metadata(member: _Member) -> _Metadata:
    if member.size > _MAX_META_BYTES:
        raise InputError(f"its metadata is larger than the limit of {_MAX_META_BYTES:,} bytes")
    try:
        fields = json.loads(decode(member.read()), object_pairs_hook=_without_contradiction)
        return _Metadata.model_validate(fields)
    except json.JSONDecodeError as error:
        raise InputError(f"its metadata is not JSON: line {error.lineno}: {error.msg}") from None
    except RecursionError:
        raise InputError("its metadata is nested too deeply") from None
    except pydantic.ValidationError as error:
        raise InputError(f"in its metadata, {explain(error)}") from None


def _without_contradiction(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        # A key that was passed over for its spelling, such as the channel count, would go unseen.
        key = key.strip().lower()
        if key in fields and fields[key] != value:
            raise InputError(f"its metadata gives {key} twice, with different values")
        fields[key] = value
    return fields


def _sample_bytes(data: _Member, metadata: _Metadata, datatype: Datatype) -> bytes:
    """The dataset without its headers and trailer, once it agrees with the metadata."""
    about, segments = metadata.about, metadata.captures + metadata.annotations
    frame = datatype.sample_bytes * about.channels
    size = data.size - about.trailing_bytes - sum(c.header_bytes for c in metadata.captures)
    check_size((data.size // datatype.sample_bytes,))
    label = f"{about.channels} channel(s) of {datatype.name}"
    doubt = "it is cut short, or mislabelled in core:datatype or core:num_channels"
    if size <= 0:
        raise InputError("it holds no samples")
    if size % frame:
        raise InputError(f"{size:,} bytes are not whole samples of {label}, {frame} each: {doubt}")
    # Indices should count from core:offset, but some programs count from the start of the file.
    offset = about.offset if all(segment.start >= about.offset for segment in segments) else 0
    described = max((segment.start + segment.count - offset for segment in segments), default=0)
    if described > size // frame:
        raise InputError(
            f"its metadata describes {described:,} samples, but {size:,} bytes are only "
            f"{size // frame:,} samples of {label}: {doubt}"
        )
    raw = data.read()
    if about.sha512 and hashlib.sha512(raw).hexdigest() != about.sha512.strip().lower():
        raise InputError("its data does not match the checksum core:sha512: cut short, or changed")
    pieces, position, sample = [], 0, 0
    for capture in sorted(metadata.captures, key=lambda capture: capture.start):
        if capture.header_bytes:
            end = position + (capture.start - offset - sample) * frame
            pieces.append(raw[position:end])
            position, sample = end + capture.header_bytes, capture.start - offset
    return b"".join([*pieces, raw[position : len(raw) - about.trailing_bytes]])


def write_sigmf(
    path: Path, samples: Array, sample_rate_hz: float | None, description: str, overwrite: bool
) -> Path:
    """Writes (sample, channel) as `cf64_le`, and returns the metadata's or the archive's path."""
    import sigmf

    suffix = _SUFFIX.search(path.name)
    if suffix and suffix[0].lower() not in (META, DATA, ARCHIVE):
        raise InputError(f"cannot write {path}: end its name with {META}, {ARCHIVE} or nothing")
    stem, raw = _SUFFIX.sub("", path.name), samples.astype("<c16").tobytes()
    about = {
        "core:datatype": "cf64_le",
        "core:num_channels": samples.shape[1],
        "core:sample_rate": sample_rate_hz,
        "core:description": description,
        "core:recorder": "linksim",
        "core:sha512": hashlib.sha512(raw).hexdigest(),
    }
    metadata = sigmf.SigMFFile(global_info={key: value for key, value in about.items() if value})
    metadata.add_capture(0)
    # SigMF has no field for the length, but with this a reader can tell how much is missing.
    metadata.add_annotation(0, len(samples))
    metadata.validate()
    files = {stem + META: metadata.dumps().encode(), stem + DATA: raw}
    if path.suffix.lower() == ARCHIVE:
        files = {path.name: _tar({f"{stem}/{name}": content for name, content in files.items()})}
    targets = {path.with_name(name): content for name, content in files.items()}
    for target in targets:
        if target.exists() and not overwrite:
            raise InputError(f"{target} exists: choose another name, or pass overwrite=True")
    for target, content in targets.items():
        try:
            target.write_bytes(content)
        except OSError as error:
            raise InputError(f"cannot write {target}: {error.strerror}") from None
    return next(iter(targets))


def _tar(files: dict[str, bytes]) -> bytes:
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w", format=tarfile.PAX_FORMAT) as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return packed.getvalue()
