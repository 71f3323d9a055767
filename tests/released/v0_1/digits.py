"""Draw new digits from a pipeline of PCA and a density.

The data are the handwritten digits of Alpaydin and Kaynak that scikit-learn ships.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline

from sklearn_kordens import KorobovDensity

train, test = train_test_split(load_digits().data, test_size=0.2, random_state=0)
pipeline = make_pipeline(PCA(n_components=12), KorobovDensity()).fit(train)
score = pipeline.score(test) / len(test)
print(f"Held-out log density of the 12 components: {score:.2f}")

# Draw components, and take them back to pixels.
pca, density = pipeline
new = pca.inverse_transform(density.sample(48, random_state=0))

figure, axes = plt.subplots(2, figsize=(7, 5.4), layout="constrained")
for ax, title, digits in zip(axes, ["Real", "New"], [test[:48], new], strict=True):
    framed = np.pad(digits.reshape(4, 12, 8, 8), [(0, 0), (0, 0), (1, 1), (1, 1)])
    sheet = np.vstack([np.hstack(row) for row in framed])
    ax.imshow(sheet, cmap="binary", vmin=0, vmax=16)
    ax.set(title=f"{title} digits", xticks=[], yticks=[])
figure.savefig("digits.png")
print("Saved digits.png")
