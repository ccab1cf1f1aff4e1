"""Standardising features and adding the intercept, by what the training rows show."""

import numpy as np

from agentsim.support import log
from agentsim.support.errors import InputError, listing
from agentsim.support.types import Array


def prepare(
    features: Array, names: list[str], training: Array, *, standardize: bool, intercept: bool
) -> tuple[Array, list[str]]:
    """Missing values get the mean. The intercept is a last column of ones."""
    if (absent := np.isnan(features)).any():
        known = np.maximum((~absent[training]).sum(axis=0), 1)
        features = np.where(absent, np.nansum(features[training], axis=0) / known, features)
    if abs(features).max(initial=0) > 1e100:
        raise InputError("some values exceed 1e100. Rescale them, or mark them as missing.")
    constant = np.ptp(features[training], axis=0) == 0
    if constant.any() and intercept:
        idle = listing(repr(names[j]) for j in np.flatnonzero(constant))
        log.note(f"Left out constant columns, which the intercept covers: {idle}.")
        names = [names[j] for j in np.flatnonzero(~constant)]
        features, constant = features[:, ~constant], constant[~constant]
    if standardize:
        centre = np.where(constant, 0, features[training].mean(axis=0))
        features = (features - centre) / np.where(constant, 1, features[training].std(axis=0))
    if intercept:
        features, names = np.column_stack([features, np.ones(len(features))]), [*names, "intercept"]
    if not names:
        raise InputError("no feature is left. Check problem.ignore and problem.target.")
    return features, names
