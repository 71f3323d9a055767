"""Results that are kept on disk, and so shared between fits and between processes."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import joblib
from sklearn.utils.validation import check_memory

from .._version import __version__
from .saving import pack, unpack

Result = TypeVar("Result")


@dataclass(frozen=True)
class Cache:
    """A `joblib.Memory`, or None to keep nothing. It stores plain data."""

    memory: Any = None

    @classmethod
    def of(cls, memory: Any) -> "Cache":
        """Return the cache for a folder, or any `memory` that `Pipeline` takes."""
        if memory is None:
            return cls()
        is_path = isinstance(memory, os.PathLike)
        return cls(check_memory(os.fspath(memory) if is_path else memory))

    def __bool__(self) -> bool:
        return self.memory is not None

    def __call__(self, compute: Callable[[], Result], *key: object) -> Result:
        """Return `compute()`, which must depend on nothing but the key."""
        if not self:
            return compute()
        name = joblib.hash((__version__, pack(key)), "sha1")
        return unpack(self.memory.cache(_run)(_Job(name, compute)))


@dataclass(frozen=True, repr=False)
class _Job:
    """A computation that joblib identifies by its name alone."""

    name: str
    compute: Callable[[], Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (self.name,)  # which is all that joblib then hashes


def _run(job: _Job) -> Any:
    """Run the job, and return its result as plain data for joblib to store."""
    return pack(job.compute())
