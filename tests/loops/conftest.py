import pytest

from sklearn_kordens._loops import choice


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    """The cache folder of a new environment, in which no warning has been given."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    choice.warn_once.cache_clear()
    yield tmp_path / "cache"
    choice.warn_once.cache_clear()
