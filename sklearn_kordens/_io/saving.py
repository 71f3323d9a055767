"""Fitted state as plain data: dicts, tuples, numbers, strings and arrays.

A saved model names no private module or class. Each frozen dataclass that it holds is
registered under a tag, and is saved as that tag and its fields.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

#: The version of the saved format. Raise it when a tag or a field changes;
#: docs/contributing.md has the steps.
FORMAT_VERSION = 5
#: Smaller arrays are saved whole, since the sparse form has an overhead of its own.
_MIN_SPARSE_SIZE = 64

Class = TypeVar("Class", bound=type)
#: The registered dataclass for each tag, which `unpack` looks up.
_CLASSES: dict[str, Any] = {}
#: The tag of each registered dataclass, which `pack` looks up.
_TAGS: dict[type, str] = {}


def saved_as(tag: str) -> Callable[[Class], Class]:
    """Return a decorator that registers a dataclass to be saved under this tag."""

    def register(cls: Class) -> Class:
        _CLASSES[tag] = cls
        _TAGS[cls] = tag
        return cls

    return register


def pack(value: Any) -> Any:
    """Turn registered dataclasses into tagged dicts, and NumPy scalars into Python's.

    Tuples and fields are packed recursively. Any other value is returned as it is, and
    so is a NumPy time, since Python's own would lose its unit or become an integer.
    """
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":
        return value.item()
    if type(value) is tuple:
        return tuple(map(pack, value))
    if _is_sparse(value):
        return pack(_Sparse.of(value))
    if type(value) not in _TAGS:
        return value
    fields = {
        f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init
    }
    return {"tag": _TAGS[type(value)]} | {k: pack(v) for k, v in fields.items()}


def _is_sparse(value: Any) -> bool:
    """Whether a value is a large float array with half or more zeros, like slopes."""
    is_floats = type(value) is np.ndarray and value.dtype == np.float64
    is_large = is_floats and value.size >= _MIN_SPARSE_SIZE
    return is_large and np.count_nonzero(value) <= value.size / 2


@saved_as("sparse")
@dataclasses.dataclass(frozen=True, eq=False)
class _Sparse:
    """An array as a bit for each entry, and the values of those that are not 0."""

    shape: tuple[int, ...]
    mask: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, array: np.ndarray) -> "_Sparse":
        return cls(array.shape, np.packbits(array != 0), array[array != 0])

    def dense(self) -> np.ndarray:
        array = np.zeros(self.shape)
        array.flat[np.unpackbits(self.mask, count=array.size) == 1] = self.values
        return array


def unpack(value: Any) -> Any:
    """Rebuild the value that `pack` was given, with copies of its arrays."""
    if isinstance(value, np.ndarray):
        return np.array(value)  # joblib may hand over a read-only memory map
    if type(value) is tuple:
        return tuple(map(unpack, value))
    if not (isinstance(value, dict) and isinstance(value.get("tag"), str)):
        return value
    cls = _CLASSES[value["tag"]]
    fields = {k: unpack(v) for k, v in value.items() if k != "tag"}
    return cls(**fields).dense() if cls is _Sparse else cls(**fields)


def check_format(version: int) -> None:
    """Raise a ValueError if a model was saved in a format newer than this one."""
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This model was saved in format {version}, by a newer sklearn_kordens. "
            f"This one reads formats up to {FORMAT_VERSION}: upgrade it to load the "
            "model."
        )
