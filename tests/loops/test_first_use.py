"""The first use in a new environment, in processes of its own."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import sklearn_kordens
from tests.loops.small_loop import needs_numba

pytestmark = needs_numba

PRELUDE = """
import pickle, sys
import numpy as np
from sklearn_kordens import *
rng = np.random.default_rng(0)
X = rng.normal(size=(600, 1)) + rng.normal(size=(600, 3)) ** 2
holed = np.where(rng.random(X.shape) < 0.1, np.nan, X)
"""
SMALL_JOBS = """
density = pickle.loads(pickle.dumps(KorobovDensity().fit(X)))
found = [
    density.score_samples(X),
    density.impute(holed[:50]),
    KorobovDensity(max_components=1, lam=1).fit(X).score_samples(X),
    KorobovDensity(warp="marginal", alpha=2.5).fit(X[:100]).score_samples(X),
    KernelDensity().fit(X).score_samples(X),
    KernelDensity().fit(X[:, :1]).score_samples(X[:, :1]),
    RKHSDensity().fit(X[:, :1]).score_samples(X[:, :1]),
    DensityRegressor().fit(holed[:200, 1:], X[:200, 0]).predict(X[:5, 1:]),
]
"""


def in_new_process(script, folder):
    """What the script has `found`, whether it imported Numba, and what it printed."""
    package_parent = Path(sklearn_kordens.__file__).parents[1]
    ending = "pickle.dump((found, 'numba' in sys.modules), open('found', 'wb'))"
    printed = subprocess.check_output(
        [sys.executable, "-W", "error::UserWarning", "-c", PRELUDE + script + ending],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(package_parent)},
        text=True,
    )
    return *pickle.loads((folder / "found").read_bytes()), printed


def test_small_jobs_never_import_numba_and_agree_with_compiled_ones(
    empty_cache, tmp_path
):
    found, has_imported, _ = in_new_process(SMALL_JOBS, tmp_path)
    assert not has_imported and not empty_cache.exists()
    here = {}
    exec(PRELUDE + SMALL_JOBS, here)
    for in_numpy, compiled in zip(found, here["found"], strict=True):
        assert_allclose(in_numpy, compiled, atol=1e-5)


def test_after_precompile_a_new_process_has_every_loop_at_once(tmp_path):
    """The tests' own set-up has called it."""
    script = (
        "from sklearn_kordens._loops.catalog import usual_loops\n"
        "found = [loop.label for loop in usual_loops() if not loop.is_chosen(0)]\n"
        "precompile(verbose=1)\n"
    )
    assert in_new_process(script, tmp_path) == ([], True, "")


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_large_job_compiles_at_its_first_block_and_only_what_it_needs(
    n_jobs, empty_cache, tmp_path
):
    script = f"""
from sklearn_kordens._loops.catalog import kernel_sums
paper = KorobovDensity(
    lam=0.01, alpha=2, gamma=1, n_lattice=1021, periodic=True, bounds=(0, 1),
    warp=False, verbose=1, n_jobs={n_jobs},
)
paper.fit(rng.random((500_000, 4)))
found = kernel_sums(1).lost_seconds
"""
    lost_seconds, _, printed = in_new_process(script, tmp_path)
    assert lost_seconds == 0
    assert printed.count("compiling") == 1
    assert [path.name.split(".")[0] for path in empty_cache.rglob("*.nbc")] == [
        "kernel_sums_1"
    ]
