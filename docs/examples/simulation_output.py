"""The density of a simulation's output, from quasi-Monte Carlo (QMC) points.

The simulation adds three uniform inputs, so the true density is known. The points of
one scrambled Sobol' sequence are not independent, and their outputs share fine patterns
that a fit would take for real. So run several independent scrambles, each as a group.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.interpolate import BSpline
from scipy.stats import qmc

from sklearn_kordens import KorobovDensity

N_SCRAMBLES = 16
N_POINTS = 512
rng = np.random.default_rng(0)
grid = np.linspace(0, 3, 3001)
truth = BSpline.basis_element([0, 1, 2, 3])(grid)


def simulate(inputs):
    return inputs.sum(axis=1, keepdims=True)


def curve(inputs, groups=None):
    density = KorobovDensity(bounds=(0, 3), warp=False)
    return density.fit(simulate(inputs), groups=groups).pdf(grid[:, None])


def sobol(n_points):
    return qmc.Sobol(3, seed=rng).random(n_points)


def study():
    """The curve from each kind of design, of 8,192 points."""
    scrambles = np.vstack([sobol(N_POINTS) for _ in range(N_SCRAMBLES)])
    groups = np.repeat(range(N_SCRAMBLES), N_POINTS)
    return {
        "One scramble": curve(sobol(len(groups))),
        "Random points": curve(rng.random(scrambles.shape)),
        "Scrambles as groups": curve(scrambles, groups),
    }


studies = [study() for _ in range(10)]
errors = {}
figure, panels = plt.subplots(1, 3, figsize=(10, 3), sharey=True, layout="constrained")
for name, axes in zip(studies[0], panels, strict=True):
    curves = np.array([own[name] for own in studies])
    ises = 3 * np.mean((curves - truth) ** 2, axis=1)
    errors[name] = ises.mean()
    print(f"{name:<22}mean integrated squared error {errors[name]:.1e}")
    axes.plot(grid, curves[ises.argmax()], linewidth=1, label="The worst of ten fits")
    axes.plot(grid, truth, "k--", linewidth=1, label="The truth")
    axes.set(title=name, xlabel="Output")
panels[-1].legend()
figure.savefig("simulation_output.png", dpi=90)
print("Saved simulation_output.png")
