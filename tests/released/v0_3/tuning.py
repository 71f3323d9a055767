"""Tune λ, α and N on held-out L2 risk, and draw the risk against them.

The rows are the hourly winds of dependent_weeks.py. With no warp, these three do all
the smoothing. Their automatic choice takes the hours to be independent, and learns this
year's storms; a search whose folds are whole weeks does not.
"""

from importlib.resources import files

import matplotlib.pyplot as plt
import numpy as np
from pvlib.iotools import read_tmy3
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold

from sklearn_kordens import KorobovDensity, neg_l2_risk

hours = read_tmy3(files("pvlib") / "data" / "723170TYA.CSV")[0].query("wind_speed > 0")
days = hours.index.day_of_year.to_numpy()
# Directions are rounded to 10 degrees. Unless that is undone, spikes on ties would win.
directions = hours["wind_direction"] + np.random.default_rng(0).uniform(
    -5, 5, len(days)
)
X = np.column_stack([days / 365, directions / 360])  # in turns
train, weeks = days // 7 % 4 < 3, days // 7

density = KorobovDensity(periodic=True, bounds=(0, 1), warp=False)
grid = {"alpha": [2, 4], "lam": np.geomspace(1e-5, 100, 8), "n_lattice": [7, 31, 127]}
search = GridSearchCV(
    clone(density).set_params(gamma=[0.03, 1]),
    grid,
    scoring=neg_l2_risk,
    cv=GroupKFold(3),
)
search.fit(X[train], groups=weeks[train])

risks = {
    "untuned": density.fit(X[train]).l2_risk(X[~train]),
    "tuned": search.best_estimator_.l2_risk(X[~train]),
    "untuned, with groups": density.fit(X[train], groups=weeks[train]).l2_risk(
        X[~train]
    ),
}
print("Chosen:", {name: float(value) for name, value in search.best_params_.items()})
print("L2 risk on other weeks; lower is better, and the uniform density has -1.")
for name, risk in risks.items():
    print(f"{name:<22}{risk:>7.3f}")

curves = -search.cv_results_["mean_test_score"].reshape(2, 8, 3)
figure, axes = plt.subplots(1, 2, figsize=(8, 3), sharey=True, layout="constrained")
for ax, alpha, curve in zip(axes, grid["alpha"], curves, strict=True):
    labels = [f"N = {size}" for size in grid["n_lattice"]]
    ax.semilogx(grid["lam"], curve, "o-", markersize=3, label=labels)
    ax.set(title=f"α = {alpha}", xlabel="λ")
    ax.grid(alpha=0.3)
axes[0].set(ylabel="held-out L2 risk")
axes[1].legend()
figure.savefig("tuning.png", dpi=130)
print("\nSaved tuning.png")
