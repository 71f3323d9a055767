"""Data frames as they come: labels, times and gaps, in pandas and polars."""

import datetime
import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_kordens import KorobovDensity

pd = pytest.importorskip("pandas")
NODES = np.linspace(-12, 22, 681)


def shop(n_rows=1200, seed=0):
    """A size follows the kind, a weight follows both, and visits follow the weight."""
    rng = np.random.default_rng(seed)
    kind = rng.choice(3, n_rows, p=[0.5, 0.3, 0.2])
    large = rng.random(n_rows) < np.array([0.1, 0.5, 0.9])[kind]
    weight = rng.normal(3 * kind + 2 * large)
    return pd.DataFrame(
        {
            "weight": weight,
            "kind": np.array(["fig", "apple", "pear"])[kind],
            "visits": rng.binomial(3, 1 / (1 + np.exp(1 - weight / 3))),
            "large": large,
        }
    )


@cache
def model():
    return KorobovDensity(discrete=["visits"]).fit(shop())


@cache
def cells():
    """Every combination on a grid of weights, with its probability."""
    levels = [NODES, ["apple", "fig", "pear"], range(4), [False, True]]
    grid = pd.MultiIndex.from_product(levels, names=shop().columns).to_frame(
        index=False
    )
    return grid.assign(p=model().pdf(grid) * 0.05)


def with_times(n_rows=300):
    rng = np.random.default_rng(0)
    hours = rng.normal(0, 100, n_rows)
    return pd.DataFrame(
        {
            "at": (pd.Timestamp("2021-03-28") + pd.to_timedelta(hours, "h"))
            .round("ms")
            .as_unit("ns"),
            "wait": pd.to_timedelta(rng.gamma(3, size=n_rows), "min")
            .round("ms")
            .as_unit("ms"),
            "price": hours / 100 + rng.normal(size=n_rows),
        }
    )


@pytest.mark.slow_without_numba
def test_the_probabilities_add_to_one_and_fit_the_truth():
    assert list(model().feature_kinds_) == [
        "continuous",
        "categorical",
        "discrete",
        "categorical",
    ]
    assert cells().p.sum() == pytest.approx(1, abs=1e-3)
    test = shop(4000, seed=1)
    kind = test.kind.map({"fig": 0, "apple": 1, "pear": 2}).to_numpy(int)
    logs = (
        np.log([0.5, 0.3, 0.2])[kind]
        + stats.bernoulli.logpmf(test.large * 1, np.array([0.1, 0.5, 0.9])[kind])
        + stats.norm.logpdf(test.weight, 3 * kind + 2 * test.large)
        + stats.binom.logpmf(test.visits, 3, 1 / (1 + np.exp(1 - test.weight / 3)))
    )
    assert np.mean(logs - model().score_samples(test)) < 0.03


@pytest.mark.parametrize(
    "given", [{}, {"weight": 4.0}, {"visits": 0, "large": True}], ids=str
)
def test_draws_follow_the_pdf(given):
    draws, expected = model().sample(20_000, 0, given=given), cells()
    assert (draws.dtypes == shop().dtypes).all()
    for name, value in given.items():
        assert (draws[name] == value).all()
        expected = expected[np.isclose(expected[name], value)]

    def key(frame):
        return [
            np.digitize(frame.weight, [0.025, 3.025, 6.025]),
            frame.kind,
            frame.visits,
            frame.large,
        ]

    shares = expected.groupby(key(expected)).p.sum()
    shares = shares / shares.sum() * len(draws)
    counts = draws.groupby(key(draws)).size().reindex(shares.index, fill_value=0)
    terms = ((counts - shares) ** 2 / shares)[shares > 5]
    assert stats.chi2.sf(terms.sum(), len(terms) - 1) > 1e-3


