"""Progress reports for long runs."""

import time

#: A counter prints no more often than this, so that it does not flood the output.
_SECONDS_BETWEEN_COUNTS = 2.0


class Progress:
    """Prints lines with the time since it was made, if `verbose`."""

    def __init__(self, name: str = "", verbose: int = 0) -> None:
        self._name, self._verbose = name, verbose
        self._start = self._last = time.perf_counter()

    def say(self, message: str) -> None:
        """Print a message after the name and the elapsed seconds, if verbose."""
        if self._verbose:
            self._last = time.perf_counter()
            print(
                f"[{self._name}] {self._last - self._start:6.1f}s {message}", flush=True
            )

    def count(self, what: str, done: int, total: int) -> None:
        """Report `done` of `total`, if the count is complete or a report is due."""
        if done == total or time.perf_counter() - self._last > _SECONDS_BETWEEN_COUNTS:
            self.say(f"{what}: {done:,} of {total:,}")
