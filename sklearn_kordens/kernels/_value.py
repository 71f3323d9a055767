"""The base of immutable objects that are nothing but their constructor's arguments."""

from typing import Any

import numpy as np


class Value:
    """Compares, hashes, prints and pickles by the arguments that rebuild it."""

    def _arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments in order, as plain Python values."""
        raise NotImplementedError

    def _set(self, **attributes: Any) -> None:
        """Store attributes, from the constructor only."""
        for attribute in attributes.values():
            if isinstance(attribute, np.ndarray):
                attribute.flags.writeable = False
        vars(self).update(attributes)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; build a new one.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; build a new one.")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Value) or type(other) is not type(self):
            return NotImplemented
        return self._arguments() == other._arguments()

    def __hash__(self) -> int:
        hashable = tuple(
            frozenset(value.items()) if isinstance(value, dict) else value
            for value in self._arguments().values()
        )
        return hash(hashable)

    def __repr__(self) -> str:
        arguments = (f"{name}={value!r}" for name, value in self._arguments().items())
        return f"{type(self).__name__}({', '.join(arguments)})"

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return type(self), tuple(self._arguments().values())
