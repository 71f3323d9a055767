"""Fit a real table with no tuning, tune the paper's estimator, and compare with a KDE.

The rows are three measurements of cell nuclei, from the Wisconsin breast cancer data of
Wolberg, Street and Mangasarian, as scikit-learn ships them.
"""

import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_kordens import DensityDisplay, KernelDensity, KorobovDensity, neg_l2_risk

table = load_breast_cancer(as_frame=True).data
X = table[["mean area", "mean concavity", "mean texture"]]
train, test = train_test_split(X, random_state=0)

default = KorobovDensity().fit(train)


def tuned(density, grid):
    """The pipeline of a scaler and the density with the least held-out L2 risk."""
    pipeline = make_pipeline(StandardScaler(), density)
    grid = {f"{pipeline.steps[-1][0]}__{name}": grid[name] for name in grid}
    return GridSearchCV(pipeline, grid, scoring=neg_l2_risk, cv=3).fit(train)


# With one component the reference is a Gaussian copula, and λ, α and N fit the rest.
grid = {"lam": [1e-4, 1e-2, 1], "alpha": [2, 4], "n_lattice": [13, 509]}
korobov = tuned(KorobovDensity(max_components=1), grid)
kde = tuned(KernelDensity(), {"bandwidth": np.geomspace(0.1, 1, 15)})
print("Chosen:", korobov.best_params_)

# A pipeline's score_samples is in the scaler's units. Its L2 risk is in those of X.
log_scale = np.log(train.std(ddof=0)).sum()
models = {"Untuned": default, "Tuned, one component": korobov, "Tuned KDE": kde}
scores, risks = {}, {}
print(f"\n{'On the test rows':<24}{'log density':>14}{'L2 risk':>12}")
for name, model in models.items():
    scores[name] = model.score_samples(test).mean() - log_scale * (model is not default)
    risks[name] = -neg_l2_risk(model, test)
    print(f"{name:<24}{scores[name]:>14.3f}{risks[name]:>12.2e}")

display = DensityDisplay.from_estimator(default, test, show_data=True)
display.figure_.savefig("quickstart.png", dpi=130)
print("\nSaved quickstart.png")
