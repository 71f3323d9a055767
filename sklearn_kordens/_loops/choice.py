"""The one rule that chooses between a compiled loop and its NumPy twin.

Machine code that is on disk is used at once. Otherwise NumPy runs until the time that
it has lost, and is foreseen to lose, would have paid for compiling the loop. That is
the rule of the ski-rental problem: a job takes at most about twice as long as the
better of never compiling and compiling at once.

No clock is read. Work is counted in terms, which each loop's `Costs` turn into the
seconds of one typical processor. Only the ratios of those seconds matter.
"""

import threading
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

from .._runtime.caller import warn_caller
from .._runtime.foresight import foreseen_repeats
from .._runtime.progress import announce
from . import code_files

#: Without Numba, the user is told of it once this many seconds of work are in sight.
#: A mixture's sizes double, so its fit then takes at least twice as long.
_LONG_WAIT = 30.0

#: Lets one thread load or compile, while the others wait for the result.
_lock = threading.Lock()


class Costs(NamedTuple):
    """The seconds of compiling a loop, and those that NumPy loses to it."""

    compiling: float
    per_call: float
    per_term: float


class CompiledLoop:
    """A compiled loop, known by its name so that Numba is imported only to run it.

    The loop is the function `name` in the `module` of this package. If there is a
    `variant`, it is instead what that function returns for those arguments.
    """

    def __init__(
        self, module: str, name: str, costs: Costs, variant: tuple = ()
    ) -> None:
        self._module = module
        self._name = name
        self._variant = variant
        self.costs = costs
        #: What the loop is called in messages, and on disk.
        self.label = "_".join([name, *map(str, variant)])
        #: The seconds that NumPy has lost to this loop so far, in this process.
        self.lost_seconds = 0.0
        self._function: Callable[..., Any] | None = None
        self._has_looked_on_disk = False
        self._has_failed = False

    def is_chosen(self, n_terms: float) -> bool:
        """Whether this loop should take a call that sums `n_terms`, or else NumPy.

        The loop is loaded or compiled here, if its time has come.
        """
        if self.is_at_hand():
            return True
        seconds = self.costs.per_call + self.costs.per_term * n_terms
        foreseen = seconds * foreseen_repeats()
        if self.lost_seconds + foreseen >= self.costs.compiling:
            self._compile_or_warn(foreseen)
        if self.is_at_hand():
            return True
        self.lost_seconds += seconds
        return False

    def is_at_hand(self) -> bool:
        """Whether the loop can run with no compile. It is then chosen for any work."""
        if not self._has_looked_on_disk:
            if code_files.has_any(self.label) and has_numba():
                self._obtain(may_compile=False)
            self._has_looked_on_disk = True
        return self._function is not None and has_numba()

    def __call__(self, *values: Any) -> Any:
        """Run the loop, once it `is_chosen`."""
        assert self._function is not None
        return self._function(*values)

    def compile(self) -> None:
        """Compile the loop and save its code, unless it is at hand or on disk."""
        self._obtain(may_compile=True)

    def _compile_or_warn(self, foreseen_seconds: float) -> None:
        """Compile if Numba is there, and else suggest it for a long wait."""
        if has_numba():
            self.compile()
        elif foreseen_seconds >= _LONG_WAIT:
            warn_once(
                "This may take minutes, as Numba is not in use. The extra 'fast' of "
                "sklearn_kordens brings it, and is many times faster. In a clone of "
                'the project: pip install ".[fast]"'
            )

    def _obtain(self, may_compile: bool) -> None:
        """Load the loop's code, or else compile it if that is allowed. If Numba fails,
        the loop is left to NumPy for good."""
        with _lock:
            if self._function is not None or self._has_failed:
                return
            try:
                code = self._machine_code()
                if code.load():
                    self._function = code.dispatcher
                elif may_compile:
                    seconds = self.costs.compiling
                    announce(
                        f"compiling the loop {self.label}, for about {seconds:g} s"
                    )
                    code.compile()
                    self._function = code.dispatcher
                messages = code.warnings
            except Exception as error:  # we lean on parts of Numba that may change
                self._has_failed = True
                messages = [
                    "This version of Numba cannot compile a loop of sklearn_kordens "
                    f"({type(error).__name__}), so the slower NumPy code runs. Upgrade "
                    "sklearn_kordens, or install an older numba."
                ]
        for message in messages:
            warn_once(message)

    def _machine_code(self) -> Any:
        """Import Numba and the loop's module, and return the loop's `MachineCode`."""
        from .machine_code import MachineCode

        function = getattr(import_module(f".{self._module}", __package__), self._name)
        if self._variant:
            function = function(*self._variant)
        return MachineCode(function, self.label)


@cache
def has_numba() -> bool:
    """Whether the compiled loops can run. If not, NumPy gives the same results."""
    try:
        import numba
    except Exception as error:  # a library that cannot load raises OSError, or worse
        if not (isinstance(error, ModuleNotFoundError) and error.name == "numba"):
            warn_caller(
                f"Numba is installed but fails to load ({error!r}), so the slower "
                "NumPy code runs. Reinstall numba and llvmlite."
            )
        return False
    return not getattr(numba.config, "DISABLE_JIT", False)


@cache
def warn_once(message: str) -> None:
    """Give a warning, the first time that it comes up in this process."""
    warn_caller(message)