def test_marginals_conditionals_boxes_and_risk_are_sums():
    density, grid = model(), cells()
    for names in ["kind"], ["visits", "large"], ["weight", "large"]:
        sums = grid.groupby(names).p.sum().loc[lambda p: p > 1e-3][::7].reset_index()
        found = density.marginal_pdf(sums[names], names) * (
            0.05 if "weight" in names else 1
        )
        assert_allclose(found, sums.p, rtol=0.03)
    rows = grid[np.isclose(grid.weight, 4)]
    assert_allclose(
        density.conditional_pdf(rows.drop(columns="p"), "weight"),
        rows.p / rows.p.sum(),
        rtol=0.03,
    )
    box = density.integrate_box(
        {"kind": "apple", "visits": 1, "weight": 3.025}, {"kind": "apple", "visits": 2}
    )
    assert box == pytest.approx(
        grid.query("kind == 'apple' and 1 <= visits <= 2 and weight > 3.025").p.sum(),
        rel=0.03,
    )
    norm = density.l2_risk(shop()) + 2 * density.pdf(shop()).mean()
    assert norm == pytest.approx((grid.p**2).sum() / 0.05, rel=0.015)
    assert density.quantile(
        0.5, "weight", given={"kind": "pear", "large": True}
    ) == pytest.approx(8, abs=0.25)


def test_a_missing_label_is_summed_out_and_an_unseen_one_scores_low():
    rows = shop(5, seed=2)
    each = [model().pdf(rows.assign(kind=kind)) for kind in ("apple", "fig", "pear")]
    assert_allclose(model().pdf(rows.assign(kind=None)), np.sum(each, axis=0))
    unseen = model().score_samples(rows.assign(kind="plum"))
    assert np.isfinite(unseen).all() and unseen.max() < np.quantile(
        model().score_samples(shop()), 0.001
    )
    with pytest.raises(ValueError, match="'kind' has no label 'plum'"):
        model().sample(given={"kind": "plum"})
    with pytest.raises(ValueError, match="no quantiles"):
        model().quantile(0.5, "kind")


@pytest.mark.slow_without_numba
def test_names_and_codes_of_labels_do_not_matter(rng):
    codes = np.repeat(range(3), 200)
    x = rng.normal(3 * codes, 1 + codes)
    expected = (
        KorobovDensity(categorical=[1])
        .fit(X := np.column_stack([x, codes]))
        .score_samples(X)
    )
    for labels in (
        np.array(["z", "a", "m"])[codes],
        pd.Categorical(np.array([7, -1, 3])[codes], [3, 9, 7, -1]),
    ):
        frame = pd.DataFrame({"x": x, "g": labels})
        assert_allclose(
            KorobovDensity().fit(frame).score_samples(frame), expected, atol=1e-6
        )


@pytest.mark.slow_without_numba
def test_hundreds_of_levels_share_their_strength(rng):
    effects, codes = rng.normal(0, 3, 300), rng.integers(300, size=9000)
    frame = pd.DataFrame({"shop": codes.astype(str), "x": rng.normal(effects[codes])})
    logs = stats.norm.logpdf(frame.x, effects[codes]) - np.log(300)
    # 600 parameters, at half a nat each over 6,000 rows, cost 0.05.
    assert (
        np.mean((logs - KorobovDensity().fit(frame[:6000]).score_samples(frame))[6000:])
        < 0.08
    )


def test_labels_alone(rng):
    a, b = rng.integers(2, size=(2, 2000))
    frame = pd.DataFrame({"a": a, "b": b, "either": a ^ b}).astype(bool)
    density = KorobovDensity().fit(frame)
    assert_allclose(density.pdf(frame), 0.25, atol=0.04)
    assert density.impute(frame[:20].assign(b=None)).equals(frame[:20])


