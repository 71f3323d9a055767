"""Frames of draws, and filled gaps, hold values that could have been recorded."""

import pickle

import numpy as np
import pytest
from scipy import stats

from sklearn_kordens import KorobovDensity

pd = pytest.importorskip("pandas")


def draws(table, n_draws=20_000, **parameters):
    density = KorobovDensity(**parameters).fit(table)
    return density, density.sample(n_draws, random_state=0, as_frame=True)


@pytest.mark.parametrize("seed", range(6))
def test_amounts_with_zeros_keep_their_mean_their_zeros_and_a_sane_tail(seed):
    rng = np.random.default_rng(seed)
    x = np.where(rng.random(1500) < 0.6, 0, rng.lognormal(4, 1.3, 1500).round(2))
    density, found = draws(pd.DataFrame({"claim": x}))
    error = x.std() / len(x) ** 0.5
    assert found.claim.mean() == pytest.approx(x.mean(), abs=2 * error)
    assert (found.claim == 0).mean() == pytest.approx((x == 0).mean(), abs=0.015)
    assert found.claim.min() == 0
    assert found.claim.equals(found.claim.round(2))
    assert density.sample(100_000, random_state=1).max() < 3 * x.max()
    assert density.quantile(1 - 1e-5) < 3 * x.max()


@pytest.mark.parametrize("warp", [True, "marginal"])
def test_constants_and_two_years_stay_what_they_are(rng, warp):
    table = pd.DataFrame(
        {
            "year": 2024,
            "fee": 9.99,
            "day": pd.Timestamp("2024-03-01"),
            "model": rng.choice([1999, 2008], 200),
            "x": rng.normal(size=200),
        }
    )
    found = draws(table, 5000, warp=warp)[1]
    for name in "year", "fee", "day", "model":
        assert set(found[name]) == set(table[name])


def test_a_flag_of_floats_is_filled_and_drawn_as_0_or_1(rng):
    x = rng.normal(size=500)
    flag = 1.0 * (x + rng.normal(size=500) > 0.5)
    table = pd.DataFrame(
        {"x": x, "flag": np.where(rng.random(500) < 0.2, np.nan, flag)}
    )
    density, found = draws(table)
    assert set(found.flag) == set(density.impute(table).flag) == {0, 1}
    as_array = KorobovDensity().fit(table.to_numpy())
    assert set(as_array.impute(table.to_numpy())[:, 1]) == {0, 1}
    # An array of draws follows the density, which is spread over each value's cell.
    assert len(np.unique(density.sample(100, random_state=0)[:, 1])) == 100


@pytest.mark.parametrize("discrete", [None, "auto"])
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_prices_are_whole_cents_and_dates_are_midnights(rng, discrete, zone):
    days = pd.date_range("2021-01-01", periods=900, tz=zone, unit="ns")
    table = pd.DataFrame(
        {"price": rng.gamma(4, 8, 400).round(2), "day": days[rng.integers(0, 900, 400)]}
    )
    density, found = draws(table, 3000, discrete=discrete)
    gaps = density.impute(table.mask(rng.random(table.shape) < 0.3))
    for made in found, gaps:
        assert made.price.equals(made.price.round(2))
        assert made.day.equals(made.day.dt.normalize())
    assert found.price.nunique() > table.price.nunique()


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Santiago"])
def test_midnights_of_utc_or_skipped_by_daylight_saving_keep_their_grid(rng, zone):
    days = pd.date_range("2015-01-01", periods=3000)
    if zone == "Europe/Berlin":
        days = days.tz_localize("UTC").tz_convert(zone)
    else:
        days = days.tz_localize(zone, nonexistent="shift_forward")
    chosen = (rng.random(3000) < 0.1) | (days.hour == 1) & (zone != "Europe/Berlin")
    frame = pd.DataFrame({"day": days[chosen]})
    density, found = draws(frame)
    inside = found.day[found.day.between(days[0], days[-1])]
    assert inside.isin(days).all() and len(inside) > 0.9 * len(found)
    assert np.median(density.pdf(frame)) * 3000 * 86_400 == pytest.approx(1, rel=0.3)


def test_few_draws_pass_the_range_of_ages_and_not_by_far(rng):
    age = np.rint(np.append(rng.gamma(5, 6, 950), rng.uniform(0, 6, 50)))
    fare = np.exp(rng.normal(2.5 + age / 60, 0.9)).round(2)
    found = draws(pd.DataFrame({"age": age, "fare": fare}))[1]
    assert found.min(axis=None) >= 0
    beyond = (~found.age.between(age.min(), age.max())).mean()
    assert beyond < 3 * 2 / 1001
    assert found.age.max() < age.max() + np.ptp(age)


def test_an_outlier_scores_ever_lower_but_slowly(rng):
    density = KorobovDensity().fit(rng.normal(size=(500, 1)))
    scores = density.score_samples([[4.0], [10], [100], [1e4]])
    assert (np.diff(scores) < 0).all()
    assert scores[2] > -100  # a normal tail would give −5,000


@pytest.mark.parametrize("sharp", [False, True])
def test_the_tails_leave_the_mass_at_1(rng, sharp):
    x = rng.lognormal(0, 1.5, 200) if sharp else rng.standard_t(5, 200)
    density = KorobovDensity().fit(x[:, None])
    nodes = x.min() + 1e-3 * np.sinh(np.linspace(-25, 25, 400_001))
    middles = (nodes[1:] + nodes[:-1])[:, None] / 2
    assert density.pdf(middles) @ np.diff(nodes) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("rare", [[], [1], [5], [3, 70, 400]])
