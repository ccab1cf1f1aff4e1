"""The centralised solution that errors are measured against, to rounding error."""

from typing import NamedTuple

import numpy as np

from agentsim.problems.costs import Cost, LeastSquares, Softmax, hessian_times
from agentsim.support.types import Array


class Solution(NamedTuple):
    model: Array
    """Where there are many minimisers, the shortest: the one that a run from zero reaches."""
    unique: bool
    exists: bool = True


def solve(cost: Cost, features: Array, targets: Array, l2: float, size: int) -> Solution:
    if isinstance(cost, LeastSquares):
        return _least_squares(features, targets, l2)
    model, settled = _newton(cost, features, targets, l2, size)
    unique = l2 > 0 or (not isinstance(cost, Softmax) and np.linalg.matrix_rank(features) == size)
    return Solution(model, bool(unique), settled)


def _least_squares(features: Array, targets: Array, l2: float) -> Solution:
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


def _newton(
    cost: Cost, features: Array, targets: Array, l2: float, size: int
) -> tuple[Array, bool]:
    """Newton's method with conjugate gradients, and whether it settled. Where classes are
    separable the gradient vanishes while the moves stay long: the minimum is at infinity."""
    from scipy.sparse.linalg import LinearOperator, cg

    def value(w: Array) -> float:
        return cost.loss(w, features, targets) + l2 / 2 * float(w @ w)

    def gradient(w: Array) -> Array:
        return cost.gradient(w, features, targets) + l2 * w

    def curvature(direction: Array) -> Array:
        damped = l2 + damping
        return hessian_times(cost, model, features, targets, direction) + damped * direction

    model = move = np.zeros(size)
    first = float(np.linalg.norm(gradient(model)))
    for _ in range(200):
        slope = gradient(model)
        steepness = float(np.linalg.norm(slope))
        if steepness <= 1e-15 * first:
            break
        damping = 1e-6 * steepness  # for costs that are flat in places, such as Huber's
        with np.errstate(all="ignore"):
            hessian = LinearOperator((size, size), matvec=curvature, dtype=float)
            move = cg(hessian, -slope, rtol=1e-8, atol=1e-16 * first, maxiter=min(20 * size, 500))[
                0
            ]
        if not move @ slope < 0:
            move = -slope
        now = value(model)
        for _ in range(60):
            if value(model + move) <= now + 1e-4 * (move @ slope) + 1e-14 * abs(now):
                break
            move = move / 2
        model = model + move
        if np.linalg.norm(move) <= 1e-12 * np.linalg.norm(model):
            break
    flat = np.linalg.norm(gradient(model)) <= 1e-8 * first + 1e-14
    still = l2 > 0 or np.linalg.norm(move) <= 1e-4 * np.linalg.norm(model) + 1e-10
    return model, bool(flat and still and (l2 > 0 or not _runs_off(cost, features, model)))


def _runs_off(cost: Cost, features: Array, model: Array) -> bool:
    """Whether a classifier's predictions have saturated so far that rounding hides its slope."""
    if not hasattr(cost, "hessian_times") or not model.any():
        return False
    at_start, here = (model @ cost.hessian_times(w, features, model) for w in (0 * model, model))
    return bool(here < 1e-10 * at_start)
