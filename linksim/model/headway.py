"""How far a trial has come, for whoever listens. It changes nothing in the trial."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from linksim.engine.simulation import Simulation

Listener = Callable[[float], None]
"""Is told the share that is done, from 0 to 1."""

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def _told(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def listening(listener: Listener, every_s: float) -> Iterator[None]:
    """It hears nothing of work that is over sooner than `every_s`."""
    due = time.monotonic() + every_s

    def now_and_then(share: float) -> None:
        nonlocal due
        if share > 0 and time.monotonic() >= due:
            listener(share)
            due = time.monotonic() + every_s

    with _told(now_and_then):
        yield


@contextmanager
def part(start: float, stop: float) -> Iterator[None]:
    """The work within is that stretch of the work around it."""
    if (outer := _listener.get()) is None:
        yield
        return
    outer(start)
    with _told(lambda share: outer(start + share * (stop - start))):
        yield


def follow(simulation: Simulation, ticks: float) -> None:
    """The present part is this simulation, which runs for about so many ticks."""
    if listener := _listener.get():
        simulation.on_chunk = lambda tick: listener(min(tick / ticks, 1.0))
