"""A generative classifier: one density for each class, and Bayes' rule.

The data are synthetic: scikit-learn's two moons.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.datasets import make_moons
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.inspection import DecisionBoundaryDisplay
from sklearn.model_selection import cross_val_score

from sklearn_kordens import KorobovDensity


class DensityClassifier(ClassifierMixin, BaseEstimator):
    def __init__(self, density):
        self.density = density

    def fit(self, X, y):
        self.classes_, counts = np.unique(y, return_counts=True)
        self.log_priors_ = np.log(counts / counts.sum())
        self.densities_ = [clone(self.density).fit(X[y == c]) for c in self.classes_]
        return self

    def predict_proba(self, X):
        scores = np.column_stack([each.score_samples(X) for each in self.densities_])
        return softmax(scores + self.log_priors_, axis=1)

    def predict(self, X):
        return self.classes_[self.predict_proba(X).argmax(axis=1)]


X, y = make_moons(1000, noise=0.2, random_state=0)
classifier = DensityClassifier(KorobovDensity())
print("Cross-validated accuracy:")
for name, model in [
    ("a KorobovDensity for each class", classifier),
    ("a Gaussian for each class", QuadraticDiscriminantAnalysis()),
]:
    print(f"  {name:<33}{cross_val_score(model, X, y).mean():.3f}")

figure, ax = plt.subplots(layout="constrained")
shades = DecisionBoundaryDisplay.from_estimator(
    classifier.fit(X, y),
    X,
    eps=0.2,
    ax=ax,
    cmap="RdBu",
    alpha=0.6,
    levels=np.linspace(0, 1, 11),
)
ax.scatter(*X.T, c=y, cmap="RdBu", s=14, edgecolors="white", linewidths=0.4)
figure.colorbar(shades.surface_, label="probability of the blue class")
figure.savefig("classifier.png")
print("Saved classifier.png")
