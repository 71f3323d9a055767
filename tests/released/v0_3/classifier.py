"""A generative classifier: one density of the columns and the class, and Bayes' rule.

The data are synthetic: scikit-learn's two moons.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import make_moons
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.inspection import DecisionBoundaryDisplay
from sklearn.model_selection import cross_val_score

from sklearn_kordens import DensityClassifier

X, y = make_moons(1000, noise=0.2, random_state=0)
classifier = DensityClassifier()
print("Cross-validated accuracy:")
for model in classifier, QuadraticDiscriminantAnalysis():
    print(
        f"  {type(model).__name__:<33}{cross_val_score(model, X, y, cv=3).mean():.3f}"
    )

# A row with a gap needs no imputer: the missing column is integrated out.
classifier.fit(X, y)
print(
    "With only the first column, 1.8:",
    classifier.predict_proba([[1.8, np.nan]]).round(2),
)

figure, ax = plt.subplots(layout="constrained")
shades = DecisionBoundaryDisplay.from_estimator(
    classifier, X, eps=0.2, ax=ax, cmap="RdBu", alpha=0.6, levels=np.linspace(0, 1, 11)
)
ax.scatter(*X.T, c=y, cmap="RdBu", s=14, edgecolors="white", linewidths=0.4)
figure.colorbar(shades.surface_, label="probability of the blue class")
figure.savefig("classifier.png")
print("Saved classifier.png")
