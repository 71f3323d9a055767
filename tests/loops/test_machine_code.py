"""Machine code on disk, and what happens when the disk or Numba lets it down."""

import errno
import sys
from pathlib import Path

import pytest

from sklearn_kordens._loops import choice, code_files
from tests.loops.small_loop import needs_numba, new_loop, works
from tests.test_package import IMPORTS, ROOT, reached_from

pytestmark = [
    pytest.mark.usefixtures("empty_cache"),
    pytest.mark.filterwarnings("error::UserWarning"),
]


def files_in(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


@pytest.fixture
def refuse_writes(monkeypatch):
    """Call it with a folder, in which every write then fails halfway. Permissions would
    not stop the tests where they run as root."""

    def refuse(folder, code=errno.EROFS, write_bytes=Path.write_bytes):
        def write_half(path, content):
            if not path.is_relative_to(folder):
                return write_bytes(path, content)
            write_bytes(path, content[: len(content) // 2])
            raise OSError(code, "cannot write")

        monkeypatch.setattr(Path, "write_bytes", write_half)

    return refuse


def test_code_is_found_only_for_its_own_loop_and_platform():
    assert not code_files.has_any("sums_1")
    assert code_files.write("sums_1", "a processor", b"code")
    assert code_files.read("sums_1", "a processor") == b"code"
    assert code_files.read("sums_1", "another") is None
    assert code_files.has_any("sums_1") and not code_files.has_any("sums")


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[:-1], lambda b: b.replace(b"code", b"coda")],
    ids=["empty", "cut short", "altered"],
)
def test_a_damaged_file_is_passed_over_and_replaced(damage, empty_cache):
    code_files.write("sums", "", b"code")
    (path,) = files_in(empty_cache)
    path.write_bytes(damage(path.read_bytes()))
    assert code_files.read("sums", "") is None
    code_files.write("sums", "", b"code")
    assert code_files.read("sums", "") == b"code"


def test_a_full_disk_leaves_neither_damage_nor_litter(empty_cache, refuse_writes):
    code_files.write("sums", "", b"old")
    refuse_writes(empty_cache, errno.ENOSPC)
    assert not code_files.write("sums", "", b"new")
    assert len(files_in(empty_cache)) == 1
    assert code_files.read("sums", "") == b"old"


def test_a_read_only_package_is_read_and_new_code_goes_to_the_users_cache(
    tmp_path, monkeypatch, refuse_writes
):
    code_files.folders()  # which takes the digest of the true sources
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    monkeypatch.setattr(code_files, "_LOOPS", tmp_path / "package")
    code_files.write("early", "", b"1")
    refuse_writes(tmp_path / "package")
    assert code_files.write("late", "", b"2")
    assert [code_files.read(label, "") for label in ("early", "late")] == [b"1", b"2"]
    assert len(files_in(tmp_path / "user")) == 1


def test_a_changed_source_renews_the_code(tmp_path, monkeypatch):
    source = tmp_path / "constants.py"
    monkeypatch.setattr(code_files, "source_files", lambda: [source])
    monkeypatch.setattr(
        code_files, "_source_digest", code_files._source_digest.__wrapped__
    )
    source.write_text("FACTOR = 2")
    code_files.write("sums", "", b"code")
    assert code_files.has_any("sums")
    source.write_text("FACTOR = 3")
    assert not code_files.has_any("sums")


def test_every_source_of_a_compiled_loop_is_watched():
    """A loop takes constants from its NumPy twin, and none from its imports."""
    watched = set(code_files.source_files())
    for module in IMPORTS:
        if module.endswith("_compiled"):
            sources = IMPORTS[module] | reached_from("_loops.simd.memory")
            assert {ROOT / f"{m.replace('.', '/')}.py" for m in sources} <= watched


@needs_numba
def test_saved_code_is_used_from_a_read_only_folder(empty_cache, refuse_writes):
    new_loop().compile()
    refuse_writes(empty_cache)
    loop = new_loop()
    assert loop.is_chosen(0) and works(loop)


@needs_numba
def test_code_of_another_processor_starts_no_compile(empty_cache):
    code_files.write(new_loop().label, "another processor", b"code")
    assert not new_loop().is_chosen(1)


@needs_numba
def test_code_that_cannot_be_kept_is_used_and_warned_of_once(empty_cache):
    empty_cache.write_text("a file, where the folder should be")
    loops = new_loop(), new_loop()
    assert not loops[0].is_chosen(1)  # which needs no compile, and so no warning
    with pytest.warns(UserWarning, match="NUMBA_CACHE_DIR") as said:
        assert all(loop.is_chosen(10) and works(loop) for loop in loops)
    assert len(said) == 1


@needs_numba
def test_numbas_own_cache_is_used_if_its_private_parts_have_changed(
    empty_cache, monkeypatch
):
    import numba

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(empty_cache))
    monkeypatch.setitem(sys.modules, "numba.core.serialize", None)  # as if it had moved
    for n_hits in 0, 1:
        loop = new_loop()
        with pytest.warns(UserWarning, match="its own cache"):
            assert loop.is_chosen(10) and works(loop)
        assert len(loop._function.stats.cache_hits) == n_hits
        choice.warn_once.cache_clear()


@needs_numba
def test_numpy_runs_if_numba_cannot_compile(monkeypatch):
    def unknown_option(*_, **__):
        raise KeyError("Unrecognized options")

    monkeypatch.setattr("numba.core.dispatcher.Dispatcher.compile", unknown_option)
    loop = new_loop()
    with pytest.warns(UserWarning, match="cannot compile.*NumPy") as said:
        assert not any(loop.is_chosen(10) for _ in range(3))
    assert len(said) == 1
