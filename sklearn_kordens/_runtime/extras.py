"""Optional packages, imported when they are first needed."""

import importlib
from types import ModuleType


def require(module: str, *, extra: str) -> ModuleType:
    """Import a module, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}, which comes with the extra '{extra}' of "
            f'sklearn_kordens. In a clone of the project: pip install ".[{extra}]"'
        ) from error
