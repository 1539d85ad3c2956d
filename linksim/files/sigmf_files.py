"""SigMF's files: a pair of metadata and data, or a collection of pairs, loose or in an archive."""

import hashlib
import io
import json
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError, suggest
from linksim.files.access import MAX_NUMBERS, check_size, reading
from linksim.files.datatypes import Datatype
from linksim.files.sigmf_dataset import Member, read_dataset
from linksim.files.sigmf_metadata import MAX_META_BYTES, Collection, Metadata, base_name, parse

META, DATA, ARCHIVE, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf", ".sigmf-collection"
_SUFFIX = re.compile(r"\.sigmf(-meta|-data|-collection|\.gz|\.xz|\.zip)?$", re.IGNORECASE)
_MAX_MEMBERS = 1000

Finder = Callable[[str], Member]
"""Finds a file by its name in a folder or an archive."""


def is_sigmf(path: Path) -> bool:
    """Whether a path names either file of a pair, their stem, a collection or an archive."""
    stem_only = not path.is_file() and Path(f"{path}{META}").is_file()
    return stem_only or bool(_SUFFIX.search(path.name))


def read_sigmf(path: Path, choice: str = "") -> tuple[Array, float | None]:
    """The samples, with the axes (sample, channel), and the sample rate if it is given.

    A collection's recordings are its channels, unless `choice` names one of them.
    """
    path = _with_suffix(path)
    with reading(path), _opened(path) as (names, find):
        found = {name: _dataset(name, find) for name in _chosen(names, find, choice, path.name)}
        check_size(*((data.size // _sample_bytes(meta),) for data, meta in found.values()))
        parts = [
            read_dataset(data, meta, f"{path}:{_stem(name)}" if len(found) > 1 else str(path))
            for name, (data, meta) in found.items()
        ]
        rates = {metadata.about.sample_rate_hz for _, metadata in found.values()} - {None}
        if len(rates) > 1 or len(set(map(len, parts))) > 1:
            raise InputError(
                "its recordings differ in length or sample rate, so they are not channels: "
                + _name_one(path.name, list(found))
            )
    return np.hstack(parts) if len(parts) > 1 else parts[0], rates.pop() if rates else None


def sigmf_parts(path: Path) -> list[Path]:
    """The files that `read_sigmf` opens, each metadata before its data. Some may be missing."""
    path = _with_suffix(path)
    if path.suffix.lower() not in (META, DATA, COLLECTION):
        return [path]
    find, names = partial(_loose, path), [_first_name(path)]
    # A damaged file is for the reader to report.
    with suppress(InputError, OSError):
        if path.suffix.lower() == COLLECTION:
            names += _streams(path.name, find)
    parts = []
    for name in names:
        parts.append(name)
        with suppress(InputError, OSError):
            parts.append(_data_name(name, parse(Metadata, _text(find(name)))))
    return list(dict.fromkeys([*(_beside(path, name) for name in parts), path]))


def _with_suffix(path: Path) -> Path:
    return path if _SUFFIX.search(path.name) else Path(f"{path}{META}")


def _first_name(path: Path) -> str:
    return path.with_suffix(META).name if path.suffix.lower() == DATA else path.name


def _stem(name: str) -> str:
    return PurePosixPath(name).stem


def _sample_bytes(metadata: Metadata) -> int:
    return Datatype.named(metadata.about.datatype).sample_bytes


def _name_one(file: str, names: list[str]) -> str:
    return f"name one, as in {file}:{_stem(names[0])}; it holds {', '.join(map(_stem, names)):.200}"


def _chosen(names: list[str], find: Finder, choice: str, file: str) -> list[str]:
    """The metadata to read, among the names of metadata and collections."""
    recordings = [name for name in names if not name.lower().endswith(COLLECTION)]
    collections = [name for name in names if name not in recordings]
    if len(collections) == 1 and not (recordings and (choice or len(recordings) == 1)):
        packed = {PurePosixPath(name).name: name for name in recordings}
        recordings = _streams(collections[0], find, packed, check=True)
        if not choice:
            return recordings
    if not recordings:
        raise InputError("it holds no recording")
    chosen = [name for name in recordings if choice in ("", _stem(name), name[: -len(META)])]
    if not chosen:
        raise InputError(
            f"it has no recording {choice!r}: {suggest(choice, map(_stem, recordings))}"
        )
    if len(chosen) > 1:
        raise InputError(f"it holds {len(chosen)} recordings: {_name_one(file, chosen)}")
    return chosen


def _streams(
    name: str, find: Finder, packed: dict[str, str] | None = None, check: bool = False
) -> list[str]:
    """The metadata that a collection lists. `packed` gives their places in an archive."""
    collection, names = parse(Collection, _text(find(name))).about, []
    if len(collection.streams) > _MAX_MEMBERS:
        raise InputError(f"it lists more than the limit of {_MAX_MEMBERS} recordings")
    for stream in collection.streams:
        meta = base_name(stream.name).removesuffix(META) + META
        names.append((packed or {}).get(meta, meta))
        if check and stream.hash.lower() not in ("", _digest(_text(find(names[-1])))):
            raise InputError(
                f"{meta} has changed since the collection took its hash: name that file"
            )
    if check:
        collection.refuse_required_extensions()
    return names


def _digest(raw: bytes) -> str:
    return hashlib.sha512(raw).hexdigest()


def _text(member: Member) -> bytes:
    if member.size > MAX_META_BYTES:
        raise InputError(f"its metadata is larger than the limit of {MAX_META_BYTES:,} bytes")
    return member.read()


def _data_name(meta_name: str, metadata: Metadata) -> str:
    usual = PurePosixPath(meta_name).with_suffix(DATA)
    return str(usual.parent / base_name(metadata.about.dataset or usual.name))


def _dataset(meta_name: str, find: Finder) -> tuple[Member, Metadata]:
    metadata = parse(Metadata, _text(find(meta_name)))
    metadata.about.refuse_required_extensions()
    try:
        return find(_data_name(meta_name, metadata)), metadata
    except InputError:
        if metadata.about.metadata_only:
            raise InputError("it comes without samples, as core:metadata_only says") from None
        raise


@contextmanager
def _opened(path: Path) -> Iterator[tuple[list[str], Finder]]:
    """The names of the metadata and collections that a path stands for, and their finder."""
    if path.suffix.lower() in (META, DATA, COLLECTION):
        path.stat()
        yield [_first_name(path)], partial(_loose, path)
        return
    with path.open("rb") as file:
        zipped = file.read(4) == b"PK\3\4"
    with zipfile.ZipFile(path) if zipped else _open_tar(path) as archive:
        members = _packed(archive)

        def find(name: str) -> Member:
            if name not in members:
                raise InputError(f"the archive lacks {name}")
            return members[name]

        # macOS packs a hidden twin of each file.
        shown = (name for name in members if not PurePosixPath(name).name.startswith("._"))
        yield [name for name in shown if name.endswith((META, COLLECTION))], find


def _beside(given: Path, name: str) -> Path:
    path = given.parent / name
    # Where names differ by case, a suffix in capitals has a partner in capitals.
    capitals = given.parent / (path.stem + path.suffix.upper())
    return capitals if not path.is_file() and capitals.is_file() else path


def _loose(given: Path, name: str) -> Member:
    path = _beside(given, name)
    if not path.is_file():
        raise InputError(f"its partner {name} is missing from the same folder")
    return Member(path.stat().st_size, path.read_bytes)


def _open_tar(path: Path) -> tarfile.TarFile:
    try:
        return tarfile.open(path)
    except tarfile.ReadError:
        raise InputError("it is not a tar or zip archive, or is cut short") from None


def _packed(archive: Any) -> dict[str, Member]:
    if isinstance(archive, zipfile.ZipFile):
        return {
            entry.filename: Member(entry.file_size, partial(archive.read, entry))
            for entry in archive.infolist()
        }

    def read(entry: tarfile.TarInfo) -> bytes:
        return archive.extractfile(entry).read()

    members, unpacked = {}, 0
    # To reach the next entry, tar unpacks this one, so the limits are checked on the way.
    for count, entry in enumerate(archive):
        unpacked += entry.size
        if count >= _MAX_MEMBERS or unpacked > 16 * MAX_NUMBERS + MAX_META_BYTES:
            raise InputError(
                f"it unpacks to more than the limit of {_MAX_MEMBERS} files or {MAX_NUMBERS:,} "
                "samples"
            )
        if entry.isfile():
            members[str(PurePosixPath(entry.name))] = Member(entry.size, partial(read, entry))
    return members


@dataclass(frozen=True)
class Labels:
    """What a recording's metadata says of its samples."""

    sample_rate_hz: float | None
    description: str
    datatype: str = "cf64_le"
    """One of SigMF's for floats."""
    frequency_hz: float | None = None
    marks: Sequence[tuple[str, range]] = ()
    """Annotations: a label, and its samples."""
    more: Mapping[str, Any] = field(default_factory=dict)
    """Further global fields."""


def sigmf_pair(samples: Array, labels: Labels) -> tuple[bytes, bytes]:
    """The metadata and the data of samples with the axes (sample, channel)."""
    import sigmf

    datatype = Datatype.named(labels.datatype)
    letter = "c" if datatype.parts == 2 else "f"
    raw = samples.astype(f"<{letter}{datatype.sample_bytes}", copy=False).tobytes()
    about = {
        "core:datatype": labels.datatype,
        "core:num_channels": samples.shape[1],
        "core:sample_rate": labels.sample_rate_hz,
        "core:description": labels.description,
        "core:recorder": "linksim",
        "core:sha512": _digest(raw),
    }
    about = {key: value for key, value in about.items() if value} | dict(labels.more)
    metadata = sigmf.SigMFFile(global_info=about)
    metadata.add_capture(0, {"core:frequency": labels.frequency_hz} if labels.frequency_hz else {})
    # SigMF has no field for the length, but with this a reader can tell how much is missing.
    metadata.add_annotation(0, len(samples))
    metadata.validate()
    # The library would sort all annotations anew for each one that is added.
    document = json.loads(metadata.dumps())
    document["annotations"] += [
        {"core:sample_start": span.start, "core:sample_count": len(span), "core:label": label}
        for label, span in sorted(labels.marks, key=lambda mark: mark[1].start)
    ]
    return json.dumps(document, indent=4).encode(), raw


def write_sigmf(path: Path, samples: Array, labels: Labels, overwrite: bool) -> Path:
    """Writes (sample, channel), and returns the metadata's or the archive's path."""
    suffix = _SUFFIX.search(path.name)
    if suffix and suffix[0].lower() not in (META, DATA, ARCHIVE):
        raise InputError(f"cannot write {path}: end its name with {META}, {ARCHIVE} or nothing")
    stem = _SUFFIX.sub("", path.name)
    files = dict(zip((stem + META, stem + DATA), sigmf_pair(samples, labels), strict=True))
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
