"""Finished trials, kept in SQLite as they come, so that a run can go on after any interruption."""

import io
import json
import math
import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from linksim.errors import InputError
from linksim.results.outcome import Outcome

FORMAT = 1
# A commit waits for the disk, so very quick trials share one.
_COMMIT_S = 0.5
_NEXT_STEP = (
    "put a copy of it back, or repeat the run with --overwrite, which computes its trials anew"
)


def strict_json(facts: dict[str, Any]) -> dict[str, Any]:
    """JSON has no infinity, so a swept inf is written as a word."""
    return json.loads(json.dumps(facts), parse_constant=lambda word: str(float(word)))


def holds_anything(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def is_another_database(path: Path) -> bool:
    """Whether a file is a sound database of some other program's."""
    if holds_anything(path):
        with suppress(sqlite3.Error), closing(sqlite3.connect(path.absolute())) as connection:
            return _has_other_tables(connection)
    return False


def _has_other_tables(connection: sqlite3.Connection) -> bool:
    tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
    return bool(tables) and not {"facts", "trials"} <= tables


class Store:
    """A trial is a row: a JSON header, and its arrays' little-endian bytes one after another."""

    def __init__(self, path: Path, create: bool = True) -> None:
        self._path, self._committed = path, 0.0
        if not create and not holds_anything(path):
            raise InputError(f"{path} is missing or empty: {_NEXT_STEP}")
        with self._guarded():
            # Not a URI, in which SQLite refuses the server of a Windows network drive.
            self._connection = sqlite3.connect(path.absolute(), timeout=60)
        try:
            self._prepare()
        except InputError:
            self._connection.close()
            raise

    def _prepare(self) -> None:
        path = self._path
        with self._guarded():
            (found,) = self._connection.execute("PRAGMA user_version").fetchone()
            if _has_other_tables(self._connection):
                raise InputError(f"{path} is not linksim's: move it, or choose another folder")
            if found > FORMAT:
                raise InputError(
                    f"{path} has format {found}, but this linksim reads up to {FORMAT}: upgrade it"
                )
            if not found:
                self._connection.executescript(f"""
                    BEGIN;
                    CREATE TABLE facts (name TEXT PRIMARY KEY, json TEXT);
                    CREATE TABLE trials (series TEXT, first INTEGER, count INTEGER, header TEXT,
                                         data BLOB, PRIMARY KEY (series, first, count));
                    PRAGMA user_version = {FORMAT};
                    COMMIT;""")

    def close(self) -> None:
        with self._guarded(), closing(self._connection):
            self._connection.commit()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            if str(error).startswith(("Could not decode", "no such", "unsupported file format")):
                raise self._damaged(error) from None
            raise InputError(
                f"cannot use {self._path}: {error}. The finished trials are "
                "safe: if the disk is full, make room and run the same command again"
            ) from None
        except sqlite3.DatabaseError as error:
            raise self._damaged(error) from None

    def _damaged(self, error: Exception) -> InputError:
        return InputError(f"{self._path} is damaged or not linksim's ({error}): {_NEXT_STEP}")

    @contextmanager
    def _decoding(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, KeyError, TypeError) as error:
            raise self._damaged(error) from None

    def fact(self, name: str) -> Any:
        with self._guarded():
            row = self._connection.execute(
                "SELECT json FROM facts WHERE name = ?", (name,)
            ).fetchone()
        with self._decoding():
            return row and json.loads(row[0])

    def set_fact(self, name: str, value: Any) -> None:
        with self._guarded(), self._connection:
            self._connection.execute("REPLACE INTO facts VALUES (?, ?)", (name, json.dumps(value)))

    def put(self, series: str, drops: range, outcome: Outcome) -> None:
        arrays = {
            key: array.astype(array.dtype.newbyteorder("<"), copy=False)
            for key, array in outcome.arrays.items()
        }
        header = {
            "arrays": [[key, array.dtype.str, array.shape] for key, array in arrays.items()],
            "notes": outcome.notes,
            "samples": outcome.samples,
            "seconds": outcome.seconds,
        }
        data = b"".join(array.tobytes() for array in arrays.values())
        with self._guarded():
            row = (series, drops.start, len(drops), json.dumps(header), data)
            self._connection.execute("REPLACE INTO trials VALUES (?, ?, ?, ?, ?)", row)
            if time.monotonic() > self._committed + _COMMIT_S or outcome.seconds > _COMMIT_S / 4:
                self._connection.commit()
                self._committed = time.monotonic()

    def remove(self, keys: Iterable[str]) -> None:
        """All trials of those series."""
        with self._guarded(), self._connection:
            self._connection.executemany("DELETE FROM trials WHERE series = ?", zip(keys))

    def skip_syncs(self) -> None:
        """For a store that need not outlive a crash."""
        with self._guarded():
            self._connection.executescript("PRAGMA synchronous = OFF; PRAGMA journal_mode = MEMORY")

    def forget_run(self) -> None:
        """Leaves nothing by which another scenario could be refused or served."""
        with self._guarded(), self._connection:
            self._connection.execute("DELETE FROM trials")
            self._connection.execute("DELETE FROM facts")

    def get(self, series: str, drops: range) -> Outcome | None:
        query = "SELECT header, data FROM trials WHERE series = ? AND first = ? AND count = ?"
        with self._guarded():
            row = self._connection.execute(query, (series, drops.start, len(drops))).fetchone()
        if row is None:
            return None
        with self._decoding():
            header, data, arrays = json.loads(row[0]), io.BytesIO(row[1]), {}
            for key, dtype, shape in header["arrays"]:
                size = np.dtype(dtype).itemsize * math.prod(shape)
                arrays[tuple(key)] = np.frombuffer(data.read(size), dtype).reshape(shape)
            return Outcome(arrays, header["notes"], header["samples"], header["seconds"])
