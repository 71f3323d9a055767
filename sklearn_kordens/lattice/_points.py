"""The points of a rank-1 lattice, and the checks on what defines one."""

import numpy as np
from numpy.typing import ArrayLike

from .._runtime.arrays import Floats, Ints
from .._utils.validation import check_count

#: The largest N. Up to it, a product k·z of two residues fits in 64 bits.
MAX_POINTS = 2**31 - 1


def check_n_lattice(n_lattice: object) -> int:
    """Return N as an int, or say what is wrong with it."""
    n = check_count(n_lattice, "n_lattice")
    if n > MAX_POINTS:
        raise ValueError(f"n_lattice must be at most {MAX_POINTS}; got {n}.")
    return n


def check_lattice(
    n_lattice: object, generating_vector: ArrayLike, name: str = "generating_vector"
) -> tuple[int, Ints]:
    """Return N, and z reduced modulo N, or say what is wrong with them."""
    n = check_n_lattice(n_lattice)
    z = np.asarray(generating_vector)
    if z.ndim != 1 or z.size == 0:
        raise ValueError(
            f"{name} must hold one integer per column; got shape {z.shape}."
        )
    # A published vector that is read from text often comes as floats.
    if z.dtype.kind == "f" and np.all((np.abs(z) < 2**53) & (z == np.rint(z))):
        z = z.astype(np.int64)
    if z.dtype.kind not in "iu":
        raise TypeError(f"{name} must hold integers; got dtype {z.dtype}.")
    return n, np.array([entry % n for entry in z.tolist()], dtype=np.int64)


def lattice_points(n_lattice: int, generating_vector: ArrayLike) -> Floats:
    """Return the points {kz/N} for k = 0..N−1, where {·} is the fractional part.

    Parameters
    ----------
    n_lattice : int
        The number of points N ≥ 1.
    generating_vector : array-like of int, of shape (n_features,)
        The vector z.

    Returns
    -------
    ndarray of shape (n_lattice, n_features)

    Examples
    --------
    >>> from sklearn_kordens.lattice import lattice_points
    >>> lattice_points(5, [1, 2])
    array([[0. , 0. ],
           [0.2, 0.4],
           [0.4, 0.8],
           [0.6, 0.2],
           [0.8, 0.6]])
    """
    n, z = check_lattice(n_lattice, generating_vector)
    return np.outer(np.arange(n, dtype=np.int64), z) % n / n
