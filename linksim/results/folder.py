"""A result folder: who may write to it, and which run may go on in it."""

import contextlib
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from linksim.engine.kernel_cache import can_lock
from linksim.errors import InputError, warn
from linksim.results import ownership
from linksim.results.gains import GAINS
from linksim.results.ownership import replacing
from linksim.results.revisions import REVISIONS, Plan, brought_forward, note_corrections
from linksim.results.store import Store, holds_anything, is_another_database

TRIALS, SCENARIO, CHANNELS = "trials.sqlite", "scenario.toml", "channels.npz"
OF_A_RUN = ("results.csv", "drops.csv", GAINS, SCENARIO, "run.json", "views.npz")
OF_A_VALIDATION = ("verdicts.csv", "attribution.csv", "error_parts.csv")
IMPAIRMENT_COSTS = "impairment_costs.csv"

Identity = dict[str, Any]


@dataclass(frozen=True)
class Claim:
    """What a run asks of its folder."""

    plan: Plan
    writes: Collection[str]
    """The names of all the files that it may write."""
    reads: Collection[Path]
    overwrite: bool
    plain: Callable[[Identity], Identity]
    """An identity without what is only spelling."""
    other_difference: Callable[[Store], str | None]
    """Why the stored trials are not this run's, though their keys are."""


class FolderTaken(InputError):
    """The folder holds other results, or another run is writing to it."""


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The operating system holds the lock, so a killed run leaves none behind."""
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if can_lock(folder):
            lock.acquire()
        else:
            warn(f"{folder} is on a file system without locks: start no second run in it")
    except Timeout:
        raise FolderTaken(
            f"another run is writing to {folder}: wait, or choose another --out"
        ) from None
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def stored_plan(folder: Path) -> Plan | None:
    if not holds_anything(folder / TRIALS):
        return None
    with contextlib.closing(Store(folder / TRIALS, create=False)) as store:
        return store.fact("plan")


@contextlib.contextmanager
def claimed(folder: Path, claim: Claim) -> Iterator[Store]:
    """Opens a folder that is new, or that holds a run which this one continues.

    All that is refused is refused before anything is removed.
    """
    with locked(folder):
        inputs = _inputs_in(folder, claim)
        goes_on = holds_anything(folder / TRIALS) and not claim.overwrite
        if not goes_on:
            _make_room(folder, claim, inputs)
        with contextlib.closing(Store(folder / TRIALS)) as store:
            stored = brought_forward(store, store.fact("plan"), claim.plan)
            if stored and (reason := _difference(stored, claim) or claim.other_difference(store)):
                raise _taken(folder, reason)
            if goes_on:
                # No FolderTaken, which would have a run without --out begin anew in another folder.
                _refuse_clashes(folder, claim, inputs, InputError)
            for name in inputs:
                ownership.disown(folder / name)
            note_corrections(store, stored)
            store.set_fact("plan", claim.plan)
            yield store


def _inputs_in(folder: Path, claim: Claim) -> list[str]:
    reads = [path for path in claim.reads if path.is_file()]
    names = dict.fromkeys([*claim.writes, *ownership.recorded(folder)])
    there = (name for name in names if (folder / name).is_file())
    return [name for name in there if any(map((folder / name).samefile, reads))]


def _refuse_clashes(folder: Path, claim: Claim, inputs: list[str], kind: type[InputError]) -> None:
    for name in (name for name in inputs if name in claim.writes):
        raise kind(
            f"this run reads {folder / name}, and would write over it: choose another --out, or "
            "move that file"
        )
    # Readers would take a user's table of these names for this run's.
    if names := ownership.theirs(folder, dict.fromkeys([*claim.writes, *OF_A_VALIDATION])):
        raise kind(ownership.in_the_way(folder, names))


def _make_room(folder: Path, claim: Claim, inputs: list[str]) -> None:
    _refuse_clashes(folder, claim, inputs, FolderTaken)
    ours = ownership.recorded(folder)
    if is_another_database(folder / TRIALS) or (not ours and not _is_a_store(folder / TRIALS)):
        raise FolderTaken(ownership.in_the_way(folder, [TRIALS]))
    if not claim.overwrite:
        for name in (name for name in claim.writes if (folder / name).exists()):
            raise _taken(folder, f"it already has a {name}")
        return
    # The scenario may be what was run, and other studies may read the channels.
    for name in (name for name in ours if name not in (SCENARIO, CHANNELS, *inputs)):
        ownership.remove(folder / name)
    if (
        CHANNELS in ours
        and CHANNELS not in (*claim.writes, *inputs)
        and (folder / CHANNELS).exists()
    ):
        warn(f"{folder / CHANNELS} is kept, and holds an earlier run's drops")
    try:
        for name in (TRIALS, f"{TRIALS}-journal"):
            (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot remove {error.filename}: {error.strerror}") from None


def _is_a_store(path: Path) -> bool:
    """Or is nothing that could be lost."""
    try:
        if holds_anything(path):
            Store(path, create=False).close()
    except InputError:
        return False
    return True


def _taken(folder: Path, reason: str) -> FolderTaken:
    return FolderTaken(
        f"{folder} holds other results ({reason}): choose another --out, or add --overwrite"
    )


def _difference(old: Plan, claim: Claim) -> str | None:
    """Why the new plan is not the old one with more drops or more sweep values."""
    new = claim.plan
    if old["task"] != new["task"]:
        return "they come from " + ("validate" if old["task"] == "compare" else "run")
    drops = {point["series"]["key"]: point["series"]["drops"] for point in new["points"]}
    for point in old["points"]:
        key, count = point["series"]["key"], point["series"]["drops"]
        if key not in drops:
            had = claim.plain(point["identity"])
            changes = (_changes(had, claim.plain(other["identity"])) for other in new["points"])
            nearest = min(changes, key=len)[:3] or ["trials that this linksim keys otherwise"]
            return "they have " + "; ".join(nearest)
        if drops[key] < count:
            return f"they have drops = {count}, and this run would cut them to {drops[key]}"
    return None


def _changes(old: dict[str, Any], new: dict[str, Any], prefix: str = "") -> list[str]:
    changes = []
    for name in sorted({*old, *new}):
        was, now = old.get(name), new.get(name)
        if name == REVISIONS:
            continue
        if isinstance(was, dict) or isinstance(now, dict):
            changes += _changes(was or {}, now or {}, f"{prefix}{name}.")
        elif was != now and (name.startswith("the ") or name.endswith("file")):
            changes.append(f"other contents of {prefix}{name}")
        elif was != now:
            was, now = ("the default" if value is None else value for value in (was, now))
            changes.append(f"{prefix}{name} = {was}, not {now}")
    return changes


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")
