"""Flag logins at unusual times, from their timestamps alone. The data are synthetic."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_kordens import DensityOutlierDetector

# Half a year of office hours, and a Saturday shift that runs past midnight.
rng = np.random.default_rng(0)
office = 24 * rng.integers(0, 5, 2000) + rng.normal(13, 2.5, 2000)
shift = 24 * 5 + rng.normal(23.5, 1, 200)
hours = 168 * rng.integers(0, 26, 2200) + np.append(office, shift)
first_monday = pd.Timestamp("2024-01-01")
logins = pd.DataFrame(
    {"when": first_monday + pd.to_timedelta(np.rint(60 * hours), "min")}
)

# A datetime carries its day and its week, so nothing is declared.
detector = DensityOutlierDetector(contamination=0.02).fit(logins)
times = ["2024-03-05 11:00", "2024-03-06 03:00", "2024-03-09 23:45", "2024-03-10 12:00"]
new = pd.DataFrame({"when": pd.to_datetime(times)})
scores, alarms = detector.score_samples(new), detector.predict(new) == -1
for when, score, alarm in zip(new["when"], scores, alarms, strict=True):
    print(f"{when:%a %H:%M}{score:>8.1f}{'  alarm' if alarm else ''}")

week = pd.DataFrame({"when": pd.date_range("2024-03-04", "2024-03-11", freq="10min")})
figure, ax = plt.subplots(figsize=(9, 3.5), layout="constrained")
ax.plot(week["when"], detector.density_.score_samples(week))
ax.axhline(detector.offset_, color="grey", linestyle="--", label="threshold")
ax.scatter(new["when"], scores, c=np.where(alarms, "crimson", "black"), zorder=3)
ax.set(ylabel="log density")
ax.legend()
figure.savefig("anomalies.png")
print("Saved anomalies.png")
