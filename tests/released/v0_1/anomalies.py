"""Score logins by how unusual their hour and weekday are. The data are synthetic."""

import calendar

import matplotlib.pyplot as plt
import numpy as np

from sklearn_kordens import DensityDisplay, KorobovDensity

# Office hours from Monday (0) to Friday, and a weekend shift that runs past midnight.
rng = np.random.default_rng(0)
office = np.column_stack([rng.normal(13, 2.5, 4000), rng.integers(0, 5, 4000)])
shift = np.column_stack([rng.normal(23.5, 1, 800) % 24, rng.integers(5, 7, 800)])
train, held_out = np.split(rng.permutation(np.vstack([office, shift])), [3600])

# Midnight joins the ends of the day, and Monday follows Sunday. Weekdays count as
# rounded times, so each lends a little density to its neighbours.
density = KorobovDensity(periodic=True, bounds=[(0, 24), (-0.5, 6.5)]).fit(train)

# Raise an alarm below the score that 99% of ordinary logins reach.
ordinary = density.score_samples(held_out)
threshold = np.quantile(ordinary, 0.01)
logins = np.array([[11, 1], [23.75, 5], [0.25, 6], [3, 2], [12, 6], [22, 1]])
scores = density.score_samples(logins)
alarms = scores < threshold
print("Login       log density  ordinary logins that score lower")
for (hour, day), score, alarm in zip(logins, scores, alarms, strict=True):
    when = f"{calendar.day_abbr[int(day)]} {int(hour):02}:{round(hour % 1 * 60):02}"
    share = np.mean(ordinary < score)
    print(f"{when}{score:>14.1f}{share:>8.1%}{'  alarm' if alarm else ''}")

figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
DensityDisplay.from_estimator(density, ax=ax)
ax.scatter(
    *logins[~alarms].T, c="white", edgecolors="black", label="ordinary", clip_on=False
)
ax.scatter(*logins[alarms].T, c="crimson", marker="X", s=70, label="alarm")
ax.set(xlabel="hour", ylabel="")
ax.set_yticks(range(7), calendar.day_abbr)
figure.legend(loc="outside upper center", ncols=2, frameon=False)
figure.savefig("anomalies.png")
print("Saved anomalies.png")
