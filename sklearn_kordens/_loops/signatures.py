"""Annotations that give a loop's exact types, so that it is compiled without data.

Every array is C-contiguous, and the digit in a name is its number of axes.
"""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, get_args, get_origin, get_type_hints

import numpy as np

from .._runtime.arrays import Bools, Floats, Ints


class _Layout(NamedTuple):
    """What Numba's type of an array depends on."""

    dtype: type
    ndim: int
    is_writable: bool = True


Floats1 = Annotated[Floats, _Layout(np.float64, 1)]
Floats2 = Annotated[Floats, _Layout(np.float64, 2)]
Floats3 = Annotated[Floats, _Layout(np.float64, 3)]
Floats4 = Annotated[Floats, _Layout(np.float64, 4)]
Ints1 = Annotated[Ints, _Layout(np.int64, 1)]
Ints2 = Annotated[Ints, _Layout(np.int64, 2)]
Ints3 = Annotated[Ints, _Layout(np.int64, 3)]
Bools1 = Annotated[Bools, _Layout(np.bool_, 1)]
# For a user's own arrays, which may be read-only. See `arrays.read_only`.
ReadOnly1 = Annotated[Floats, _Layout(np.float64, 1, is_writable=False)]
ReadOnly2 = Annotated[Floats, _Layout(np.float64, 2, is_writable=False)]


def example_arguments(function: Callable[..., Any]) -> list[Any]:
    """A value of the annotated type for each parameter of a function or named tuple."""
    annotations = get_type_hints(function, include_extras=True)
    annotations.pop("return", None)
    return list(map(_example, annotations.values()))


def _example(annotation: Any) -> Any:
    """A value of one of the array types above, of a number, or of a tuple of those."""
    if get_origin(annotation) is Annotated:
        _, layout = get_args(annotation)
        array = np.empty((1,) * layout.ndim, layout.dtype)
        array.flags.writeable = layout.is_writable
        return array
    if issubclass(annotation, tuple):
        return annotation(*example_arguments(annotation))
    return annotation()
