"""Small and wide tables: known normal densities, and real tables from R packages.

A real one has under 300 rows or over 30 columns. Its package's help page credits its
authors, whose own the classes are.
"""

import numpy as np
from data import r_table
from scipy import linalg

NORMAL_SHAPES = (30, 5), (100, 10), (40, 50), (100, 50), (500, 20), (300, 100)
NORMAL_SHAPES += ((2000, 100),)


def _independent(d, rng):
    return np.eye(d)


def _sparse(d, rng):
    """Each column follows one other, and their order hides which."""
    order = rng.permutation(d)
    return linalg.toeplitz(0.7 ** np.arange(d))[np.ix_(order, order)]


def _dense(d, rng):
    """A Wishart matrix with 2d degrees of freedom: many weak relations."""
    root = rng.normal(size=(d, 2 * d))
    return root @ root.T / (2 * d)


def _low_rank(d, rng):
    """Three factors, and as much noise."""
    loadings = rng.normal(size=(d, 3))
    return loadings @ loadings.T / 3 + np.eye(d)


def _sum(d, rng):
    """The last column is the sum of the others, plus noise."""
    root = np.eye(d)
    root[-1] = 1
    return root @ root.T


COVARIANCES = {
    "independent": _independent,
    "sparse": _sparse,
    "dense": _dense,
    "low rank": _low_rank,
    "a sum": _sum,
}


def _clusters(rng, shape):
    """Every column has two clusters, and a row is in the same one in all of them."""
    return rng.normal(0, 0.3, shape) + 2 * rng.integers(2, size=(shape[0], 1))


# Predictors that are far from normal. Each function takes a generator and a shape.
COLUMNS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "bounded": lambda rng, shape: rng.uniform(0, 3.5, shape),
    "exponential": lambda rng, shape: rng.exponential(size=shape),
    "log-normal": lambda rng, shape: rng.lognormal(size=shape) / 2,
    "half zeros": lambda rng, shape: np.maximum(rng.normal(0, 2, shape), 0),
    "clustered": _clusters,
    "counts": lambda rng, shape: rng.poisson(1.5, shape).astype(float),
    "years": lambda rng, shape: rng.integers(2000, 2010, shape).astype(float),
}

# Each table's package, its target, and the numeric columns that are left out.
REGRESSIONS = {
    "swiss": ("datasets", "Fertility", ""),
    "mtcars": ("datasets", "mpg", ""),
    "attitude": ("datasets", "rating", ""),
    "stackloss": ("datasets", "stack.loss", ""),
    "LifeCycleSavings": ("datasets", "sr", ""),
    "USJudgeRatings": ("datasets", "RTEN", ""),
    "UScrime": ("MASS", "y", ""),
    "cpus": ("MASS", "perf", "estperf"),
    "possum": ("DAAG", "totlngth", "case site"),
    "ais": ("DAAG", "pcBfat", ""),
    "heptathlon": ("HSAUR", "score", ""),
    "Hitters": ("ISLR", "Salary", ""),
    "Prestige": ("carData", "prestige", "census"),
    "Highway1": ("carData", "rate", ""),
    "bomregions": ("DAAG", "SOI", ""),
    "HS.data": ("sem", "arithmet", "id"),
    "chem_proc_yield": ("modeldata", "yield", ""),
    "meats": ("modeldata", "fat", "water protein"),
}
CLASSIFICATIONS = {
    "ad_data": ("modeldata", "Class", ""),
    "cells": ("modeldata", "class", ""),
}


def real(name):
    """The numeric columns of a table's complete rows, and its target."""
    package, target, left_out = (REGRESSIONS | CLASSIFICATIONS)[name]
    table = r_table(package, name)
    X = table.drop(columns=[target, *left_out.split()]).select_dtypes("number")
    X = X.loc[:, X.notna().mean() > 0.8]
    complete = X.notna().all(axis=1) & table[target].notna()
    return X[complete].to_numpy(float), table[target][complete].to_numpy()
