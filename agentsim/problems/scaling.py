"""Standardising features and adding the intercept, by what the training rows show."""

import numpy as np
from scipy import sparse

from agentsim.problems import rows
from agentsim.support import log
from agentsim.support.errors import InputError, listing
from agentsim.support.types import Array, Features, Sparse


def prepare(
    features: Features, names: list[str], training: Array, *, standardize: bool, intercept: bool
) -> tuple[Features, list[str]]:
    """Missing values get the mean. The intercept is a last column of ones."""
    is_sparse = rows.is_sparse(features)
    if not is_sparse and (absent := np.isnan(features)).any():
        known = np.maximum((~absent[training]).sum(axis=0), 1)
        features = np.where(absent, np.nansum(features[training], axis=0) / known, features)
    if abs(features.data if is_sparse else features).max(initial=0) > 1e100:
        raise InputError("some values exceed 1e100. Rescale them, or mark them as missing.")
    constant = _ranges(features[training]) == 0
    if constant.any() and intercept:
        idle = listing(repr(names[j]) for j in np.flatnonzero(constant))
        log.note(f"Left out constant columns, which the intercept covers: {idle}.")
        names = [names[j] for j in np.flatnonzero(~constant)]
        features, constant = features[:, ~constant], constant[~constant]
    if not (names or intercept):
        raise InputError("no feature is left. Check problem.ignore and problem.target.")
    if standardize:
        features = (_sparse_standardized if is_sparse else _standardized)(
            features, training, constant
        )
    return (_with_ones(features), [*names, "intercept"]) if intercept else (features, names)


def _ranges(features: Array | Sparse) -> Array:
    return rows.dense(features.max(axis=0) - features.min(axis=0))


def _standardized(features: Array, training: Array, constant: Array) -> Features:
    centre = np.where(constant, 0, features[training].mean(axis=0))
    return (features - centre) / np.where(constant, 1, features[training].std(axis=0))


def _sparse_standardized(features: Sparse, training: Array, constant: Array) -> Features:
    seen, width = features[training], features.shape[1]
    mean = seen.sum(axis=0) / len(training)
    zeros = len(training) - np.bincount(seen.indices, minlength=width)
    squares = np.bincount(seen.indices, (seen.data - mean[seen.indices]) ** 2, width)
    deviation = np.where(constant, 1, np.sqrt((squares + zeros * mean**2) / len(training)))
    scaled = features.copy()
    scaled.data /= deviation[scaled.indices]
    return rows.Centred(scaled, np.where(constant, 0, mean) / deviation)


def _with_ones(features: Features) -> Features:
    ones = np.ones((features.shape[0], 1))
    if not rows.is_sparse(features):
        return np.column_stack([features, ones])
    matrix, centre = rows.parts(features)
    wider = sparse.hstack([matrix, sparse.csr_array(ones)], "csr")
    return rows.of_parts(wider, None if centre is None else np.append(centre, 0))
