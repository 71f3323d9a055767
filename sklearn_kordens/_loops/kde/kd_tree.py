"""What the direct sum takes: a kernel's code, and a k-d tree laid out for SIMD."""

from typing import NamedTuple

import numpy as np

from ..._runtime.arrays import WIDTH, Floats, aligned
from ..signatures import Floats1, Floats2, Floats3

#: The kernels' names. The compiled loops know a kernel by its position here.
KERNELS = ("gaussian", "exponential", "tophat", "epanechnikov", "linear", "cosine")
#: A leaf holds at most this many rows. Summing them takes several times as long as
#: bounding and visiting the leaf.
_MAX_LEAF_ROWS = 512


class KDTree(NamedTuple):
    """A k-d tree in arrays. Node i has children 2i + 1 and 2i + 2; leaves come last."""

    low: Floats2  # (n_nodes, d): the corners of each node's bounding box
    high: Floats2
    log_node_weights: Floats1  # (n_nodes,)
    rows: Floats3  # (n_rows / WIDTH, d, WIDTH): by leaf, one vector for each column
    weights: Floats2  # (n_leaves, leaf_size)
    log_weights: Floats2


def build_tree(rows: Floats, weights: Floats) -> KDTree:
    """Build the tree, by halving each node at the median of its widest column.

    Copies of rows, of weight zero, fill the leaves to one size that `WIDTH` divides.
    """
    n_rows, d = rows.shape
    depth = ((n_rows - 1) // _MAX_LEAF_ROWS).bit_length()
    size = -(-n_rows // (WIDTH << depth)) * (WIDTH << depth)
    weights = np.append(weights, np.zeros(size - n_rows))
    columns = np.ascontiguousarray(rows.T).take(np.arange(size) % n_rows, axis=1)
    lows = []
    highs = []
    totals = []
    for level in range(depth + 1):
        nodes = columns.reshape(d, 2**level, -1)
        lows.append(nodes.min(axis=2).T)
        highs.append(nodes.max(axis=2).T)
        totals.append(weights.reshape(2**level, -1).sum(axis=1))
        if level < depth:
            widest = np.argmax(highs[-1] / 2 - lows[-1] / 2, axis=1)
            node_size = nodes.shape[2]
            numbers = np.arange(2**level)
            order = np.argpartition(nodes[widest, numbers], node_size // 2, axis=1)
            order = (order + node_size * numbers[:, None]).ravel()
            columns = columns.take(order, axis=1)
            weights = weights[order]
    weights = weights.reshape(2**depth, -1)
    with np.errstate(divide="ignore"):
        arrays = (
            np.concatenate(lows),
            np.concatenate(highs),
            np.log(np.concatenate(totals)),
            columns.reshape(d, -1, WIDTH).transpose(1, 0, 2),
            weights,
            np.log(weights),
        )
    return KDTree(*map(_aligned_copy, arrays))


def _aligned_copy(array: Floats) -> Floats:
    """Return a C-contiguous copy that starts at a cache line."""
    copy = aligned(1, array.size).reshape(array.shape)
    copy[...] = array
    return copy
