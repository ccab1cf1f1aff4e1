"""The centralised solution that errors are measured against, to rounding error."""

from typing import NamedTuple

import numpy as np

from agentsim.problems import separation
from agentsim.problems.costs import Cost, LeastSquares, Logistic, Softmax, hessian_times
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
    if not settled:
        return Solution(model, unique=False, exists=False)
    unique = l2 > 0 or (not isinstance(cost, Softmax) and np.linalg.matrix_rank(features) == size)
    if not unique and isinstance(cost, Logistic | Softmax):
        model = _shortest(model, features)
    return Solution(model, bool(unique))


def _shortest(model: Array, features: Array) -> Array:
    """The classifier with the same chances and the least length. Near the optimum, rounding
    lets Newton's method drift in the directions that the loss does not see."""
    rows = model.reshape(-1, features.shape[1])
    if len(rows) > 1:
        rows = rows - rows.mean(axis=0)
    return np.asarray(np.linalg.lstsq(features, features @ rows.T)[0].T.ravel())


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

    may_separate = not l2 and isinstance(cost, Logistic | Softmax)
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
        if may_separate and any(separation.separates(features, targets, d) for d in (model, move)):
            return model, False
        if np.linalg.norm(move) <= 1e-12 * np.linalg.norm(model):
            break
    flat = np.linalg.norm(gradient(model)) <= 1e-8 * first + 1e-14
    still = l2 > 0 or np.linalg.norm(move) <= 1e-4 * np.linalg.norm(model) + 1e-10
    hidden = (
        separation.hides_separation(features, targets, model) if may_separate and flat else None
    )
    return model, bool(flat and still) if hidden is None else not hidden
