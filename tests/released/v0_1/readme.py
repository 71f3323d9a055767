import numpy as np

from sklearn_kordens import KorobovDensity

rng = np.random.default_rng(0)
X = np.column_stack([rng.normal(350, 30, 2000) % 360, rng.gamma(3, size=2000)])
wind = KorobovDensity(periodic=[True, False], bounds=[(0, 360), (0, np.inf)]).fit(X)

print(wind.score_samples([[355, 2], [180, 2]]))  # log densities
print(wind.integrate_box([330, 0], [30, 5]))  # a probability, across north
print(wind.sample(3, random_state=0))
