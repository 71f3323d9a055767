"""The direct sum S(y) = Σ wᵢ k(‖y − xᵢ‖ / h) over a k-d tree. Needs Numba.

A node's bounding box puts each of its kernel values between k_far and k_near. If

    (k_near − k_far) / 2 ≤ max(atol, rtol · the sum so far),

the whole node counts at the middle of the two. The weights add up to 1, so these errors
add up to no more than that tolerance. This one rule skips far nodes, adds up a node
that lies inside a tophat in one step, and saves time when the user's tolerance is
loose. Nearer children come first, and sums are kept as logs, so the tails are as
accurate as the bulk. No query affects another.
"""

import math
from typing import Any

import numpy as np

from ..._runtime.arrays import WIDTH, Floats, Ints
from ..jit import inlined
from ..signatures import ReadOnly2
from ..simd.functions import exp, interpolant, polynomial
from ..simd.memory import item, load, store
from ..simd.vectors import (
    absolute,
    broadcast,
    if_negative,
    largest,
    maximum,
    multiply_add,
    square_root,
    total,
)
from .kd_tree import KERNELS, KDTree

#: The Gaussian kernel's code. The loops know a kernel by its position in `KERNELS`.
_GAUSSIAN = KERNELS.index("gaussian")
#: The exponential kernel's code.
_EXPONENTIAL = KERNELS.index("exponential")
#: The tophat kernel's code.
_TOPHAT = KERNELS.index("tophat")
#: The Epanechnikov kernel's code.
_EPANECHNIKOV = KERNELS.index("epanechnikov")
#: The linear kernel's code. Any code that is not named here is the cosine kernel's.
_LINEAR = KERNELS.index("linear")
#: A polynomial within 1e-12 of sin(πt/2) / t. The cosine kernel is t times it, at
#: t = 1 − r.
_SINC = interpolant(lambda t: np.pi / 2 * np.sinc(t / 2), 13, 1)
#: The size of the stack of nodes that wait to be visited. A search holds one for each
#: level of the tree and one more, and no tree in memory has this many levels.
_STACK_SIZE = 64


@inlined
def _log_add(a: float, b: float) -> float:
    """Return log(exp(a) + exp(b)), without overflow."""
    if a < b:
        a, b = b, a
    return a if b == -np.inf else a + math.log1p(math.exp(b - a))


@inlined
def _log_profile(kernel: int, r: float) -> float:
    """Return log k(r) at a distance r in bandwidths, for the kernel with this code."""
    if kernel == _GAUSSIAN:
        return -0.5 * r * r
    if kernel == _EXPONENTIAL:
        return -r
    if r >= 1:
        return -np.inf
    if kernel == _TOPHAT:
        return 0.0
    if kernel == _EPANECHNIKOV:
        return math.log((1 - r) * (1 + r))
    return math.log(1 - r if kernel == _LINEAR else math.sin(math.pi / 2 * (1 - r)))


@inlined
def _box_distances(y: Floats, tree: KDTree, node: int, p: float) -> tuple[float, float]:
    """Return the least and the greatest distance from y to a node's bounding box."""
    near = far = 0.0
    for j in range(len(y)):
        below = item(tree.low, node * len(y) + j) - item(y, j)
        above = item(y, j) - item(tree.high, node * len(y) + j)
        nearest = max(below, above, 0.0)
        farthest = -min(below, above)
        if p == 2:
            near += nearest * nearest
            far += farthest * farthest
        elif p == 1:
            near += nearest
            far += farthest
        else:
            near, far = max(near, nearest), max(far, farthest)
    return (math.sqrt(near), math.sqrt(far)) if p == 2 else (near, far)


@inlined
def _differences(y: Floats, rows: Floats, first: int, j: int) -> Any:
    """Return x_j − y_j for the `WIDTH` rows x that start at row `first`."""
    return load(rows, first * len(y) + j * WIDTH) - item(y, j)


@inlined
def _distances(y: Floats, rows: Floats, first: int, p: float) -> Any:
    """Return the p-norm distances from y to the `WIDTH` rows from row `first` on.

    They are rounded as scikit-learn rounds them, so that a tophat's edge falls alike.
    """
    result = broadcast(0.0)
    if p == 2:
        for j in range(len(y)):
            differences = _differences(y, rows, first, j)
            result += differences * differences
        return square_root(result)
    for j in range(len(y)):
        differences = absolute(_differences(y, rows, first, j))
        result = result + differences if p == 1 else maximum(result, differences)
    return result


