"""Progress reports for long runs: printed lines, and scikit-learn's callbacks."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

#: A counter prints no more often than this, so that it does not flood the output.
_SECONDS_BETWEEN_COUNTS = 2.0


class Progress:
    """Prints lines with the time since it was made, if `verbose`.

    Given an `estimator` and the `CallbackContext` of its fit, it also tells that
    estimator's callbacks of each `task`.
    """

    def __init__(
        self,
        name: str = "",
        verbose: int = 0,
        estimator: Any = None,
        context: Any = None,
    ) -> None:
        self._name = name
        self._verbose = verbose
        self._estimator = estimator
        self._context = context
        self._start = self._last = time.perf_counter()

    def say(self, message: str) -> None:
        """Print a message after the name and the elapsed seconds, if verbose."""
        if self._verbose:
            self._last = time.perf_counter()
            elapsed = self._last - self._start
            print(f"[{self._name}] {elapsed:6.1f}s {message}", flush=True)

    def count(self, what: str, done: int, total: int) -> None:
        """Report `done` of `total`, if the count is complete or a report is due."""
        if done == total or time.perf_counter() - self._last > _SECONDS_BETWEEN_COUNTS:
            self.say(f"{what}: {done:,} of {total:,}")

    @contextmanager
    def task(self, name: str, max_subtasks: int = 0) -> Iterator[None]:
        """Make the block a subtask of the task that is under way."""
        parent = self._context
        if parent is None:
            yield
            return
        subtask = parent.subcontext(task_name=name, max_subtasks=max_subtasks)
        subtask.call_on_fit_task_begin(estimator=self._estimator)
        self._context = subtask
        try:
            yield
        finally:
            self._context = parent
        subtask.call_on_fit_task_end(estimator=self._estimator)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Report what code in the block gives to `announce`, however deep it lies."""
        token = _listener.set(self)
        try:
            yield
        finally:
            _listener.reset(token)

    def __getstate__(self) -> dict[str, Any]:
        # A worker counts its rows, and has no tasks to report.
        return vars(self) | {"_estimator": None, "_context": None}


_listener: ContextVar[Progress | None] = ContextVar("listener", default=None)


def announce(message: str) -> None:
    """Say a message through the `Progress` that is listening, if any is."""
    listener = _listener.get()
    if listener is not None:
        listener.say(message)
