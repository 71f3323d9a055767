from sklearn_kordens import KorobovDensity
from sklearn_kordens.datasets import PaperDensity

X = PaperDensity(6).sample(10_000, random_state=0)
paper = KorobovDensity(
    lam=0.01,  # with these four given, nothing is chosen or learned
    alpha=4,
    gamma=[j**-4 for j in range(1, 7)],
    n_lattice=11,
    periodic=True,  # no mirrored axes
    bounds=(0, 1),
    warp=False,  # a uniform reference
    fit_intercept=False,
)
print(paper.fit(X).raw_pdf(X[:3]))  # no positive part
