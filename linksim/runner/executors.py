"""Where trials run: in this process, or on this machine's cores."""

import concurrent.futures
import contextlib
import ctypes
import itertools
import multiprocessing
import os
import signal
import threading
import traceback
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from multiprocessing import resource_tracker
from typing import Any, Protocol, TypeVar

import numpy as np
import threadpoolctl

from linksim.errors import InputError, warn
from linksim.model import headway
from linksim.results.outcome import Outcome
from linksim.runner.bundle import OtherCode, PluginBundle
from linksim.runner.code_stamp import STAMP
from linksim.runner.trial import Trial, run_trial

_Found = TypeVar("_Found")

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Warnings and the registry are global to a process, so its threads take turns.
_turn = threading.RLock()
# On Windows, Ctrl-C does not end a wait that has no limit.
POLL_S = 0.25
# How often a trial tells how far it has come.
HEADWAY_S = 0.5
_KEPT_BYTES = 30 << 20
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


@cache
def _prepared_process() -> Any:
    # Freeing one large block tells the C allocator to keep chunk-sized ones, and not to ask the
    # system for fresh pages each time.
    np.empty(_KEPT_BYTES, np.uint8)
    # Dask's nanny sets this, after which glibc no longer learns so, and has to be told.
    if "MALLOC_TRIM_THRESHOLD_" in os.environ:
        with contextlib.suppress(OSError, AttributeError):
            mallopt = ctypes.CDLL("libc.so.6").mallopt
            mallopt(_M_MMAP_THRESHOLD, _KEPT_BYTES)
            mallopt(_M_TRIM_THRESHOLD, 2 * _KEPT_BYTES)
    import scipy.linalg  # noqa: F401 (its BLAS must be loaded to be found)

    return threadpoolctl.ThreadpoolController()


@dataclass(frozen=True)
class Refusal:
    """A worker would not compute what its run does."""

    why: str
    """Goes on from "it"."""


def attempt(trial: Trial) -> Outcome | str:
    """A trial's outcome, or why it failed. One BLAS thread keeps the bits the same everywhere."""
    return guarded(lambda: run_trial(trial))


def sendable(trial: Trial) -> dict[str, Any]:
    return vars(trial) | {"scenario": trial.scenario.model_dump(exclude_defaults=True)}


def attempt_sent(
    sent: dict[str, Any], bundle: PluginBundle, scratch: str | None = None
) -> Outcome | str | Refusal:
    """On a worker, which may keep files under `scratch`."""
    rest = {name: value for name, value in sent.items() if name != "scenario"}

    def run() -> Outcome:
        with bundle.at_work(scratch) as notes:
            outcome = run_trial(Trial(bundle.install(sent["scenario"]), **rest))
        outcome.notes = [*map(bundle.in_the_runs_words, outcome.notes), *notes]
        return outcome

    try:
        outcome = guarded(run)
    except OtherCode as error:
        return Refusal(str(error))
    return bundle.in_the_runs_words(outcome) if isinstance(outcome, str) else outcome


_to_parent: list[Any] = []


def _attempt_beside(
    digest: str, sent: dict[str, Any], bundle: PluginBundle, ticket: int
) -> Outcome | str | Refusal:
    if digest != STAMP.digest:
        return Refusal("finds that linksim's files have changed since this process imported them")
    # So short a message is written in one piece, and the workers need no lock.
    with headway.listening(lambda share: _to_parent[0].send((ticket, share)), HEADWAY_S):
        return attempt_sent(sent, bundle)


def guarded(run: Callable[[], _Found]) -> _Found | str:
    with _turn, _prepared_process().limit(limits=1):
        try:
            return run()
        except OtherCode:
            raise
        except InputError as error:
            return str(error)
        except Exception as error:
            last = traceback.extract_tb(error.__traceback__)[-1]
            return f"{type(error).__name__}: {error} (in {last.name}, line {last.lineno})"


class Executor(Protocol):
    @property
    def capacity(self) -> int:
        """How many trials to keep submitted."""

    def submit(self, trial: Trial) -> Any: ...

    def finished(self, futures: Collection[Any]) -> list[tuple[Any, Outcome | str]]:
        """Waits for a moment at most, and so may give none."""

    def shares(self) -> Mapping[Any, float]:
        """How far the running trials have come, of those that have told, by their futures."""

    def close(self) -> None: ...


class _FromListener(BaseException):
    """Carries the caller's own exception out of a trial, which has not failed by it."""


