"""Fitted state as plain data: dicts, numbers, strings and arrays.

A saved model names no private module or class. Each frozen dataclass that it holds is
registered under a tag, and is saved as that tag and its fields.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

#: Raise this when a tag or a field changes; docs/contributing.md has the steps.
FORMAT_VERSION = 1

Class = TypeVar("Class", bound=type)
_CLASSES: dict[str, Any] = {}
_TAGS: dict[type, str] = {}


def saved_as(tag: str) -> Callable[[Class], Class]:
    """Register a dataclass. It may define `to_saved` and `from_saved` itself."""

    def register(cls: Class) -> Class:
        _CLASSES[tag], _TAGS[cls] = cls, tag
        return cls

    return register


def pack(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if type(value) not in _TAGS:
        return value
    if hasattr(value, "to_saved"):
        fields = value.to_saved()
    else:
        fields = {
            f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init
        }
    return {"tag": _TAGS[type(value)]} | {k: pack(v) for k, v in fields.items()}


def unpack(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return np.array(value)  # joblib may hand over a read-only memory map
    if not (isinstance(value, dict) and "tag" in value):
        return value
    cls = _CLASSES[value["tag"]]
    fields = {k: unpack(v) for k, v in value.items() if k != "tag"}
    return getattr(cls, "from_saved", cls)(**fields)


def check_format(version: int) -> None:
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This model was saved in format {version}, by a newer sklearn_kordens. "
            f"This one reads formats up to {FORMAT_VERSION}: upgrade it to load the "
            "model."
        )
