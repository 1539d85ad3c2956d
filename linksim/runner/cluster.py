"""Runs trials on a Dask cluster: the run's side, and the entry on a worker."""

import concurrent.futures
import contextlib
import logging
import pickle
import pkgutil
import queue
import time
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from linksim.errors import InputError, warn
from linksim.model import headway
from linksim.results.outcome import Outcome
from linksim.runner.bundle import PluginBundle
from linksim.runner.code_stamp import STAMP, CodeStamp, digest_on_disk
from linksim.runner.executors import POLL_S, Refusal, attempt_sent, sendable
from linksim.runner.trial import Trial

_RECOUNT_S = 1.0
# Workers tell under this topic, and so often, how far their trials have come.
_TOPIC, _HEADWAY_S = "linksim-headway", 1.0
# Workers that were started along with the run are given this long to join.
_PATIENCE_S = 2.0
# A task is plain data and this text, so that the scheduler needs no linksim, and a worker with
# another one fails in the task, which we hear of, and not while it is being unpickled.
_TASK = f"__import__('pkgutil').resolve_name('{__name__}:serve')(*given)"
_SAME = "Install the same on all machines, start the workers anew, and run this command again"


def _start_command(address: str) -> str:
    return f"dask worker {address} --nworkers -1 --nthreads 1"


