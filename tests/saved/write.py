"""Write the models of the present format: python -m tests.saved.write

Run it once for each new format. The files of earlier formats are never rewritten.
"""

import pickle
from datetime import datetime, timedelta
from pathlib import Path
from unittest import mock
from zoneinfo import ZoneInfo

import numpy as np
from sklearn.base import clone

from sklearn_kordens import (
    DensityClassifier,
    DensityImputer,
    DensityOutlierDetector,
    DensityRegressor,
    KernelDensity,
    KorobovDensity,
    RKHSDensity,
)
from sklearn_kordens._io.saving import FORMAT_VERSION
from sklearn_kordens._learn import streaming
from sklearn_kordens.kernels import (
    KorobovKernel,
    OrderDependentWeights,
    PODWeights,
    SubsetWeights,
)
from sklearn_kordens.lattice import lattice_points
from tests.tables import PAPER, mixed_rows, ripple, table


def models():
    """Names, unfitted models and their rows."""
    small = {"n_lattice": 13, "lam": 0.01}
    columns = {
        "periodic": ["angle", "angle"],
        "bounded": ["share"],
        "half_bounded": ["wait", "debt"],
        "unbounded": ["level", "level"],
    }
    for name, kinds in columns.items():
        X, columns_are = table(kinds, 400)
        yield name, KorobovDensity(**small, **columns_are), X
    X, columns_are = table(["angle", "share", "level"], 400)
    yield "mixed_rounded", KorobovDensity(**columns_are), X.round(1)
    yield "kernel_density", KernelDensity(kernel="linear", bandwidth=30), X[:, 2:]

    labelled = KorobovDensity(categorical=[0], discrete="auto", **small)
    yield "labels_counts_gaps", labelled, mixed_rows(400)
    yield "two_labels", clone(labelled).set_params(categorical=[0, 1]), mixed_rows(400)
    yield "stream", KorobovDensity(**small, **columns_are), X + [0, 0, 40] * X[:, 1:2]
    yield "bandwidth", KorobovDensity(bandwidth=9, **small), X[:, 2:]
    x, noise = np.random.default_rng(0).normal(size=(2, 400))
    yield "curved", KorobovDensity(**small), np.c_[x, np.sin(3 * x) + noise / 9]
    yield "marginal", KorobovDensity(warp="marginal", n_lattice=13), X
    waves = ripple([23, -9], 400, np.random.default_rng(0))[0]
    yield "waves", KorobovDensity(periodic=[0], bounds=(0, 1)), waves

    cube = X[:, :2] / [360, 1]
    weights = {
        "paper": [1, 0.25],
        "order_weights": OrderDependentWeights([1, 0.1]),
        "pod_weights": PODWeights([1, 2], [0.5, 0.2]),
        "subset_weights": SubsetWeights({(0,): 1, (0, 1): 0.2}),
    }
    for name, gamma in weights.items():
        yield name, KorobovDensity(alpha=2.5, gamma=gamma, **small, **PAPER), cube
    kernel = KorobovKernel(2, PODWeights([1, 2], [0.5, 0.2]))
    yield "kernel", KorobovDensity.paper(kernel=kernel, **small), cube
    points = lattice_points(13, [1, 5])
    yield "rkhs_default", RKHSDensity(centers=12), X[:, 1:]
    yield (
        "rkhs_box",
        RKHSDensity(kernel=KorobovKernel(2), centers=points, bounds=(0, 1)),
        cube,
    )
    yield (
        "rkhs_nodes",
        RKHSDensity(centers=points, nodes=lattice_points(55, [1, 34])),
        cube,
    )


def dated_rows():
    """A label and a load that follow the hour of a time in a zone, as an object
    array."""
    rng, start = (
        np.random.default_rng(0),
        datetime(2024, 3, 1, tzinfo=ZoneInfo("Europe/Berlin")),
    )
    hours = rng.normal(13, 3, 400) % 24
    days = rng.integers(0, 60, 400).tolist()
    times = [
        start + timedelta(day, round(3600 * hour))
        for day, hour in zip(days, hours, strict=True)
    ]
    load = (np.sin(hours * np.pi / 12) + rng.normal(0, 0.1, 400)).round(2)
    return np.array([np.where(hours < 12, "am", "pm").tolist(), times, load], object).T


def steps():
    """Names, unfitted pipeline steps, and the method whose results are kept."""
    density = KorobovDensity(max_components=8)
    yield "imputer", DensityImputer(density), "transform"
    yield "detector", DensityOutlierDetector(density), "decision_function"
    yield "classifier", DensityClassifier(density), "predict_proba"
    yield "regressor", DensityRegressor(density), "predict"


def step_rows():
    """X with gaps, and a y of whole numbers."""
    X = mixed_rows(200)
    return X[:, 1:], np.nan_to_num(X[:, 0])


def fit(name, model, X):
    weights = 1 + np.arange(len(X)) % 3
    if name != "stream":
        return model.fit(X, sample_weight=weights)
    # This stream outgrows its sample, and so holds sufficient statistics too.
    with mock.patch.object(streaming, "_KEPT_ROWS", 300):
        return model.partial_fit(X[:350]).partial_fit(X[350:])


if __name__ == "__main__":
    folder = Path(__file__).with_name(f"format_{FORMAT_VERSION}")
    folder.mkdir()
    for name, model, X in models():
        fit(name, model, X)
        X = X[~np.isnan(X).any(axis=1)]
        queries = X[:8] if "labels" in name else (X[:8] + X[8:16]) / 2
        expected = {
            "queries": queries,
            "scores": model.score_samples(queries),
            "raw": model.raw_pdf(queries),
        }
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(model, protocol=4))
        np.savez(folder / f"{name}.npz", **expected)

    # These need other queries than a float array, and keep the whole of their results.
    (folder / "others").mkdir()
    others = [
        (name, step.fit(*step_rows()), method, step_rows()[0])
        for name, step, method in steps()
    ]
    others.append(
        ("dated", KorobovDensity().fit(dated_rows()), "score_samples", dated_rows())
    )
    detector = DensityOutlierDetector(KorobovDensity(max_components=8))
    new_rows = dated_rows()[:20] + np.array(["", timedelta(700), 0], object)
    others.append(
        ("dated_detector", detector.fit(dated_rows()), "score_samples", new_rows)
    )
    for name, model, method, X in others:
        saved = model, method, X[:20], getattr(model, method)(X[:20])
        (folder / "others" / f"{name}.pickle").write_bytes(
            pickle.dumps(saved, protocol=4)
        )
