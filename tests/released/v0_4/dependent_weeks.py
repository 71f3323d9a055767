"""Fit rows that are not independent, by holding out whole weeks, beside a tuned KDE.

The rows are wind direction and the day of the year, for each hour of a typical
meteorological year at Greensboro, North Carolina: file 723170TYA of NREL's TMY3 set,
as pvlib ships it.
"""

import calendar
from importlib.resources import files
from itertools import product
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np
import sklearn
from pvlib.iotools import read_tmy3
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import GridSearchCV, GroupKFold

from sklearn_kordens import DensityDisplay, KernelDensity, KorobovDensity, neg_l2_risk

# Both columns wrap around, and both are rounded: to a day and to 10 degrees.
weather, _ = read_tmy3(files("pvlib") / "data" / "723170TYA.CSV")
wind = weather[weather["wind_speed"] > 0]  # a calm has no direction
X = np.column_stack([wind.index.day_of_year, wind["wind_direction"]])
bounds, periods, steps = [(0.5, 365.5), (0, 360)], np.array([365, 360]), [1, 10]

# The hours of a week share their weather. So whole weeks are held out for the test,
# and `groups` does the same within the fit, which would else learn this year's storms.
weeks = wind.index.day_of_year.to_numpy() // 7
train, test = weeks % 4 < 3, weeks % 4 == 3
density = KorobovDensity(periodic=True, bounds=bounds)
density.fit(X[train], groups=weeks[train])

# A search over λ and α. With `memory`, its candidates share one warp for each fold.
with (
    TemporaryDirectory() as folder,
    sklearn.config_context(enable_metadata_routing=True),
):
    start = clone(density).set_params(gamma=1, n_lattice=31, memory=folder)
    tuned = GridSearchCV(
        start.set_fit_request(groups=True),
        {"lam": [0.1, 0.3, 1], "alpha": [2, 4]},
        scoring=neg_l2_risk,
        cv=GroupKFold(3),
    ).fit(X[train], groups=weeks[train])


class WrappedKDE(BaseEstimator):
    """An exact KDE, with a width for each column and copies across the cut points."""

    def __init__(self, widths=(30, 10)):
        self.widths = widths

    def fit(self, X, y=None):
        shifts = product([-1, 0, 1], repeat=2)
        copies = np.vstack([X % periods + periods * shift for shift in shifts])
        reach = periods / 2 + 4 * np.array(self.widths)
        copies = copies[(np.abs(copies - periods / 2) < reach).all(axis=1)]
        # The copies share the mass, and the widths change the units.
        self.shift_ = np.log(len(copies) / len(X) / np.prod(self.widths))
        self.kde_ = KernelDensity().fit(copies / self.widths)
        return self

    def score_samples(self, X):
        return self.kde_.score_samples(X % periods / self.widths) + self.shift_

    def score(self, X, y=None):
        return self.score_samples(X).sum()


spread = X + np.random.default_rng(0).uniform(-0.5, 0.5, X.shape) * steps
grid = {"widths": list(product([15, 30, 60], [8, 16, 32]))}
kde = GridSearchCV(WrappedKDE(), grid, cv=GroupKFold(3))
kde.fit(spread[train], groups=weeks[train])

print(f"Fitted on {train.sum():,} hours, and scored on {test.sum():,} of other weeks.")
print("So that spikes on ties cannot pay, test and KDE rows are spread over a step.")
scores = {
    "KorobovDensity, untuned": density.score_samples(spread[test]).mean(),
    "KorobovDensity, tuned": tuned.score_samples(spread[test]).mean(),
    f"KDE, tuned to {kde.best_params_['widths']}": kde.score_samples(
        spread[test]
    ).mean(),
    "Uniform": -np.log(periods.prod()),
}
print(f"\n{'Per day and degree':<28}{'log density':>12}")
for name, score in scores.items():
    print(f"{name:<28}{score:>12.3f}")

figure = plt.figure(figsize=(8.4, 3.4), layout="constrained")
left, right = figure.add_gridspec(1, 2, width_ratios=[2.1, 1], wspace=0.06)
year, rose = figure.add_subplot(left), figure.add_subplot(right, projection="polar")
DensityDisplay.from_estimator(tuned, ax=year, contour_kw={"cmap": "YlGnBu"})
year.set(title="Wind at Greensboro through the year", xlabel="", ylabel="wind from")
year.set_xticks(
    np.arange(0.5, 12) * 365 / 12, calendar.month_abbr[1:], fontsize="small"
)
year.set_yticks(range(0, 361, 90), ["N", "E", "S", "W", "N"])
DensityDisplay.from_estimator(tuned, features=1, ax=rose, n_samples=100_000)
rose.set(xlabel="all year", yticklabels=[])
rose.set_xticks(rose.get_xticks(), ["N", "NE", "E", "SE", "S", "SW", "W", "NW"])
figure.savefig("dependent_weeks.png", dpi=160)
print("\nSaved dependent_weeks.png")
