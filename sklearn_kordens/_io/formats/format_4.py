"""Opens models of format 4, by rewriting their plain data as format 5."""

from .format_2 import Saved, with_parameter


def from_format_4(saved: Saved) -> Saved:
    """Convert an estimator's state to format 5. Only `KorobovDensity` differs."""
    return with_parameter(saved, "kernel", "auto")
