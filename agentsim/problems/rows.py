"""Rows of features, held densely or sparsely.

Sparse ones are a SciPy CSR array, or `Centred`. Like a dense array they have a `shape`, give some
of their rows by `features[rows]`, and multiply by `features @ model` and `weights @ features`.
"""

import math
from collections.abc import Sequence

import numpy as np

from agentsim.support import limits
from agentsim.support.types import Array, Features, Sparse


class Centred:
    """A sparse matrix less one dense row. The difference, which has no zeros, is never formed."""

    __array_ufunc__ = None  # so that NumPy leaves `weights @ features` to this class

    def __init__(self, matrix: Sparse, centre: Array) -> None:
        self.matrix, self.centre, self.shape = matrix, centre, matrix.shape

    def __getitem__(self, rows: Array | Sequence[int] | slice) -> "Centred":
        return Centred(self.matrix[rows], self.centre)

    def __matmul__(self, models: Array) -> Array:
        return np.asarray(self.matrix @ models - self.centre @ models)

    def __rmatmul__(self, weights: Array) -> Array:
        total: Array = weights @ self.matrix
        total -= weights.sum(axis=-1, keepdims=True) * self.centre
        return total


def is_sparse(features: Features) -> bool:
    return not isinstance(features, np.ndarray)


def parts(features: Features) -> tuple[Sparse, Array | None]:
    """The matrix, and the row that is taken from it."""
    return (features.matrix, features.centre) if isinstance(features, Centred) else (features, None)


def of_parts(matrix: Array | Sparse, centre: Array | None) -> Features:
    return matrix if centre is None else Centred(matrix, centre)


def stacked(each: Sequence[Features]) -> Features:
    """Parts of one data set, below each other."""
    if not is_sparse(each[0]):
        return np.concatenate(each)
    from scipy import sparse

    return of_parts(sparse.vstack([parts(one)[0] for one in each], "csr"), parts(each[0])[1])


def fits_densely(features: Features) -> bool:
    return bool(math.prod(features.shape) <= limits.DATA_VALUES)


def dense(features: Features, remedy: str = "Use fewer.") -> Array:
    if isinstance(features, np.ndarray):
        return features
    limits.check(math.prod(features.shape), limits.DATA_VALUES, "values, held densely,", remedy)
    matrix, centre = parts(features)
    return np.asarray(matrix.toarray() if centre is None else matrix.toarray() - centre)


def squared_lengths(features: Features) -> Array:
    """Of each row."""
    if isinstance(features, np.ndarray):
        return np.asarray(np.vecdot(features, features))
    matrix, centre = parts(features)
    squares: Array = matrix.power(2).sum(axis=1)
    if centre is None:
        return squares
    return np.asarray(np.maximum(squares - 2 * (matrix @ centre) + centre @ centre, 0))


def held_values(features: Features) -> int:
    """How many numbers are in memory."""
    return int(parts(features)[0].size)