class Cluster:
    """A Dask scheduler. It runs a lost worker's trials again on another."""

    def __init__(self, scheduler: Any, pack: Callable[[], PluginBundle]) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                'a scheduler needs the extra cluster: pip install ".[cluster]"'
            ) from None
        self._own, self._pack = not isinstance(scheduler, distributed.Client), pack
        try:
            self._client = (
                distributed.Client(scheduler, timeout=10, set_as_default=False)
                if self._own
                else scheduler
            )
        except (OSError, TypeError, ValueError) as error:
            raise InputError(f"cannot reach the scheduler {scheduler}: {error}") from None
        if self._client.scheduler is None:
            raise InputError("the scheduler's client is closed: make a new one")
        self._address = self._client.scheduler.address
        self._running: dict[Any, str | None] = {}
        self._done: queue.Queue[Any] = queue.Queue()
        self._workers: dict[str, int] = {}
        self._told: set[str] = set()
        self._waits, self._last_seen = 0, time.monotonic()
        self._shares: dict[str, float] = {}
        self._count_workers()
        with self._reachable():
            self._client.subscribe_topic(_TOPIC, self._hear)

    @property
    def capacity(self) -> int:
        return 2 * max(len(self._workers), 1)

    @cached_property
    def _bundle(self) -> tuple[str, Any]:
        """As a task's result, unlike scattered data, it is made again if its worker dies."""
        bundle = self._pack()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph|Large object of size")
            return bundle.token, self._client.submit(bytes, pickle.dumps(bundle), pure=False)

    def _count_workers(self) -> None:
        with self._reachable():
            had, self._workers = self._workers, self._client.nthreads()
        self._counted = time.monotonic()
        if self._workers:
            self._waits += not had
            self._last_seen = self._counted
        elif self._counted > self._last_seen + _PATIENCE_S:
            left = " left" * bool(self._waits)
            self._tell(
                f"none after {self._waits}",
                f"waiting for workers, since the scheduler {self._address} has none{left}. "
                f"Start some, as with: {_start_command(self._address)}",
            )
        if (threads := sum(self._workers.values())) > len(self._workers):
            self._tell(
                "threads",
                f"a worker runs one trial at a time, so these use {len(self._workers)} of their "
                f"{threads} threads. Start one for each core: {_start_command(self._address)}",
            )

    def _tell(self, subject: str, message: str) -> None:
        if subject not in self._told:
            self._told.add(subject)
            warn(message)

    @contextlib.contextmanager
    def _reachable(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            is_lost = isinstance(error, OSError | concurrent.futures.CancelledError)
            if not is_lost and self._client.status == "running":
                raise
            raise InputError(
                f"the scheduler {self._address} was lost ({error!r:.200}): run the same command "
                "to go on"
            ) from None

    def submit(self, trial: Trial) -> Any:
        # Left to itself, Dask gives the trials to the few workers that have the bundle already.
        busy = Counter(self._running.values())
        worker = min(self._workers, key=lambda worker: busy[worker], default=None)
        place = {"workers": [worker], "allow_other_workers": True} if worker else {}
        with self._reachable():
            given = [pickle.dumps(STAMP), pickle.dumps(sendable(trial)), *self._bundle]
            future = self._client.submit(eval, _TASK, {"given": given}, pure=False, **place)
        self._running[future], self._shares[future.key] = worker, 0.0
        future.add_done_callback(self._done.put)
        return future

    def _hear(self, event: tuple[float, Any]) -> None:
        """On the client's thread. Other runs' trials are heard of too."""
        key, share = event[1]
        if key in self._shares:
            self._shares[key] = share

    def shares(self) -> Mapping[Any, float]:
        return {future: self._shares[future.key] for future in self._running}

    def finished(self, futures: Collection[Any]) -> list[tuple[Any, Outcome | str]]:
        if time.monotonic() > self._counted + _RECOUNT_S:
            self._count_workers()
        try:
            future = self._done.get(timeout=POLL_S)
        except queue.Empty:
            return []
        del self._running[future], self._shares[future.key]
        return [(future, self._result(future))]

    def _result(self, future: Any) -> Outcome | str:
        try:
            with self._reachable():
                answer = pickle.loads(future.result())
        except InputError:
            raise
        except Exception as error:
            self._refuse_strangers()
            return f"the cluster could not run it: {error!r:.300}"
        if isinstance(answer.result, Refusal):
            self._refuse_strangers()
            raise InputError(
                f"the worker {answer.worker} is refused: it {answer.result.why}. {_SAME}"
            )
        theirs = answer.stamp.libraries
        for name in (name for name in theirs if theirs[name] != STAMP.libraries[name]):
            self._tell(
                name,
                f"the worker {answer.worker} has {name} {theirs[name]}, and this run "
                f"{STAMP.libraries[name]}: that can change the last digits",
            )
        return answer.result

    def _refuse_strangers(self) -> None:
        """Names the workers with another linksim or none, if there are any."""
        with self._reachable():
            name = "linksim.runner.code_stamp:STAMP"
            stamps = self._client.run(pkgutil.resolve_name, name, on_error="return")
        others = {worker: why for worker, stamp in stamps.items() if (why := _unlike(stamp))}
        if others:
            worker = min(others)
            more = f" (and {len(others) - 1} more)" * (len(others) > 1)
            raise InputError(
                f"the worker {worker}{more} is refused: it {others[worker]}, but this run has "
                f"{STAMP}. {_SAME}"
            )

    def close(self) -> None:
        bundle = [self._bundle[1]] if "_bundle" in vars(self) else []
        with contextlib.suppress(Exception):
            self._client.cancel([*self._running, *bundle])
            self._client.unsubscribe_topic(_TOPIC)
        if self._own:
            # A client that is still trying to reach a lost scheduler logs a traceback as it closes.
            logger = logging.getLogger("distributed.client")
            was, logger.disabled = logger.disabled, True
            try:
                self._client.close()
            finally:
                logger.disabled = was


def _unlike(stamp: object) -> str | None:
    if isinstance(stamp, CodeStamp):
        return None if stamp.is_like(STAMP) else f"has {stamp}"
    # A worker that has just died is no stranger.
    return None if isinstance(stamp, OSError) else f"has an older linksim or none ({stamp!s:.100})"


@dataclass(frozen=True)
class Answer:
    worker: str
    stamp: CodeStamp
    result: Outcome | str | Refusal


def serve(stamp: bytes, trial: bytes, token: str, bundle: bytes) -> bytes:
    """On a worker: a pickled `Answer`. Other versions call it too, so its arguments must stay."""
    import distributed

    worker = distributed.get_worker()
    result: Outcome | str | Refusal
    if not STAMP.is_like(pickle.loads(stamp)):
        result = Refusal(f"has {STAMP}")
    elif not _is_current(token):
        result = Refusal("was started before its copy of linksim last changed")
    else:
        if (unpacked := _latest.get(token)) is None:
            _latest.clear()
            unpacked = _latest[token] = pickle.loads(bundle)
        key = worker.get_current_task()
        with headway.listening(lambda share: worker.log_event(_TOPIC, (key, share)), _HEADWAY_S):
            result = attempt_sent(pickle.loads(trial), unpacked, worker.local_directory)
    return pickle.dumps(Answer(worker.address, STAMP, result))


_latest: dict[str, PluginBundle] = {}


@lru_cache(maxsize=16)
def _is_current(_run: str) -> bool:
    """Looked at once for each run. A worker imports some modules only when a run needs them."""
    return digest_on_disk() == STAMP.digest
