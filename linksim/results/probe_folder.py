"""A result folder's `probes`: what its files are called, and which of them still hold.

The store lists each recording under the key of its point's trials. So a recording stays for as long
as those trials do, whatever later runs probe, and `--overwrite` ends both.
"""

import hashlib
import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from linksim.errors import InputError
from linksim.files.sigmf_files import DATA, META
from linksim.results import ownership
from linksim.results.store import Store
from linksim.results.trace import Trace, read_trace, sigmf_contents
from linksim.results.used_designs import UsedDesign, designs_npz, taps_csv

PROBES = "probes"
_LONGEST_STEM = 120


@dataclass(frozen=True)
class Probed:
    """One wire of one scheme and drop, at one point."""

    series: str
    point: Mapping[str, Any]
    scheme: str
    wire: str
    drop: int
    samples: Sequence[int] | None
    """The start and the stop that were asked for."""
    digests: Mapping[str, str] | None = None
    """Of its files by name, once they are written. The metadata comes first."""

    @property
    def subject(self) -> tuple[Any, ...]:
        return self.series, self.scheme, self.wire, self.drop, tuple(self.samples or ())

    @property
    def names(self) -> list[str]:
        """Of the metadata and the data, and of the designs and the taps if it has any."""
        part = "_samples{}-{}".format(*self.samples) if self.samples else ""
        recording = self._stem(self.wire + part)
        designs, taps = self._stem("designs"), self._stem("taps")
        return [recording + META, recording + DATA, f"{designs}.npz", f"{taps}.csv"]

    def _stem(self, what: str) -> str:
        """Where a user's text has to be changed or cut, a digest keeps the names apart."""
        values = [f"{key}={value}" for key, value in self.point.items()]
        text = "_".join([self.scheme, f"drop{self.drop}", what, *values])
        safe = re.sub(r"[^a-z0-9_.=+-]+|^[.-]", "_", text.lower())[:_LONGEST_STEM]
        if safe == text and "." not in self.scheme:
            return text
        return f"{safe}_{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:8]}"


class ProbeFolder:
    def __init__(self, folder: Path, store: Store, reads: Collection[Path]) -> None:
        self._path, self._store, self._reads = folder / PROBES, store, reads
        self._kept = [Probed(**each) for each in store.fact(PROBES) or ()]

    def keep_only(self, series: Collection[str]) -> None:
        """Removes what was recorded of other trials than these, but no file that the run reads."""
        self._set([each for each in self._kept if each.series in series and self._is_whole(each)])
        if not self._path.is_dir():
            return
        listed = {name for each in self._kept for name in each.digests or ()}
        inputs = _inputs(self._path, self._reads)
        for name in ownership.recorded(self._path):
            if name not in listed:
                (ownership.disown if name in inputs else ownership.remove)(self._path / name)

    def _is_whole(self, probed: Probed) -> bool:
        return all((self._path / name).is_file() for name in list(probed.digests or ())[:2])

    def renew(self, wanted: Sequence[Probed]) -> bool:
        """If it has all these, they become the latest."""
        had = {each.subject: each for each in self._kept}
        found = [had[each.subject] for each in wanted if each.subject in had]
        names = (name for each in found for name in each.digests or ())
        if len(found) < len(wanted) or not all((self._path / name).is_file() for name in names):
            return False
        self._add(found)
        return True

    def write(self, probed: Probed, trace: Trace, designs: Sequence[UsedDesign]) -> None:
        contents = [*sigmf_contents(trace), *([designs_npz(designs)] if designs else [])]
        if any(design.forwarding is not None for design in designs):
            contents.append(taps_csv(designs))
        try:
            self._path.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot write to {self._path}: {error.strerror}") from None
        digests = {}
        for name, content in zip(probed.names, contents, strict=False):
            with ownership.replacing(self._path / name) as draft:
                draft.write_bytes(content)
                digests[name] = ownership.digest_of(draft)
        self._add([replace(probed, digests=digests)])

    def _add(self, new: Sequence[Probed]) -> None:
        subjects = {each.subject for each in new}
        self._set([*(each for each in self._kept if each.subject not in subjects), *new])

    def _set(self, kept: list[Probed]) -> None:
        if kept != self._kept:
            self._store.set_fact(PROBES, list(map(asdict, kept)))
        self._kept = kept

    def facts(self, series: Sequence[str]) -> dict[str, Any]:
        """For `run.json`, given each point's key. The latest comes last."""
        points: dict[str, list[int]] = {}
        for number, key in enumerate(series):
            points.setdefault(key, []).append(number)
        listed = [
            {"point": number, "scheme": each.scheme, "wire": each.wire, "drop": each.drop}
            | {"samples": each.samples, "files": each.digests}
            for each in self._kept
            for number in points[each.series]
        ]
        return {PROBES: listed} if listed else {}


def _inputs(path: Path, reads: Collection[Path]) -> set[str]:
    return {each.name for each in reads if each.resolve().parent == path.resolve()}


def refuse_clashes(folder: Path, wanted: Iterable[Probed], reads: Collection[Path]) -> None:
    """Before anything runs or is removed."""
    path, names = folder / PROBES, list(dict.fromkeys(n for each in wanted for n in each.names))
    if not names or not os.path.lexists(path):
        return
    if not path.is_dir():
        raise InputError(ownership.in_the_way(folder, [PROBES]))
    for name in _inputs(path, reads).intersection(names):
        raise InputError(
            f"this run reads {path / name}, and would write over it: choose another --out, or "
            "move that file"
        )
    if in_the_way := ownership.theirs(path, names):
        raise InputError(ownership.in_the_way(path, in_the_way))


def stored_trace(folder: Path, listed: Mapping[str, Any]) -> Trace | None:
    """Of an entry in `run.json`. None if its files are gone, or are no longer as written."""
    pair = {folder / PROBES / Path(name).name: each for name, each in listed["files"].items()}
    pair = dict(list(pair.items())[:2])
    try:
        if all(ownership.digest_of(path) == digest for path, digest in pair.items()):
            return read_trace(next(iter(pair)))
    except OSError:
        pass
    return None


def traces_in(folder: Path, facts: Mapping[str, Any]) -> dict[str, Trace]:
    """All that `run.json` lists, by name, for results that outlive their folder."""
    names = (next(iter(listed["files"])) for listed in facts.get(PROBES, ()))
    return {name: replace(read_trace(folder / PROBES / name), file=None) for name in names}
