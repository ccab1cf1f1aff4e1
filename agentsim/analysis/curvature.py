"""The constants of the paper's Assumptions 1 and 2, measured on a problem's data."""

import numpy as np

from agentsim.problems.costs import LeastSquares, Logistic, Softmax, hessian_times
from agentsim.problems.problem import Problem
from agentsim.support.lanczos import top_eigenvalue
from agentsim.support.types import Array

DENSE_SIZE = 200


def is_small(problem: Problem) -> bool:
    agents = len(problem.scales)
    values = sum(shard.features.size for shard in problem.data.shards)
    return agents * problem.size * (problem.size + 30) <= 150_000 and values * problem.size <= 5e8


def local_hessians(problem: Problem, model: Array, factor: float = 1.0) -> Array:
    """K x M x M. `factor` scales the loss, and not the l2 term."""
    identity = np.eye(problem.size)
    return np.array(
        [_times(problem, k, model, identity, factor) for k in range(len(problem.scales))]
    )


def steepest_points(problem: Problem) -> list[tuple[Array, float]]:
    """Models at which the cost curves most, each with a factor that makes that a bound.

    A logistic loss curves most at zero. With C classes its curvature is 1/C there and up to 1/2
    elsewhere. Of a user's cost, only the start and the optimum are looked at.
    """
    zero = np.zeros(problem.size)
    if isinstance(problem.cost, LeastSquares | Logistic):
        return [(zero, 1.0)]
    if isinstance(problem.cost, Softmax):
        return [(zero, len(problem.data.classes) / 2)]
    return [(zero, 1.0), (problem.solution.model, 1.0)]


def smoothness(problem: Problem) -> Array:
    """Each agent's Lipschitz constant; delta is the largest."""
    agents = range(len(problem.scales))
    return np.array(
        [max(_largest(problem, k, w, f) for w, f in steepest_points(problem)) for k in agents]
    )


def strong_convexity(problem: Problem) -> float:
    """nu: the least curvature of the mean cost, at the optimum where it varies."""
    rows = sum(len(shard.targets) for shard in problem.data.shards)
    if not problem.solution.unique or problem.size > min(rows, 2000):
        return problem.l2
    return max(0.0, float(np.linalg.eigvalsh(mean_hessian(problem))[0]))


def mean_hessian(problem: Problem) -> Array:
    """At the optimum."""
    agents, identity = len(problem.scales), np.eye(problem.size)
    total = sum(_times(problem, k, problem.solution.model, identity) for k in range(agents))
    return np.asarray(np.divide(total, agents))


def slowest_curvature(problem: Problem) -> float | None:
    """Like nu, but blind to flat directions, in which no model ever moves. None if too large."""
    if not is_small(problem):
        return None
    values = np.linalg.eigvalsh(mean_hessian(problem))
    return float(values[values > 1e-11 * values[-1]].min(initial=values[-1]))


def gradients_at_optimum(problem: Problem) -> Array:
    """K x M. They sum to zero."""
    optimum = problem.solution.model
    losses = [problem.cost.gradient(optimum, *shard) for shard in problem.data.shards]
    return np.asarray(np.array(losses) * np.array(problem.scales)[:, None] + problem.l2 * optimum)


def row_curvature(problem: Problem) -> float:
    """How steep one sampled row's cost is: E|h|^4 / E|h|^2, which lets rare long rows count."""
    bound = {Logistic: 1 / 4, Softmax: 1 / 2}.get(type(problem.cost), 1.0)
    squares = np.concatenate(
        [
            scale * np.einsum("nm,nm->n", shard.features, shard.features)
            for scale, shard in zip(problem.scales, problem.data.shards, strict=True)
        ]
    )
    return bound * float(squares @ squares / (squares.sum() or 1))


def noise(problem: Problem) -> tuple[float, float, float]:
    """beta, sigma and zeta, each the root of a sum of squares over the agents.

    Around its own minimiser an agent's gradient noise has two parts, and by |a + b|^2 <=
    2|a|^2 + 2|b|^2 each is doubled: sigma_k^2 is twice the variance at the minimiser, and
    beta_k^2 twice the largest eigenvalue of E(H_n - H)^2 over the rows' Hessians H_n. For a cost
    that is not quadratic, E H_n^2 at its steepest stands in for that.
    """
    beta = sigma = zeta = 0.0
    bound = {Logistic: 1 / 4, Softmax: 1 / 2}.get(type(problem.cost), 1.0)
    for k, (features, targets) in enumerate(problem.data.shards):
        own = problem.solve([k])
        # Without a minimiser of its own (separable classes), an agent is infinitely unlike.
        zeta += float(np.sum((own.model - problem.solution.model) ** 2)) if own.exists else np.inf
        if problem.batch is None:
            continue
        weight = 2 * problem.scales[k] ** 2 / problem.batch
        mean = problem.cost.gradient(own.model, features, targets)
        rows = range(0, len(targets), 1 + len(targets) // 5000)
        each = (problem.cost.gradient(own.model, features[[n]], targets[[n]]) for n in rows)
        sigma += weight * float(np.mean([np.sum((g - mean) ** 2) for g in each]))
        if features.shape[1] > len(features):  # the same lengths and angles in fewer columns
            features = np.linalg.qr(features.T).R.T
        second = features.T @ features / len(features)
        fourth = (features.T * np.sum(features**2, axis=1)) @ features / len(features)
        spread = fourth - second @ second if isinstance(problem.cost, LeastSquares) else fourth
        beta += weight * bound**2 * max(0.0, float(np.linalg.eigvalsh(spread)[-1]))
    return beta**0.5, sigma**0.5, zeta**0.5


def _times(
    problem: Problem, agent: int, model: Array, directions: Array, factor: float = 1.0
) -> Array:
    product = hessian_times(problem.cost, model, *problem.data.shards[agent], directions)
    return factor * problem.scales[agent] * product + problem.l2 * directions


def _largest(problem: Problem, agent: int, model: Array, factor: float) -> float:
    if problem.size <= DENSE_SIZE and problem.data.shards[agent].features.size < 10**6:
        return float(
            np.linalg.eigvalsh(_times(problem, agent, model, np.eye(problem.size), factor))[-1]
        )
    features = problem.data.shards[agent].features
    unit = float(np.vdot(features, features)) / features.size + problem.l2 or 1.0
    return unit * top_eigenvalue(
        lambda vector: _times(problem, agent, model, vector, factor) / unit,
        problem.size,
        min(problem.size, 300),
        tolerance=1e-6,
    )
