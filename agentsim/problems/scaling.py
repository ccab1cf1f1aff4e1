"""Standardising features and adding the intercept, by what the training rows show."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from agentsim.problems import rows
from agentsim.support import log
from agentsim.support.errors import InputError, listing
from agentsim.support.types import Array, Features, Sparse


class Sums(NamedTuple):
    """Of one site's training rows. All but `rows` have an entry for each feature."""

    rows: int
    counts: Array
    """Of the values that are not missing."""
    totals: Array
    squares: Array
    """Around the site's own mean, so that a large mean costs no digits."""

    @classmethod
    def of(cls, features: Features) -> "Sums":
        height, width = features.shape
        _check_size(features)
        if rows.is_sparse(features):
            mean, deviation = _moments(features)
            return cls(height, np.full(width, float(height)), height * mean, height * deviation**2)
        counts, totals = (~np.isnan(features)).sum(axis=0), np.nansum(features, axis=0)
        squares = np.nansum((features - totals / np.maximum(counts, 1)) ** 2, axis=0)
        return cls(height, counts.astype(float), totals, squares)


class Scaling(NamedTuple):
    """A model is given (feature - centre) / scale of the `kept` features, and then perhaps a 1."""

    kept: Array
    """For each feature, whether it is."""
    means: Array
    """Of each feature. They stand in for missing values."""
    centres: Array | None
    scales: Array | None
    """Of the kept features. Both are None if they are not standardised."""
    intercept: bool

    @classmethod
    def of(
        cls,
        features: Features,
        names: list[str],
        training: Array,
        *,
        standardize: bool,
        intercept: bool,
    ) -> "Scaling":
        is_sparse, seen = rows.is_sparse(features), features[training]
        _check_size(features)
        if is_sparse:
            means = seen.sum(axis=0) / len(training)
        else:
            means = np.nansum(seen, axis=0) / np.maximum((~np.isnan(seen)).sum(axis=0), 1)
            seen = _filled(seen, means)
        constant = rows.dense(seen.max(axis=0) - seen.min(axis=0)) == 0
        kept = _kept(constant, names, intercept=intercept)
        if not kept.all():
            seen, constant = _filled(features, means)[:, kept][training], constant[kept]
        if not standardize:
            return cls(kept, means, None, None, intercept)
        centres, scales = _moments(seen) if is_sparse else (seen.mean(axis=0), seen.std(axis=0))
        return cls(
            kept, means, np.where(constant, 0, centres), np.where(constant, 1, scales), intercept
        )

    @classmethod
    def of_sums(
        cls, sites: list[Sums], names: list[str], *, standardize: bool, intercept: bool
    ) -> "Scaling":
        """What `of` would give on all the sites' rows, but for rounding."""
        _, counts, totals, squares = (np.array(each) for each in zip(*sites, strict=True))
        means = totals.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
        between = counts * (totals / np.maximum(counts, 1) - means) ** 2
        scales = np.sqrt((squares + between).sum(axis=0) / sum(site.rows for site in sites))
        constant = scales <= 1e-13 * abs(means)
        kept = _kept(constant, names, intercept=intercept)
        if not standardize:
            return cls(kept, means, None, None, intercept)
        centres, scales = np.where(constant, 0, means), np.where(constant, 1, scales)
        return cls(kept, means, centres[kept], scales[kept], intercept)

    def names(self, names: list[str]) -> list[str]:
        """Of the columns that `apply` gives."""
        kept = [names[j] for j in np.flatnonzero(self.kept)]
        return [*kept, "intercept"] if self.intercept else kept

    def apply(self, features: Features) -> Features:
        features = _filled(features, self.means)
        if not self.kept.all():
            features = features[:, self.kept]
        if self.centres is not None and self.scales is not None:
            features = _standardized(features, self.centres, self.scales)
        return _with_ones(features) if self.intercept else features

    def in_own_units(self, weights: Array) -> tuple[Array, Array]:
        """From a linear model's weights, along the last axis, to a coefficient for each feature
        as it was given, and the intercept."""
        slopes = weights[..., : self.kept.sum()]
        intercept = weights[..., -1] if self.intercept else np.zeros(weights.shape[:-1])
        if self.centres is not None and self.scales is not None:
            slopes = slopes / self.scales
            intercept = intercept - slopes @ self.centres
        coefficients = np.zeros((*weights.shape[:-1], len(self.kept)))
        coefficients[..., self.kept] = slopes
        return coefficients, intercept


def _check_size(features: Features) -> None:
    if np.nanmax(abs(features.data if rows.is_sparse(features) else features), initial=0) > 1e100:
        raise InputError("some values exceed 1e100. Rescale them, or mark them as missing.")


def _kept(constant: Array, names: list[str], *, intercept: bool) -> Array:
    kept = ~constant if intercept else np.ones(len(names), dtype=bool)
    if not kept.all():
        idle = listing(repr(names[j]) for j in np.flatnonzero(constant))
        log.note(f"Left out constant columns, which the intercept covers: {idle}.")
    if not (kept.any() or intercept):
        raise InputError("no feature is left. Check problem.ignore and problem.target.")
    return kept


def _filled(features: Features, means: Array) -> Features:
    if rows.is_sparse(features) or not (absent := np.isnan(features)).any():
        return features
    return np.where(absent, means, features)


def _moments(seen: Sparse) -> tuple[Array, Array]:
    """The mean and the standard deviation of each column."""
    height, width = seen.shape
    mean = seen.sum(axis=0) / height
    zeros = height - np.bincount(seen.indices, minlength=width)
    squares = np.bincount(seen.indices, (seen.data - mean[seen.indices]) ** 2, width)
    return mean, np.sqrt((squares + zeros * mean**2) / height)


def _standardized(features: Features, centres: Array, scales: Array) -> Features:
    if not rows.is_sparse(features):
        return (features - centres) / scales
    scaled = features.copy()
    scaled.data /= scales[scaled.indices]
    return rows.Centred(scaled, centres / scales)


def _with_ones(features: Features) -> Features:
    ones = np.ones((features.shape[0], 1))
    if not rows.is_sparse(features):
        return np.column_stack([features, ones])
    matrix, centre = rows.parts(features)
    wider = sparse.hstack([matrix, sparse.csr_array(ones)], "csr")
    return rows.of_parts(wider, None if centre is None else np.append(centre, 0))
