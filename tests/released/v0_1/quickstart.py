"""Fit wind direction against time of year, tune the fit, and compare it with a KDE.

The data are the hourly winds of a typical meteorological year at Greensboro, North
Carolina: file 723170TYA of NREL's TMY3 set, as pvlib ships it.
"""

import calendar
from importlib.resources import files
from itertools import product

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import GridSearchCV, PredefinedSplit
from sklearn.neighbors import KernelDensity

from sklearn_kordens import DensityDisplay, KorobovDensity, neg_l2_risk

try:
    import matplotlib.pyplot as plt
    from pvlib.iotools import read_tmy3
except ImportError as error:
    raise SystemExit(
        f"{error}. The quickstart needs the extra 'examples'. In a clone of the "
        'project: pip install ".[fast,examples]"'
    ) from error

try:
    import numba

    compiled = not numba.config.DISABLE_JIT
except ImportError:
    compiled = False
print("Compiled path:", "in use" if compiled else "not in use; see the extra 'fast'")

# Both columns wrap around, and both are rounded: to a month and to 10 degrees.
weather, _ = read_tmy3(files("pvlib") / "data" / "723170TYA.CSV")
wind = weather[weather["wind_speed"] > 0]  # a calm has no direction
X = np.column_stack([wind.index.month, wind["wind_direction"]])
bounds, periods, steps = [(0.5, 12.5), (0, 360)], np.array([12, 360]), [1, 10]

# The hours of a day share their weather, so whole days are held out. For the same
# reason time is in months: on a finer scale, a fit would learn this year's storms.
fold = wind.index.day_of_year.to_numpy() % 4
train, test, folds = fold < 3, fold == 3, PredefinedSplit(fold[fold < 3])

# Nothing to tune: the estimator finds the rounding, and chooses its own settings.
default = KorobovDensity(periodic=True, bounds=bounds).fit(X[train])

# Without the warp, λ, α and N do all the smoothing, and a search can choose them.
grid = {"lam": [1e-4, 1e-2, 1, 100], "alpha": [2, 4], "n_lattice": [31, 61, 127]}
unwarped = clone(default).set_params(warp=False)
tuned = GridSearchCV(unwarped, grid, scoring=neg_l2_risk, cv=folds).fit(X[train])


class WrappedKDE(BaseEstimator):
    """scikit-learn's KDE, with a width for each column and copies across the seams."""

    def __init__(self, widths=(1, 10)):
        self.widths = widths

    def fit(self, X, y=None):
        laps = product([-1, 0, 1], repeat=2)
        copies = np.vstack([X % periods + periods * lap for lap in laps])
        reach = periods / 2 + 4 * np.array(self.widths)
        copies = copies[(np.abs(copies - periods / 2) < reach).all(axis=1)]
        # The copies share the mass, and the widths change the units.
        self.shift_ = np.log(len(copies) / len(X) / np.prod(self.widths))
        self.kde_ = KernelDensity(rtol=1e-3).fit(copies / self.widths)
        return self

    def score_samples(self, X):
        return self.kde_.score_samples(X % periods / self.widths) + self.shift_

    def l2_risk(self, X, sample_weight=None):
        nodes = np.array(list(product(np.arange(0, 12, 0.5), range(0, 360, 8))))
        square = np.exp(2 * self.score_samples(nodes)).mean() * periods.prod()
        return square - 2 * np.exp(self.score_samples(X)).mean()


spread = X + np.random.default_rng(0).uniform(-0.5, 0.5, X.shape) * steps
grid = {"widths": list(product([0.5, 1, 2], [5, 10, 20]))}
kde = GridSearchCV(WrappedKDE(), grid, scoring=neg_l2_risk, cv=folds).fit(spread[train])

print(f"Fitted on {train.sum():,} hours, and scored on {test.sum():,} others.")
print("So that spikes on ties cannot pay, test and KDE rows are spread over a step.")
print(f"\n{'Per month and degree':<26}{'log density':>14}{'L2 risk':>12}")
for name, model in [
    ("KorobovDensity, default", default),
    ("KorobovDensity, tuned", tuned),
    ("KernelDensity, tuned", kde),
]:
    score = model.score_samples(spread[test]).mean()
    risk = -neg_l2_risk(model, spread[test])
    print(
        f"{name:<26}{score:>14.3f}{risk:>12.2e}  {getattr(model, 'best_params_', '')}"
    )
print(f"{'Uniform':<26}{-np.log(periods.prod()):>14.3f}{-1 / periods.prod():>12.2e}")

figure = plt.figure(figsize=(8.4, 3.4), layout="constrained")
left, right = figure.add_gridspec(1, 2, width_ratios=[2.1, 1], wspace=0.06)
year, rose = figure.add_subplot(left), figure.add_subplot(right, projection="polar")
DensityDisplay.from_estimator(default, ax=year, contour_kw={"cmap": "YlGnBu"})
year.set(title="Wind at Greensboro through the year", xlabel="", ylabel="wind from")
year.set_xticks(range(1, 13), calendar.month_abbr[1:], fontsize="small")
year.set_yticks(range(0, 361, 90), ["N", "E", "S", "W", "N"])
DensityDisplay.from_estimator(default, features=1, ax=rose, n_samples=100_000)
rose.set(xlabel="all year", yticklabels=[])
rose.set_xticks(rose.get_xticks(), ["N", "NE", "E", "SE", "S", "SW", "W", "NW"])
figure.savefig("quickstart.png", dpi=160)
print("\nSaved quickstart.png")
