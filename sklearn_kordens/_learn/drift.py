"""Whether the new rows of a stream still follow its model."""

import numpy as np
from scipy.special import rel_entr

from .._io.rows import Sample
from .._model.model import Model
from .._runtime.arrays import Floats
from .kernel.linear import on_cube
from .mixture.missing import completed
from .rows.jitter import prepare_block
from .settings import Settings

#: The rows of a batch, and the model's draws, that are scored to test for drift.
_SCORED_ROWS = 512
#: Those draws are too few to rank a score below this quantile of theirs.
_LOW_QUANTILE = 0.01
#: The histograms' edges. A sixth of the rows in one of the 16 wide bins shows as 0.15
#: nats. The first is split ever finer, so that a few rows show if they are far out.
_EDGES = np.r_[0, 0.5 ** (4 + 2.0 ** np.arange(9, -1, -1)), np.arange(1, 17) / 16]


def drift_histograms(model: Model, batch: Sample, settings: Settings) -> Floats:
    """Count the batch's rows by whatever the model expects to be uniform: the ranks of
    their scores, and each warped column. With `warp=False` there are none of those."""
    watched = model.warp.continuous & (settings.reference.kind != "uniform")
    batch = batch.trimmed(_SCORED_ROWS)
    rows = prepare_block(model.preparation, batch.rows, [batch.n_all_rows])
    cube = on_cube(model.warp, rows, watched).values
    uniforms = _score_ranks(model, rows.X, settings.n_jobs), *cube.T[watched]
    counts = rows.weights * (batch.n_all_rows / rows.weights.sum())
    return np.array([np.histogram(u, _EDGES, weights=counts)[0] for u in uniforms])


def _score_ranks(model: Model, X: Floats, n_jobs: int | None) -> Floats:
    """The share of the model's draws that score below each row, with its gaps drawn.
    For a score that is d nats below their `_LOW_QUANTILE` q, that share is taken to be
    q·exp(−d): it falls as the density does."""
    draws = model.sample(_SCORED_ROWS, np.random.default_rng(0), n_jobs)
    # Rounded, so that a flat density gives ties. Those take random ranks.
    draw_scores, scores = (
        model.log_complete(completed(model.warp, rows)).round(9) for rows in (draws, X)
    )
    draw_scores = np.sort(draw_scores)
    below = draw_scores.searchsorted(scores)
    upto = draw_scores.searchsorted(scores, "right")
    places = np.random.default_rng(len(X)).uniform(below, upto + 1)
    ranks = places / (len(draw_scores) + 1)
    depths = np.quantile(draw_scores, _LOW_QUANTILE) - scores
    return np.where(depths > 0, _LOW_QUANTILE * np.exp(-np.abs(depths)), ranks)


def drift(histograms: Floats, n_rows: int) -> float:
    """The Kullback–Leibler divergence from uniform of all the stream's rows, summed
    over the histograms, in nats a row. The rows that the model was fitted to are taken
    to be uniform."""
    expected = np.diff(_EDGES)
    n_old_rows = n_rows - histograms.sum(axis=1, keepdims=True)
    shares = (histograms + np.maximum(n_old_rows, 0) * expected) / n_rows
    return float(rel_entr(shares, expected).sum())
