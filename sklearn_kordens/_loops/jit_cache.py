"""Machine code on disk, which is used only if it is whole and current. Needs Numba.

Numba's own cache watches just the file of the compiled function, though the code also
holds the functions and constants which that file imports. And it raises when one of its
files is damaged or cannot be written.
"""

import ast
import hashlib
import os
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

#: The length of the stamp, and of the checksum, with which each file starts.
_DIGEST_BYTES = hashlib.sha256().digest_size


class CheckedCache(FunctionCache):
    """Numba's cache, with its folder and serialised code, but stored by `_Files`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = _stamp(Path(function.__code__.co_filename))
        self._cache_file = _Files(
            Path(self.cache_path), self._impl.filename_base, stamp
        )

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the cached code for a signature, or None if it cannot be used."""
        with suppress(OSError):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """Save the code for a signature, unless the file cannot be written."""
        with suppress(OSError):
            super().save_overload(sig, data)


def has_saved_code(module: ModuleType) -> bool:
    """Whether some function of a module has code on disk from its present sources."""
    path = Path(str(module.__file__))
    dispatcher = next(
        value
        for value in vars(module).values()
        if getattr(getattr(value, "py_func", None), "__module__", "") == module.__name__
    )
    with suppress(RuntimeError, OSError):  # there may be no folder for code
        for file in Path(CheckedCache(dispatcher.py_func).cache_path).glob(
            f"{path.stem}.*.nbc"
        ):
            with open(file, "rb") as content:
                if content.read(_DIGEST_BYTES) == _stamp(path):
                    return True
    return False


def _stamp(path: Path) -> bytes:
    """Return a hash of Numba's version, and of the sources behind a file's code."""
    return hashlib.sha256(source_digest(path) + numba.__version__.encode()).digest()


class _Files:
    """A file for each signature and processor: a stamp, a checksum, and then the code.

    The checksum covers the sources too, so stale code and damaged code fail alike.
    There is no index file: after a failed write, one could point to stale code.
    """

    def __init__(self, folder: Path, name: str, stamp: bytes) -> None:
        self._folder = folder
        self._name = name
        self._stamp = stamp

    def load(self, key: Any) -> Any:
        """Return the code saved under a key, or None if its checksum is wrong."""
        content = self._path(key).read_bytes()[_DIGEST_BYTES:]
        checksum = content[:_DIGEST_BYTES]
        code = content[_DIGEST_BYTES:]
        return pickle.loads(code) if checksum == self._checksum(key, code) else None

    def save(self, key: Any, data: Any) -> None:
        """Write the checksum and the code to a draft, and rename that into place."""
        code = dumps(data)
        draft = self._folder / f"{uuid.uuid4().hex}.tmp"
        try:
            with open(draft, "wb") as file:
                file.write(self._stamp + self._checksum(key, code) + code)
            os.replace(draft, self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        """Return the file for a key, which stands for a signature and a processor."""
        tag = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return self._folder / f"{self._name}.{tag}.nbc"

    def _checksum(self, key: Any, code: bytes) -> bytes:
        """Return a hash of the sources, Numba's version, the key and the code."""
        return hashlib.sha256(self._stamp + repr(key).encode() + code).digest()


def source_digest(path: Path) -> bytes:
    """Return a hash of a file, and of all that it reaches by relative imports."""
    seen = {path}
    waiting = [path]
    while waiting:
        new = _digest_and_imports(waiting.pop())[1] - seen
        seen |= new
        waiting += new
    digests = (_digest_and_imports(each)[0] for each in sorted(seen))
    return hashlib.sha256(b"".join(digests)).digest()


@cache  # a process goes on running what it imported, whatever happens to the file
def _digest_and_imports(path: Path) -> tuple[bytes, frozenset[Path]]:
    """Return a file's hash, and the files that its relative imports name."""
    source = path.read_bytes()
    modules = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.level:
            parts = (node.module or "").split(".")
            module = path.parents[node.level - 1].joinpath(*parts)
            modules += [module, *(module / alias.name for alias in node.names)]
    files = (f for m in modules for f in (m.with_suffix(".py"), m / "__init__.py"))
    return hashlib.sha256(source).digest(), frozenset(filter(os.path.isfile, files))