def test_a_constant_whole_number_scores_as_a_probability_would(rng, rare):
    flag = np.append(np.zeros(600 - len(rare)), rare)
    X = np.column_stack([rng.normal(size=600), flag])
    density = KorobovDensity().fit(X)
    cell = np.linspace(-0.49, 0.49, 99)[:, None]
    assert density.marginal_pdf(cell, 1).mean() == pytest.approx(1, abs=0.03)


def test_a_density_for_each_class_reaches_the_bayes_rule(rng):
    def rows(label, n_rows):
        flag = rng.random(n_rows) < 0.1 * label
        return np.column_stack([rng.normal(1.25 * label, 1, n_rows), flag])

    fits = [KorobovDensity().fit(rows(label, 1000)) for label in (0, 1)]
    X, y = np.vstack([rows(0, 3000), rows(1, 3000)]), np.repeat([0, 1], 3000)
    ours = fits[1].score_samples(X) > fits[0].score_samples(X)
    odds = 0.9 * stats.norm.pdf(X[:, 0], 1.25) / stats.norm.pdf(X[:, 0])
    bayes = (X[:, 1] == 1) | (odds > 1)
    assert np.mean(ours == y) > np.mean(bayes == y) - 0.015


@pytest.mark.parametrize("unknown", [np.nan, None, pd.NA])
def test_a_given_value_must_be_known(rng, unknown):
    table = pd.DataFrame(rng.normal(size=(50, 2)), columns=["loan", "age"])
    density = KorobovDensity().fit(table)
    with pytest.raises(ValueError, match="one finite value for column 'loan'"):
        density.sample(given={"loan": unknown})
    with pytest.raises(ValueError, match="one finite value for column 'loan'"):
        density.quantile(0.5, "age", given={"loan": unknown})


def test_a_given_value_is_not_rounded(rng):
    table = pd.DataFrame(rng.poisson(20, (200, 2)) / 1, columns=["a", "b"])
    found = KorobovDensity().fit(table).sample(5, 0, given={"a": 20.25}, as_frame=True)
    assert set(found.a) == {20.25}
    assert found.b.equals(found.b.round())


def test_an_ordered_category_has_quantiles(rng):
    order = ["low", "mid", "high"]
    level = rng.choice(3, 600, p=[0.2, 0.5, 0.3])
    grade = pd.Categorical.from_codes(level, order, ordered=True)
    table = pd.DataFrame({"grade": grade, "x": rng.normal(3 * level)})
    density = KorobovDensity().fit(table)
    found = density.quantile([0, 0.001, 0.1, 0.5, 0.9, 0.999, 1], "grade")
    assert list(found) == ["low"] * 3 + ["mid"] + ["high"] * 3
    assert density.quantile(0.5, "grade", given={"x": 6.5}) == "high"


def test_a_stream_forgets_a_grid_that_a_batch_leaves(rng):
    first = pd.DataFrame({"x": rng.poisson(400, 2000) / 1})
    density = KorobovDensity().partial_fit(first)
    assert (density.sample(50, 0, as_frame=True).x % 1 == 0).all()
    density.partial_fit(pd.DataFrame({"x": rng.normal(400, 20, 20)}))
    assert (density.sample(50, 0, as_frame=True).x % 1 != 0).any()


def generated_column(rng, shared):
    """A column of a random shape, units and rounding, and its number of decimals."""
    z = 0.7 * shared + 0.7 * rng.normal(size=len(shared))
    shapes = [z, np.exp(z), np.exp(1.5 * z), stats.norm.cdf(z), -np.abs(z), z**3]
    x = shapes[rng.integers(len(shapes))] * 10.0 ** rng.integers(0, 5)
    if rng.random() < 0.4:
        x[rng.random(len(x)) < rng.uniform(0.2, 0.8)] = 0
    places = int(rng.integers(0, 4))
    x = x.round(places)
    return np.where(rng.random(len(x)) < 0.1 * rng.integers(2), np.nan, x), places


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow_without_numba
def test_draws_describe_a_generated_table(seed):
    rng = np.random.default_rng(seed)
    shared = rng.normal(size=rng.choice([150, 600]))
    columns, places = zip(
        *(generated_column(rng, shared) for _ in range(3)), strict=True
    )
    table = pd.DataFrame(dict(zip("abc", columns, strict=True)))
    density, found = draws(table)
    filled = pickle.loads(pickle.dumps(density)).impute(table)
    for name, decimals in zip("abc", places, strict=True):
        seen, drawn = table[name].dropna(), found[name]
        for made in drawn, filled[name]:
            assert made.equals(made.round(decimals))
            assert made.min() >= 0 or seen.min() < 0
            assert made.max() <= 0 or seen.max() > 0
        span = np.ptp(seen)
        assert drawn.between(seen.min() - 2 * span, seen.max() + 2 * span).all()
        # Four standard errors of the table's own mean, and of its share of zeros.
        assert abs(drawn.mean() - seen.mean()) <= 4 * seen.sem()
        assert abs((drawn == 0).mean() - (seen == 0).mean()) < 2 / len(seen) ** 0.5