@inlined
def _exponential_leaf(
    y: Floats, tree: KDTree, leaf: int, kernel: int, h: float, p: float, work: Floats
) -> float:
    """Return log Σ wᵢ kᵢ over one leaf, for a Gaussian or exponential kernel.

    The largest term is factored out, so that the sum cannot underflow. `work` is
    scratch space of a leaf's size.
    """
    size = len(work)
    tops = broadcast(-np.inf)
    rate = -0.5 / (h * h) if kernel == _GAUSSIAN else -1 / h
    for i in range(0, size, WIDTH):
        first = leaf * size + i
        if kernel == _GAUSSIAN and p == 2:
            powers = broadcast(0.0)
            for j in range(len(y)):
                differences = _differences(y, tree.rows, first, j)
                powers = multiply_add(differences, differences, powers)
        else:
            powers = _distances(y, tree.rows, first, p)
            if kernel == _GAUSSIAN:
                powers *= powers
        logs = multiply_add(powers, rate, load(tree.log_weights, first))
        store(work, i, logs)
        tops = maximum(tops, logs)
    top = largest(tops)
    sums = broadcast(0.0)
    for i in range(0, size, WIDTH):
        sums += exp(load(work, i) - top)
    return top + math.log(total(sums))


@inlined
def _compact_leaf(
    y: Floats, tree: KDTree, leaf: int, kernel: int, h: float, p: float
) -> float:
    """Return log Σ wᵢ kᵢ over one leaf, for a kernel that is 0 from r = 1 on."""
    size = tree.weights.shape[1]
    sums = broadcast(0.0)
    for i in range(0, size, WIDTH):
        beyond = _distances(y, tree.rows, leaf * size + i, p) - h
        t = maximum(beyond * (-1 / h), 0.0)  # 1 − r
        if kernel == _TOPHAT:
            values = if_negative(beyond, 1.0, 0.0)
        elif kernel == _EPANECHNIKOV:
            values = t * (2.0 - t)
        elif kernel == _LINEAR:
            values = t
        else:
            values = t * polynomial(_SINC, t)
        sums = multiply_add(values, load(tree.weights, leaf * size + i), sums)
    return math.log(total(sums))


@inlined
def _push_children(
    y: Floats,
    tree: KDTree,
    node: int,
    p: float,
    nodes: Ints,
    nearest: Floats,
    farthest: Floats,
    top: int,
) -> None:
    """Put a node's children on the stack from place `top`, with the nearer one last."""
    left = 2 * node + 1
    near_left, far_left = _box_distances(y, tree, left, p)
    near_right, far_right = _box_distances(y, tree, left + 1, p)
    is_left_nearer = near_left < near_right
    at = top + is_left_nearer
    nodes[at] = left
    nearest[at] = near_left
    farthest[at] = far_left
    at = top + 1 - is_left_nearer
    nodes[at] = left + 1
    nearest[at] = near_right
    farthest[at] = far_right


def log_sums(
    queries: ReadOnly2,
    tree: KDTree,
    kernel: int,
    h: float,
    p: float,
    log_atol: float,
    log_rtol: float,
) -> Floats:
    """Return log S at each query, in the p-norm with p = 1, 2 or infinity."""
    out = np.empty(len(queries))
    work = np.empty(tree.weights.shape[1])
    # The nodes that wait, and the least and the greatest distance to each.
    nodes = np.empty(_STACK_SIZE, np.int64)
    nearest, farthest = np.empty((2, _STACK_SIZE))
    first_leaf = len(tree.weights) - 1
    for q, y in enumerate(queries):
        log_sum = -np.inf
        n_waiting = 1
        nodes[0] = 0
        nearest[0], farthest[0] = _box_distances(y, tree, 0, p)
        while n_waiting:
            n_waiting -= 1
            node = nodes[n_waiting]
            near = _log_profile(kernel, nearest[n_waiting] / h)
            if near == -np.inf:
                continue
            far = _log_profile(kernel, farthest[n_waiting] / h)
            allowed = max(log_atol, log_rtol + log_sum)
            # k_near − k_far ≤ k_near · min(1, log k_near − log k_far)
            if min(1.0, near - far) <= 2 * math.exp(allowed - near):
                middle = _log_add(near, far) - math.log(2)
                part = tree.log_node_weights[node] + middle
            elif node < first_leaf:
                _push_children(y, tree, node, p, nodes, nearest, farthest, n_waiting)
                n_waiting += 2
                continue
            elif kernel in (_GAUSSIAN, _EXPONENTIAL):
                part = _exponential_leaf(y, tree, node - first_leaf, kernel, h, p, work)
            else:
                part = _compact_leaf(y, tree, node - first_leaf, kernel, h, p)
            log_sum = _log_add(log_sum, part)
        out[q] = log_sum
    return out
