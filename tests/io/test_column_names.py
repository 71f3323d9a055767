"""Column names of every type and library. These tests are quick without Numba too."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_kordens import KernelDensity, KorobovDensity, RKHSDensity

pd = pytest.importorskip("pandas")

#: Three columns, near 0, 10 and 20.
ROWS = np.random.default_rng(0).uniform(-1, 1, (40, 3)) + np.array([0, 10, 20])
SMALL = {"lam": 1, "alpha": 2, "gamma": 0.1, "n_lattice": 13, "warp": "marginal"}
every_estimator = pytest.mark.parametrize(
    "make",
    [lambda: KorobovDensity(**SMALL), KernelDensity, lambda: RKHSDensity(centers=4)],
    ids=["Korobov", "Kernel", "RKHS"],
)


def named(*names):
    return pd.DataFrame(ROWS, columns=list(names))


@every_estimator
@pytest.mark.parametrize("library", ["polars", "pyarrow", "batch"])
def test_names_of_polars_and_arrow_are_kept_and_checked(make, library):
    module = pytest.importorskip("polars" if library == "polars" else "pyarrow")
    columns = dict(zip("abc", ROWS.T.copy(), strict=True))
    X = module.DataFrame(columns) if library == "polars" else module.table(columns)
    X = X.to_batches()[0] if library == "batch" else X
    density, unnamed = make().fit(X), make().fit(ROWS)
    assert list(density.feature_names_in_) == ["a", "b", "c"]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for rows in X, named(*"abc"):
            assert_allclose(density.pdf(rows), unnamed.pdf(ROWS))
    for names in ["b", "a", "c"], ["a", "b"]:
        with pytest.raises(ValueError, match="feature names should match"):
            density.score_samples(X.select(names))
    with (
        pytest.warns(UserWarning, match="fitted without feature names"),
        pytest.raises(ValueError, match="X has 2 features"),
    ):
        unnamed.score_samples(X.select(["a", "b"]))
    if hasattr(density, "marginal_pdf"):
        assert_allclose(
            density.marginal_pdf(X.select(["c", "a"])[:2], ["a", "c"]),
            unnamed.marginal_pdf(ROWS[:2, [2, 0]], [2, 0]),
        )
    if hasattr(density, "partial_fit"):
        with pytest.raises(ValueError, match="feature names should match"):
            density.partial_fit(X.select(["b", "a", "c"]))


@every_estimator
@pytest.mark.parametrize(
    "names", [(1, 2, 3), (0, 1, 2), (0.5, 1.5, 9.0), (("a", 1), ("a", 2), ("b", 1))]
)
def test_reordered_columns_are_refused_whatever_their_names(make, names):
    X = named(*names)
    density = pickle.loads(pickle.dumps(make().fit(X)))
    assert not hasattr(density, "feature_names_in_")
    with pytest.raises(ValueError, match="in that order"):
        density.score_samples(X.iloc[:, ::-1])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for rows in ROWS, pd.DataFrame(ROWS):
            assert_allclose(density.pdf(rows), density.pdf(X))
        assert np.isfinite(density.fit(ROWS).pdf(X.iloc[:, ::-1])).all()


def test_other_integer_names_are_matched_by_position_with_a_warning():
    density = KernelDensity().fit(named(1, 2, 3))
    with pytest.warns(UserWarning, match="matched by position"):
        assert_allclose(density.pdf(named(2, 3, 4)), density.pdf(ROWS))


def test_an_integer_that_could_be_either_of_two_columns_is_refused():
    X = named(1, 2, 3)
    density = KorobovDensity(**SMALL).fit(X)
    for call in [
        lambda: density.quantile(0.5, 1),
        lambda: density.sample(given={1: 0.0}),
        lambda: density.marginal_pdf([[0.0]], 1),
        lambda: density.conditional_pdf(X, [2]),
        lambda: density.integrate_box({1: 0}, np.inf),
        lambda: density.partial_fit(X).quantile(0.5, 2),
        lambda: KorobovDensity(categorical=[2]).fit(X),
        lambda: KorobovDensity(discrete=[2]).fit(X),
        lambda: KorobovDensity(periodic=[2], bounds=(-9, 99)).fit(X),
        lambda: KorobovDensity(bounds={1: (-9, 99)}).fit(X),
        lambda: RKHSDensity(bounds={1: (-9, 99)}).fit(X),
        lambda: KernelDensity().fit(X).marginal_pdf([[0.0]], 1),
    ]:
        with pytest.raises(ValueError, match=r"names or positions.*astype\(str\)"):
            call()


@pytest.mark.parametrize(
    ("names", "medians"),
    [
        ((1, 2, 3), {3: 20, 0: 0, -2: 10}),
        ((2020, 2019, 2021), {2019: 10, 2020: 0, 1: 10}),
        ((0, 1, 2), {0: 0, 1: 10, -1: 20}),
        ((0, 1, 5), {1: 10, 5: 20, 2: 20}),
        ((("a", 1), ("a", 2), ("b", 1)), {("a", 2): 10, 2: 20}),
    ],
)
def test_an_entry_with_one_meaning_is_a_name_or_a_position(names, medians):
    density = KorobovDensity(**SMALL).fit(named(*names))
    for feature, median in medians.items():
        assert abs(density.quantile(0.5, feature) - median) < 1  # the half-width


def test_frames_and_series_in_a_query_go_by_their_integer_names():
    X = named(7, 8, 9)
    density, unnamed = KernelDensity().fit(X), KernelDensity().fit(ROWS)
    expected = unnamed.marginal_pdf(ROWS[:, :2], [0, 1])
    assert_allclose(density.marginal_pdf(X[[8, 7]], [7, 8]), expected)
    with pytest.raises(ValueError, match=r"features asks for \[7, 8\]"):
        density.marginal_pdf(X[[7, 9]], [7, 8])
    assert density.integrate_box(X.min()[::-1], X.max()) == pytest.approx(
        unnamed.integrate_box(ROWS.min(axis=0), ROWS.max(axis=0))
    )


def test_the_default_names_are_positions():
    density, rows = KernelDensity().fit(pd.DataFrame(ROWS)), ROWS[:, [1, 0]]
    assert_array_equal(
        density.marginal_pdf(pd.DataFrame(rows), [1, 0]),
        KernelDensity().fit(ROWS).marginal_pdf(rows, [1, 0]),
    )


def test_a_failed_fit_keeps_the_names():
    density = KernelDensity().fit(named(1, 2, 3))
    with pytest.raises(ValueError, match="sample_weight"):
        density.fit(named(3, 2, 1), sample_weight=[1])
    with pytest.raises(ValueError, match=r"Select \[1, 2, 3\]"):
        density.pdf(named(3, 2, 1))