def test_identifiers_and_empty_columns_are_named():
    with pytest.raises(ValueError, match="'id' looks like identifiers"):
        KorobovDensity().fit(shop(100).assign(id=[f"r{i}" for i in range(100)]))
    with pytest.raises(ValueError, match="'id' has 3000 labels, and the limit is 2048"):
        KorobovDensity().fit(shop(6000).assign(id=[f"r{i // 2}" for i in range(6000)]))
    for nothing in None, np.nan, pd.NaT, pd.array([None] * 100, "string"):
        with pytest.raises(ValueError, match="'note' is empty"):
            KorobovDensity().fit(shop(100).assign(note=nothing))
    with pytest.raises(ValueError, match="infinity, in column 'weight'"):
        KorobovDensity().fit(shop(100).assign(weight=np.inf))
    with pytest.raises(ValueError, match="'weight' must hold numbers"):
        model().score_samples(shop(3).assign(weight="heavy"))


@pytest.mark.slow_without_numba
def test_times_in_any_unit_and_zone():
    frame = with_times()
    density = KorobovDensity(bounds={"wait": (pd.Timedelta(0), None)}).fit(frame)
    seconds = frame.assign(
        at=frame["at"].astype("int64") / 1e9, wait=frame.wait.dt.total_seconds()
    )
    expected = (
        KorobovDensity(bounds={"wait": (0, None)}).fit(seconds).score_samples(seconds)
    )
    assert_allclose(density.score_samples(frame), expected, atol=1e-6)
    other = frame.astype({"at": "datetime64[us]", "wait": "timedelta64[ns]"})
    assert_array_equal(density.score_samples(other), density.score_samples(frame))
    assert list(density.feature_kinds_) == ["datetime", "timedelta", "continuous"]
    middle = density.quantile(0.5, "at")
    assert abs(middle - np.datetime64("2021-03-28")) < np.timedelta64(20, "h")
    assert density.integrate_box({"at": middle}, np.inf) == pytest.approx(
        0.5, abs=0.005
    )

    zoned = frame.assign(
        at=frame["at"].dt.tz_localize("UTC").dt.tz_convert("Europe/Paris")
    )
    aware = KorobovDensity(bounds={"wait": (0, None)}).fit(zoned)
    assert_allclose(
        aware.score_samples(zoned.assign(at=zoned["at"].dt.tz_convert("Asia/Tokyo"))),
        expected,
        atol=1e-6,
    )
    when = datetime.datetime(2021, 4, 1, tzinfo=datetime.timezone.utc)
    draws = aware.sample(5, 0, given={"at": when})
    assert (draws.dtypes == zoned.dtypes).all() and (draws["at"] == when).all()
    with pytest.raises(ValueError, match="'at' was fitted with a time zone"):
        aware.score_samples(frame)
    with pytest.raises(ValueError, match="'price' holds timedeltas"):
        density.score_samples(frame.assign(price=frame.wait))


def everything():
    """Each kind of dtype, with each library's own way of missing a value."""
    frame = pd.concat([shop(300), with_times()], axis=1).set_index(np.arange(300) * 2)
    frame = frame.assign(
        grade=pd.Categorical(
            frame.visits.map(dict(enumerate("dcba"))), list("dcbaz"), True
        )
    )
    frame = frame.astype(
        {"visits": "Int16", "large": "boolean", "kind": "string", "price": "float32"}
    )
    frame["at"] = frame["at"].dt.tz_localize("Asia/Tokyo")
    return frame.mask(np.random.default_rng(0).random(frame.shape) < 0.05)


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
@pytest.mark.slow_without_numba
def test_pandas_dtypes_come_back(backend):
    frame = everything()
    if backend == "pyarrow":
        pytest.importorskip("pyarrow")
        frame = frame.convert_dtypes(dtype_backend=backend)
    before, density = frame.copy(), KorobovDensity(discrete="auto").fit(frame)
    draws, filled = density.sample(20, 0), density.impute(frame)
    for made in draws, filled, density.sample(0):
        assert made.dtypes.equals(frame.dtypes) and not made.isna().any(axis=None)
    assert np.isfinite(density.score_samples(draws)).all()
    assert filled.mask(frame.isna()).equals(frame) and frame.equals(before)
    gaps = frame.grade.isna() & frame.visits.notna()
    assert (filled.grade.cat.codes[gaps] == frame.visits[gaps]).all()
    assert pickle.loads(pickle.dumps(density)).sample(20, 0).equals(draws)
    assert b"pandas." not in pickle.dumps(density)


