"""The base of objects that are nothing but their constructor's arguments."""

import copy
from typing import Any, TypeVar

import numpy as np

SomeValue = TypeVar("SomeValue", bound="Value")


class Value:
    """Compares, hashes, prints and pickles by the arguments that rebuild it.

    Those are its parameters in scikit-learn's sense. Only `set_params` can change them,
    and this package calls that on copies alone.
    """

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters by name.

        Parameters
        ----------
        deep : bool, default=True
            Whether to add those of a weights object, such as ``gamma__orders``.

        Returns
        -------
        dict
        """
        parameters = self._arguments()
        for name, value in self._arguments().items():
            if deep and isinstance(value, Value):
                inner = value.get_params()
                parameters |= {f"{name}__{key}": inner[key] for key in inner}
        return parameters

    def set_params(self: SomeValue, **params: Any) -> SomeValue:
        """Change some parameters. If one is rejected, none is changed.

        Parameters
        ----------
        **params : dict
            The new values, by the names of `get_params`.

        Returns
        -------
        object
            This object.
        """
        arguments = self._arguments()
        for name in params:
            if name.partition("__")[0] not in arguments:
                raise ValueError(
                    f"{type(self).__name__} has no parameter {name!r}. It has "
                    f"{', '.join(self.get_params())}."
                )
        arguments |= with_nested_set(arguments, params)
        vars(self).update(vars(type(self)(**arguments)))
        return self

    def __sklearn_clone__(self: SomeValue) -> SomeValue:
        return copy.deepcopy(self)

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
        raise AttributeError(f"{type(self).__name__} is immutable but by set_params.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable but by set_params.")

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


def with_nested_set(present: dict[str, Any], params: dict[str, Any]) -> dict[str, Any]:
    """Return `params` with each ``name__key`` applied to a copy of the object `name`.

    That object is the one in `params`, or else in the `present` parameters. So the
    object that a user has passed is never changed.
    """
    plain = {name: value for name, value in params.items() if "__" not in name}
    nested: dict[str, dict[str, Any]] = {}
    for name in params.keys() - plain.keys():
        owner, _, key = name.partition("__")
        nested.setdefault(owner, {})[key] = params[name]
    for owner, changes in nested.items():
        value = plain.get(owner, present[owner])
        if not hasattr(value, "set_params"):
            raise ValueError(
                f"{owner}__{min(changes)} cannot be set, since {owner} is {value!r}, "
                f"which has no parameters. First give {owner} an object that has them."
            )
        plain[owner] = copy.deepcopy(value).set_params(**changes)
    return plain