class InProcess:
    capacity = 1

    def __init__(self, listener: Callable[[float], None]) -> None:
        """It is told the drops' worth of work that the present trial has done."""
        self._listener = listener

    def submit(self, trial: Trial) -> Any:
        def tell(share: float) -> None:
            try:
                with warnings.catch_warnings(action="ignore"):  # or they would be the trial's
                    self._listener(share * len(trial.drops))
            except Exception as error:
                raise _FromListener(error) from None

        future: concurrent.futures.Future = concurrent.futures.Future()
        try:
            with headway.listening(tell, HEADWAY_S):
                future.set_result(attempt(trial))
        except _FromListener as carrier:
            raise carrier.args[0] from None
        return future

    def shares(self) -> Mapping[Any, float]:
        return {}

    def finished(self, futures: Collection[Any]) -> list[tuple[Any, Outcome | str]]:
        return [(future, future.result()) for future in futures]

    def close(self) -> None:
        pass


class Cores:
    """Fresh processes that do not import the caller's script, so it needs no `__main__` guard."""

    def __init__(self, jobs: int, pack: Callable[[], PluginBundle]) -> None:
        self.capacity, self._jobs, self._bundle = 2 * jobs, jobs, cache(pack)
        self._lifeline, self._held = multiprocessing.Pipe(duplex=False)
        self._heard, self._told = multiprocessing.Pipe(duplex=False)
        self._pool = self._new_pool(jobs)
        self._trials: dict[Any, tuple[Trial, int]] = {}
        self._tickets, self._shares = itertools.count(), dict[int, float]()
        self._is_refused = False

    def _new_pool(self, jobs: int) -> Any:
        import loky

        ends = (self._lifeline, self._told)
        return loky.ProcessPoolExecutor(
            jobs, env=_ONE_THREAD, initializer=_follow_parent, initargs=ends
        )

    def _send(self, pool: Any, trial: Trial, ticket: int) -> Any:
        bundle = self._bundle()
        with _ctrl_c_held_back():
            return pool.submit(_attempt_beside, STAMP.digest, sendable(trial), bundle, ticket)

    def submit(self, trial: Trial) -> Any:
        ticket = next(self._tickets)
        try:
            future = self._send(self._pool, trial, ticket)
        except concurrent.futures.BrokenExecutor:
            self._pool = self._new_pool(self._jobs)
            future = self._send(self._pool, trial, ticket)
        self._trials[future] = trial, ticket
        return future

    def shares(self) -> Mapping[Any, float]:
        while self._heard.poll():
            ticket, share = self._heard.recv()
            self._shares[ticket] = share
        self._shares = {ticket: self._shares.get(ticket, 0) for _, ticket in self._trials.values()}
        return {future: self._shares[ticket] for future, (_, ticket) in self._trials.items()}

    def finished(self, futures: Collection[Any]) -> list[tuple[Any, Outcome | str]]:
        done, _ = concurrent.futures.wait(futures, POLL_S, "FIRST_COMPLETED")
        # A refused trial runs here, and is to be stored before the next begins.
        first = [future for future in futures if future in done][:1]
        return [(future, self._outcome(future)) for future in first]

    def _outcome(self, future: Any) -> Outcome | str:
        trial, ticket = self._trials.pop(future)
        result = self._result(future, trial, ticket)
        if not isinstance(result, Refusal):
            return result
        if not self._is_refused:
            self._is_refused = True
            warn(f"the run goes on with one core, since a worker {result.why}: start it anew")
        return attempt(trial)

    def _result(self, future: Any, trial: Trial, ticket: int) -> Outcome | str | Refusal:
        with contextlib.suppress(concurrent.futures.BrokenExecutor):
            return future.result()
        # One worker's death takes all running trials with it, so each gets a try on its own.
        pool = self._new_pool(1)
        try:
            future = self._send(pool, trial, ticket)
            while not concurrent.futures.wait([future], POLL_S).done:
                self.shares()  # a full pipe would hold the worker up
            return future.result()
        except concurrent.futures.BrokenExecutor:
            return (
                "its worker process died, which a crash in a plug-in or a lack of memory can cause"
            )
        finally:
            pool.shutdown(kill_workers=True)

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)
        for end in (self._held, self._lifeline, self._heard, self._told):
            end.close()


@contextlib.contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """A worker inherits the block, or a Ctrl-C during its imports would print a traceback."""
    with contextlib.ExitStack() as undo:
        if hasattr(signal, "pthread_sigmask"):
            resource_tracker.ensure_running()  # starting it would lift the block
            before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def _follow_parent(lifeline: Any, to_parent: Any) -> None:
    """A worker leaves Ctrl-C to its parent, and ends if that is killed.

    That closes the other end of `lifeline`, unless a fork of the parent still holds it. Only
    systems with forks give an orphan a new parent, so each sign stands in for the other.
    """

    def watch(parent: int) -> None:
        with contextlib.suppress(OSError, EOFError):
            while not lifeline.poll(1) and os.getppid() == parent:
                pass
        os._exit(1)

    _to_parent.append(to_parent)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, args=(os.getppid(),), daemon=True).start()
