"""The centralised solution that errors are measured against, to rounding error."""

from functools import partial

import numpy as np

from agentsim.problems import rows, separation
from agentsim.problems.cost import LocalCost, Solution
from agentsim.problems.newton import minimise
from agentsim.problems.projected import minimise_within
from agentsim.problems.regulariser import Regulariser
from agentsim.problems.smooth import Smooth
from agentsim.support import streams
from agentsim.support.types import Array, Features

DENSE = 200
_ITERATIONS = 10_000
_LSMR_GAVE_UP = (3, 6, 7)


def of_pooled(whole: LocalCost, start: Array, regulariser: Regulariser) -> Solution:
    """For one cost on all agents' rows."""
    own = None if regulariser else whole.cost.pooled_optimum(whole, start)
    return own or of_smooth(whole, start, regulariser, curved=whole.l2 > 0)


def of_least_squares(whole: LocalCost, start: Array) -> Solution:
    """Nothing moves a run in a flat direction, so there the solution is where the run starts."""
    if whole.l2:
        start = np.zeros_like(start)
    residuals = whole.targets - whole.features @ start
    away, unique, exists = _least_squares(whole.features, residuals, whole.l2)
    return Solution(start + away, unique, exists)


def of_classifier(whole: LocalCost, start: Array) -> Solution:
    model, settled = _classifier(whole, len(start))
    if not settled:
        return Solution(model, unique=False, exists=False)
    if whole.l2 > 0 or (whole.cost.has_one_score and _has_full_rank(whole.features)):
        return Solution(model, unique=True)
    return Solution(start + _shortest(model - start, whole.features), unique=False)


def of_smooth(
    smooth: Smooth, start: Array, regulariser: Regulariser, *, curved: bool = False
) -> Solution:
    """`curved` says that the function is strongly convex."""
    if regulariser.is_constraint:
        found = minimise_within(smooth, start, regulariser)
        return Solution(found.model, curved or found.is_unique, found.is_found)
    dense = bool(regulariser) and len(start) <= DENSE
    model, move, flat = minimise(smooth, start, regulariser, dense=dense)
    if not (flat and (regulariser or curved or _is_still(model, move))):
        return Solution(model, unique=False, exists=False)
    free = np.flatnonzero(model) if regulariser else np.arange(len(model))
    if curved or not 0 < len(free) <= DENSE:
        return Solution(model, unique=True)
    directions = (np.arange(len(model)) == free[:, None]).astype(float)
    hessian = smooth.curve(model, directions)[:, free]
    lengths = np.sqrt(abs(hessian.diagonal())) + 1e-150  # so that the features' units do not count
    return Solution(model, bool(np.linalg.eigvalsh(hessian / lengths / lengths[:, None])[0] > 1e-8))


def _shortest(model: Array, features: Features) -> Array:
    """The classifier with the same chances and the least length. Near the optimum, rounding
    lets Newton's method drift in the directions that the loss does not see."""
    weights = model.reshape(-1, features.shape[1])
    if len(weights) > 1:
        weights = weights - weights.mean(axis=0)
    if rows.is_sparse(features):
        return np.concatenate([_iterate(features, features @ each, 0)[0] for each in weights])
    return np.asarray(np.linalg.lstsq(features, features @ weights.T)[0].T.ravel())


def _has_full_rank(features: Features) -> bool:
    """Whether the columns are independent. Then, and only then, the rows see all of a vector."""
    height, width = features.shape
    if not rows.is_sparse(features):
        return bool(np.linalg.matrix_rank(features) == width)
    if height < width:
        return False
    vector = streams.generator("rank").normal(size=width)
    return bool(np.allclose(_iterate(features, features @ vector, 0)[0], vector, 0, 1e-6))


def _iterate(features: Features, targets: Array, l2: float) -> tuple[Array, bool]:
    """The shortest least-squares model on sparse rows, by LSMR, and whether it settled."""
    from scipy.sparse.linalg import LinearOperator, lsmr

    matrix = LinearOperator(
        features.shape, lambda model: features @ model, lambda each: each @ features, dtype=float
    )
    damping = (l2 * len(targets)) ** 0.5
    model, why, *_ = lsmr(matrix, targets, damping, 1e-15, 1e-15, conlim=0, maxiter=_ITERATIONS)
    return model, why not in _LSMR_GAVE_UP


def _least_squares(features: Features, targets: Array, l2: float) -> Solution:
    if rows.is_sparse(features):
        model, settled = _iterate(features, targets, l2)
        if settled or not rows.fits_densely(features):
            return Solution(model, settled and (l2 > 0 or _has_full_rank(features)), settled)
        features = rows.dense(features)
    # LAPACK is much faster on a tall matrix than on a wide one.
    if features.shape[0] >= features.shape[1]:
        left, values, right = np.linalg.svd(features, full_matrices=False)
    else:
        right, values, left = (part.T for part in np.linalg.svd(features.T, full_matrices=False))
    kept = values > values[0] * max(features.shape) * np.finfo(float).eps
    gains = np.divide(values, values**2 + l2 * len(targets), out=0 * values, where=kept)
    return Solution(
        (gains * (targets @ left)) @ right, bool(l2 > 0 or kept.sum() == right.shape[1])
    )


def _classifier(whole: LocalCost, size: int) -> tuple[Array, bool]:
    """And whether it settled. Where classes are separable the gradient vanishes while the moves
    stay long: the minimum is at infinity."""
    features, targets = whole.features, whole.targets
    separates = None if whole.l2 else partial(separation.separates, features, targets)
    model, move, flat = minimise(whole, np.zeros(size), is_hopeless=separates)
    if whole.l2 or not flat:
        return model, flat
    hidden = separation.hides_separation(features, targets, model)
    return model, _is_still(model, move) if hidden is None else not hidden


def _is_still(model: Array, move: Array) -> bool:
    return bool(np.linalg.norm(move) <= 1e-4 * np.linalg.norm(model) + 1e-10)