@pytest.mark.slow_without_numba
def test_polars_gives_what_pandas_does():
    pl = pytest.importorskip("polars")
    pytest.importorskip("pyarrow")
    frame = everything()
    other = pl.from_pandas(frame).cast({"grade": pl.Enum(list("dcbaz"))})
    fits = [KorobovDensity(discrete="auto").fit(f) for f in (frame, other)]
    assert_allclose(
        fits[1].score_samples(other[:30]), fits[0].score_samples(frame[:30])
    )
    filled = fits[1].impute(other)
    assert filled.schema == fits[1].sample(5, 0).schema == other.schema
    assert filled.equals(pl.from_pandas(fits[0].impute(frame)).cast(other.schema))
    days = pl.DataFrame(
        {"day": other["at"].dt.date(), "kind": other["kind"].cast(pl.Categorical)}
    )
    assert KorobovDensity().fit(days).sample(3, 0).schema == days.schema


@pytest.mark.slow_without_numba
def test_arrays_of_objects_and_of_times():
    rows = shop(200).to_numpy(object)
    density = KorobovDensity(discrete=[2]).fit(rows)
    assert_array_equal(
        density.score_samples(rows.tolist()),
        KorobovDensity(discrete=[2]).fit(shop(200)).score_samples(shop(200)),
    )
    assert set(density.sample(50, 0)[:, 1]) == {"apple", "fig", "pear"}
    assert density.impute([[8.0, None, 3, True]])[0, 1] == "pear"
    times = with_times()[["at"]].to_numpy()
    assert KorobovDensity().fit(times).sample(2, 0).dtype == times.dtype
    numbers = KorobovDensity().fit(shop(200)[["weight", "visits"]])
    assert numbers.sample(2).dtype == float and list(
        numbers.sample(2, as_frame=True).dtypes
    ) == [float, int]


@pytest.mark.slow_without_numba
def test_a_stream_meets_new_labels():
    frame = shop().sort_values("kind", ascending=False)
    stream = KorobovDensity(discrete=["visits"])
    for start in range(0, len(frame), 200):
        stream.partial_fit(frame[start : start + 200])
    assert_allclose(
        stream.score_samples(frame), model().score_samples(frame), atol=1e-9
    )


def test_labels_that_spell_numbers_are_cast_on_request():
    frame = shop(200)[["weight", "large"]]
    cast = KorobovDensity(categorical=None).fit(frame)
    assert list(cast.feature_kinds_) == ["continuous"] * 2
    floats = frame.astype(float)
    assert cast.score(frame) == KorobovDensity().fit(floats).score(floats)


def test_an_array_may_give_a_frame_and_a_string_a_time(rng):
    X = rng.normal(size=(200, 2))
    density = KorobovDensity().fit(X)
    assert_array_equal(density.sample(3, 0, as_frame=True).values, density.sample(3, 0))
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(X[:, 0], "D")
    frame = pd.DataFrame({"t": days, "x": X[:, 1]})
    draws = KorobovDensity().fit(frame).sample(2, 0, given={"t": "2020-01-02"})
    assert (draws.t == pd.Timestamp("2020-01-02")).all()
    with pytest.raises(ValueError, match="column 0, which holds times"):
        KorobovDensity(categorical=["t"]).fit(frame)


def test_queries_with_no_answer_are_named():
    with pytest.raises(ValueError, match="0 samples"):
        model().pdf(shop()[:0])
    with pytest.raises(ValueError, match="'kind' has an unseen label"):
        model().cdf(shop(3).assign(kind="plum"))


def test_the_cdf_takes_labels_in_their_order():
    corner = pd.DataFrame(
        {"weight": np.nan, "kind": ["fig"], "visits": 1, "large": True}
    )
    below = cells().query("kind != 'pear' and visits <= 1").p.sum()
    assert model().cdf(corner)[0] == pytest.approx(below, rel=0.03)
