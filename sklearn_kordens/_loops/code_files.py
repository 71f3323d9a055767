"""Files of machine code, which are used only if they are whole and current.

Numba's own cache would not do. It watches just the file of a compiled function, and not
the functions and constants that it imports. It reads no folder that it cannot write to,
and raises if a file is damaged. And it can be asked only after importing Numba, which
takes longer than a small fit.
"""

import hashlib
import os
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path

from .._version import __version__

#: The length of the checksum with which each file starts.
_CHECKSUM_BYTES = hashlib.sha256().digest_size
#: The hexadecimal digits of a hash that stand in the name of a file or a folder.
_NAME_DIGITS = 16
_LOOPS = Path(__file__).parent


def has_any(label: str) -> bool:
    """Whether a loop has current code on disk, for any processor."""
    return any(any(folder.glob(f"{label}.*.nbc")) for folder in _readable_folders())


def read(label: str, platform: str) -> bytes | None:
    """A loop's code for this platform, or None if no whole file has it."""
    name = _file_name(label, platform)
    for folder in _readable_folders():
        try:
            content = (folder / name).read_bytes()
        except OSError:
            continue
        code = content[_CHECKSUM_BYTES:]
        if content[:_CHECKSUM_BYTES] == hashlib.sha256(code).digest():
            return code
    return None


def write(label: str, platform: str, code: bytes) -> bool:
    """Save a loop's code in the first folder that takes it. Returns whether any did."""
    content = hashlib.sha256(code).digest() + code
    for folder in folders():
        # A draft is renamed into place, so that no other process reads half a file.
        draft = folder / f"{uuid.uuid4().hex}.tmp"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(content)
            draft.replace(folder / _file_name(label, platform))
            return True
        except OSError:
            with suppress(OSError):
                draft.unlink()
    return False


def folders() -> list[Path]:
    """Where code is kept: under NUMBA_CACHE_DIR if that is set, and otherwise inside
    the package, or failing that in the user's cache."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots = [Path(chosen)] if chosen else [_LOOPS / "__pycache__", Path(user_cache)]
    return [root / "sklearn_kordens" / _source_digest() for root in roots]


def _readable_folders() -> list[Path]:
    """Those of the `folders` that exist, and that this process may look into."""
    return [folder for folder in folders() if os.access(folder, os.R_OK | os.X_OK)]


def _file_name(label: str, platform: str) -> str:
    """The name of a loop's file for one platform."""
    return f"{label}.{hashlib.sha256(platform.encode()).hexdigest()[:_NAME_DIGITS]}.nbc"


def source_files() -> list[Path]:
    """Every file that the compiled loops take a function or a constant from."""
    return [*sorted(_LOOPS.rglob("*.py")), _LOOPS.parent / "_runtime" / "arrays.py"]


@cache  # a process goes on running what it imported, whatever happens to the files
def _source_digest() -> str:
    """A hash of the loops' sources, so that a change to any of them renews the code."""
    digest = hashlib.sha256(__version__.encode())
    for path in filter(Path.is_file, source_files()):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:_NAME_DIGITS]
