"""Compile a loop, and turn its machine code into bytes and back. Needs Numba."""

import gc
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba

from . import code_files
from .jit import entry_point
from .signatures import example_arguments


class MachineCode:
    """The machine code of one loop, for the types that its annotations give.

    Attributes
    ----------
    dispatcher : callable
        Numba's function, which runs the loop once `load` or `compile` has succeeded.
    warnings : list of str
        What the user should be told of that.
    """

    def __init__(self, function: Callable[..., Any], label: str) -> None:
        self.dispatcher = entry_point(function)
        self.warnings: list[str] = []
        self._label = label
        self._types = tuple(map(numba.typeof, example_arguments(function)))
        try:
            self._serializer: _Serializer | None = _Serializer(self.dispatcher)
        except (AttributeError, ImportError):
            self._serializer = None
            self.dispatcher.enable_caching()
            self.warnings.append(
                "This version of Numba saves code in a way that sklearn_kordens does "
                "not know, so its own cache is used. Small jobs then run in NumPy even "
                "if their loops have been compiled. Upgrade sklearn_kordens."
            )

    def load(self) -> bool:
        """Take the code from the disk. Returns whether it was there."""
        if self._serializer is None:
            return False
        code = code_files.read(self._label, self._serializer.platform)
        if code is not None:
            self._serializer.load(code)
        return code is not None

    def compile(self) -> None:
        """Compile the code, and save it."""
        with _no_garbage_collection():
            self.dispatcher.compile(self._types)
        if self._serializer is None:  # Numba's own cache has saved it
            return
        code = self._serializer.dump(self._types)
        if not code_files.write(self._label, self._serializer.platform, code):
            self.warnings.append(
                "sklearn_kordens has compiled a loop but cannot keep the code, so "
                "every new process will compile again. Set the environment variable "
                "NUMBA_CACHE_DIR to a folder that can be written to, or call "
                "sklearn_kordens.precompile() when you build the environment."
            )


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Pause Python's collector. Numba makes millions of objects, and each collection
    would walk through those and all of the user's."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _Serializer:
    """All our use of the private parts of Numba's cache. It looks them up when it is
    made, so that a change in Numba shows before anything is compiled."""

    def __init__(self, dispatcher: Any) -> None:
        from numba.core.compiler import CompileResult
        from numba.core.serialize import dumps

        self._reduce = CompileResult._reduce
        self._rebuild = CompileResult._rebuild
        self._dumps = dumps
        self._results = dispatcher.overloads
        self._add_result = dispatcher.add_overload
        self._context = dispatcher.targetctx
        #: What else the code depends on: the processor, Python and Numba.
        self.platform = repr(
            (
                self._context.codegen().magic_tuple(),
                sys.version_info[:2],
                numba.__version__,
            )
        )

    def dump(self, types: tuple) -> bytes:
        """The code that has been compiled for these types."""
        return self._dumps(self._reduce(self._results[types]))

    def load(self, code: bytes) -> None:
        """Give the dispatcher the code that `dump` made."""
        self._context.refresh()  # which starts Numba's runtime
        self._add_result(self._rebuild(self._context, *pickle.loads(code)))
