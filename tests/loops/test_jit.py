"""The cache of machine code, on a tiny package that is imported afresh."""

import builtins
import errno
import importlib
import sys

import pytest

numba = pytest.importorskip("numba")
if numba.config.DISABLE_JIT:
    pytest.skip("needs Numba's compiler", allow_module_level=True)

SOURCES = {
    "__init__.py": "",
    "unused.py": "",
    "constants.py": "FACTOR = 2",
    "parts/__init__.py": "",
    "parts/piece.py": """
from sklearn_kordens._loops.jit import inlined
from .. import constants
FACTOR = constants.FACTOR
@inlined
def scaled(x):
    return FACTOR * x
""",
    "loop.py": """
from sklearn_kordens._loops.jit import compiled
from .parts.piece import scaled
@compiled
def loop(x):
    return scaled(x) + 1
""",
}


def forget():
    for name in [name for name in sys.modules if name.split(".")[0] == "tiny"]:
        del sys.modules[name]
    if module := sys.modules.get("sklearn_kordens._loops.jit_cache"):
        module._digest_and_imports.cache_clear()


def run(x=10):
    """The answer that a new process would get, and whether it came from the disk."""
    forget()
    loop = importlib.import_module("tiny.loop").loop
    return loop(x), bool(loop.stats.cache_hits)


@pytest.fixture
def package(tmp_path, monkeypatch):
    (tmp_path / "tiny/parts").mkdir(parents=True)
    for name, source in SOURCES.items():
        (tmp_path / "tiny" / name).write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    numba.core.config.reload_config()
    assert run() == (21, False)
    yield tmp_path / "tiny"
    forget()
    monkeypatch.undo()
    numba.core.config.reload_config()


def cached_files(package):
    return [path for path in (package.parent / "cache").rglob("*") if path.is_file()]


def test_only_an_imported_file_renews_the_code(package):
    (package / "unused.py").write_text("FACTOR = 5")
    assert run() == (21, True)
    (package / "constants.py").write_text("FACTOR = 3")
    assert [run(), run()] == [(31, False), (31, True)]


def test_each_signature_has_its_own_code(package):
    assert [run(0.25), run(), run(0.25)] == [(1.5, False), (21, True), (1.5, True)]


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b.replace(b"loop", b"pool")],
    ids=["empty", "cut short", "altered"],
)
def test_damaged_files_are_replaced(package, damage):
    for path in cached_files(package):
        path.write_bytes(damage(path.read_bytes()))
    assert [run(), run()] == [(21, False), (21, True)]


def test_a_full_disk_leaves_neither_stale_code_nor_litter(package, monkeypatch):
    def full(path, mode="r", *arguments, real=open, **options):
        file = real(path, mode, *arguments, **options)
        if "w" in mode:
            file.close()
            raise OSError(errno.ENOSPC, "No space left on device")
        return file

    (package / "loop.py").write_text(SOURCES["loop.py"].replace("+ 1", "+ 20"))
    before = cached_files(package)
    with monkeypatch.context() as patch:
        patch.setattr(builtins, "open", full)
        assert run() == (40, False)
    assert cached_files(package) == before
    assert run() == (40, False)
