"""The kernels' files on disk. They only save time, so nothing that befalls them may end a run."""

import atexit
import contextlib
import hashlib
import os
import pickle
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import platformdirs
from filelock import FileLock, Timeout
from numba.core.caching import IndexDataCacheFile

# Longer than any kernel takes to compile: by then the lock's holder is suspended or stuck.
_PATIENCE_S = 300


@cache
def cache_folder() -> Path:
    """`LINKSIM_CACHE`, else the user's cache folder; a temporary one if that is not writable."""
    folder = Path(os.environ.get("LINKSIM_CACHE") or platformdirs.user_cache_dir("linksim"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="linksim-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def has_kernels() -> bool:
    return next(cache_folder().glob("kernels/*/*/*.nbi"), None) is not None


@contextlib.contextmanager
def in_turn(name: str) -> Iterator[None]:
    """Has a second process wait for the machine code, where the file system can lock.

    Elsewhere both compile. That is safe, since files are replaced whole and checked when read.
    """
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError):
            if can_lock(cache_folder()):
                held.enter_context(_lock(cache_folder() / f"{name}.lock"))
        yield


def has_holder(name: str) -> bool:
    """Whether `in_turn` would have to wait now."""
    try:
        if can_lock(cache_folder()):
            with _lock(cache_folder() / f"{name}.lock").acquire(timeout=0):
                pass
    except OSError as error:
        return isinstance(error, Timeout)
    return False


@cache
def _lock(path: Path) -> Any:
    # One object for each file, so that its holder may take it again.
    return FileLock(path, timeout=_PATIENCE_S)


@cache
def can_lock(folder: Path) -> bool:
    # Without flock, filelock polls for ever or waits on a marker that a killed run left behind.
    if sys.platform != "win32":
        import fcntl

        try:
            with tempfile.TemporaryFile(dir=folder) as file:
                fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def write_whole(path: Path, content: bytes) -> None:
    """No reader sees a part of it."""
    draft = path.with_name(f"{uuid.uuid4().hex[:16]}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


class CheckedFiles(IndexDataCacheFile):
    """Numba's index and machine code of one function, each file under a checksum.

    Numba trusts its files: an empty one fails every later run, and one with a changed byte may
    run and give other numbers. Here a file that fails its check counts as missing.
    """

    def __init__(self, plain: Any) -> None:
        self.__dict__ = dict(vars(plain))

    def load(self, key: Any) -> Any:
        # Processes without a lock may give one file's name to two signatures.
        found = super().load(key)
        return found[1] if found and found[0] == key else None

    def save(self, key: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk: the next run compiles again
            super().save(key, (key, data))

    def _load_index(self) -> dict[Any, str]:
        return self._load_data(self._index_name) or {}

    def _save_index(self, overloads: dict[Any, str]) -> None:
        self._save_data(self._index_name, overloads)

    def _load_data(self, name: str) -> Any:
        try:
            checksum, _, body = Path(self._data_path(name)).read_bytes().partition(b"\n")
        except OSError:
            return None
        return pickle.loads(body) if checksum == self._checksum(body) else None

    def _save_data(self, name: str, data: Any) -> None:
        body = self._dump(data)
        write_whole(Path(self._data_path(name)), self._checksum(body) + b"\n" + body)

    def _checksum(self, body: bytes) -> bytes:
        """A file from another Numba, or from before the function's source changed, fails too."""
        made_from = repr((self._version, self._source_stamp)).encode()
        return hashlib.sha256(made_from + body).hexdigest().encode()
