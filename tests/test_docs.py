"""Every code block, docstring example and example script runs."""

import doctest
import importlib
import re
import runpy
from pathlib import Path

import pytest

from tests.test_package import PUBLIC

for extra in "matplotlib", "pvlib", "dask.array":
    pytest.importorskip(extra)

ROOT = Path(__file__).parents[1]
PAGES = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (
        blocks := re.findall(
            r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S
        )
    )
}

pytestmark = pytest.mark.filterwarnings("error::UserWarning:__main__")


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES)
def test_code_blocks(page):
    namespace = {"__name__": "__main__"}
    for block in PAGES[page]:
        exec(compile(block, page, "exec"), namespace)
    assert any("sklearn_kordens" in block for block in PAGES[page])


@pytest.mark.parametrize("module", PUBLIC)
def test_docstring_examples(module):
    module = importlib.import_module(f"sklearn_kordens{module}")
    runner = doctest.DocTestRunner(
        optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    )
    for name in module.__all__:
        for example in doctest.DocTestFinder().find(
            getattr(module, name), name, module=False
        ):
            runner.run(example)
    assert runner.tries > 0
    assert runner.failures == 0


@pytest.mark.parametrize(
    "script", sorted(ROOT.glob("docs/examples/*.py")), ids=lambda path: path.stem
)
def test_examples(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed and not re.search(r"\bnan\b|-inf\b", printed)
    assert all(
        Path(name).stat().st_size for name in re.findall(r"Saved (\S+)", printed)
    )
