"""Results whose short run for the figures of a single drop waits until something asks for it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

from linksim.arrays import Array
from linksim.report.results import Results

Completed = tuple[dict[str, Any], dict[str, Array]]


class DeferredResults(Results):
    """Its tables are there at once. `info`, which describes that run too, starts it."""

    _complete: Callable[[], Completed]

    @classmethod
    def of(cls, results: Results, complete: Callable[[], Completed]) -> Self:
        """`complete` gives the whole `info`, and the views."""
        deferred = cls.__new__(cls)
        vars(deferred).update(vars(results), _complete=complete)
        del deferred.info, deferred._views
        return deferred

    @cached_property
    def _completed(self) -> Completed:
        return self._complete()

    @cached_property
    def info(self) -> dict[str, Any]:  # type: ignore[override]
        return self._completed[0]

    @cached_property
    def _views(self) -> dict[str, Array]:  # type: ignore[override]
        return self._completed[1]
