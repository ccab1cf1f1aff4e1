"""The constants of the paper's Assumptions 1 and 2, measured on a problem's data."""

import math
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from agentsim.analysis.noise import row_variance
from agentsim.problems.cost import LocalCost
from agentsim.problems.evaluator import Evaluator
from agentsim.problems.problem import Problem
from agentsim.problems.rows import is_sparse, squared_lengths
from agentsim.support import streams
from agentsim.support.lanczos import top_eigenvalue
from agentsim.support.types import Array, Features

DENSE_SIZE = 200
_MANY = 100
"""Agents, above which it pays to treat those with equally many rows together."""
_smoothness: WeakKeyDictionary[Evaluator, Array] = WeakKeyDictionary()


def is_small(evaluator: Evaluator) -> bool:
    """Whether the analysis can work with the Hessians at the optimum."""
    problem = evaluator.problem
    agents = problem.agents
    values = problem.rows * problem.data.shards[0].features.shape[1]
    small = agents * problem.size * (problem.size + 30) <= 150_000 and values * problem.size <= 5e8
    return small and evaluator.known and not problem.data.is_sparse


def local_hessians(problem: Problem, model: Array, factor: float = 1.0) -> Array:
    """K x M x M. `factor` scales the loss, and not the l2 term."""
    identity = np.eye(problem.size)
    return np.array([_times(problem, k, model, identity, factor) for k in range(problem.agents)])


def steepest_points(evaluator: Evaluator) -> list[tuple[Array, float]]:
    """Models at which the cost curves most, each with a factor that makes that a bound.

    Of a cost that knows no such bound, only the start and the optimum are looked at.
    """
    problem = evaluator.problem
    if (factor := problem.cost.peak_at_zero(len(problem.data.classes))) is not None:
        return [(np.zeros(problem.size), factor)]
    return [(problem.start.mean(axis=0), 1.0), (evaluator.optimum, 1.0)]


def smoothness(evaluator: Evaluator) -> Array:
    """Each agent's Lipschitz constant; delta is the largest."""
    if evaluator.reported:
        return np.array([each.smoothness for each in evaluator.reported])
    if evaluator not in _smoothness:
        _smoothness[evaluator] = _measured_smoothness(evaluator)
    return _smoothness[evaluator]


def _measured_smoothness(evaluator: Evaluator) -> Array:
    problem = evaluator.problem
    agents = range(problem.agents)
    if (
        problem.cost.has_one_score
        and problem.cost.row_curvature
        and len(agents) > _MANY
        and problem.size <= DENSE_SIZE
        and not problem.data.is_sparse
    ):
        largest = np.empty(len(agents))
        for alike, (features, _) in problem.data.groups():
            products = (
                features.mT @ features
                if problem.size <= features.shape[1]
                else features @ features.mT
            )
            largest[alike] = np.linalg.eigvalsh(products)[:, -1] / features.shape[1]
        return problem.cost.row_curvature * largest * problem.scales + problem.l2
    return np.array(
        [max(_largest(problem, k, w, f) for w, f in steepest_points(evaluator)) for k in agents]
    )


def has_a_kink(evaluator: Evaluator) -> bool:
    """Whether a user's cost seems far steeper at the start or the optimum than right beside it."""
    problem = evaluator.problem
    if evaluator.reported:
        return any(each.has_kink for each in evaluator.reported)
    if problem.cost.is_known_smooth:
        return False
    aside = streams.generator("kinks").normal(size=problem.size)
    aside /= np.linalg.norm(aside)
    for model, _ in steepest_points(evaluator):
        near = model + 1e-3 * (1 + np.linalg.norm(model)) * aside
        at, beside = (
            max(np.linalg.norm(local.curve(w, aside)) for local in problem.locals)
            for w in (model, near)
        )
        if at > 100 * beside:
            return True
    return False


def strong_convexity(evaluator: Evaluator) -> float:
    """nu: the least curvature of the mean cost, at the optimum where it varies."""
    problem = evaluator.problem
    too_few = problem.size > problem.on_rows.rows and problem.cost.is_linear_model
    if too_few or problem.size > 2000 or not (evaluator.known and evaluator.solution.unique):
        return problem.l2
    return max(0.0, float(np.linalg.eigvalsh(mean_hessian(evaluator))[0]))


def mean_hessian(evaluator: Evaluator) -> Array:
    """At the optimum."""
    problem = evaluator.problem
    agents, identity = problem.agents, np.eye(problem.size)
    total = sum(_times(problem, k, evaluator.optimum, identity) for k in range(agents))
    return np.asarray(np.divide(total, agents))


def slowest_curvature(evaluator: Evaluator) -> float | None:
    """Like nu, but blind to flat directions, in which no model ever moves. None if too large."""
    if not is_small(evaluator):
        return None
    values = np.linalg.eigvalsh(mean_hessian(evaluator))
    return float(values[values > 1e-11 * values[-1]].min(initial=values[-1]))


def gradients_at_optimum(evaluator: Evaluator) -> Array:
    """K x M. They sum to zero."""
    problem = evaluator.problem
    slopes = np.array([local.gradient(evaluator.optimum) for local in problem.locals])
    return slopes - slopes.mean(axis=0) if problem.regulariser else slopes


def row_curvature(evaluator: Evaluator) -> float:
    """How steep one sampled row's cost is: E|h|^4 / E|h|^2, which lets rare long rows count."""
    if evaluator.reported:
        return max(each.of_a_row for each in evaluator.reported)
    problem = evaluator.problem.on_rows
    bound = problem.cost.row_curvature
    if bound is None:
        return _measured_row_curvature(evaluator)
    scales, data = np.array(problem.scales)[:, None], problem.data
    squares = np.concatenate(
        [
            (scales[alike] * squared_lengths(features)).ravel()
            for alike, (features, _) in (
                enumerate(data.shards) if data.is_sparse else data.groups()
            )
        ]
    )
    return bound * float(squares @ squares / (squares.sum() or 1))


def noise(evaluator: Evaluator) -> tuple[float, float, float]:
    """beta, sigma and zeta, each the root of a sum of squares over the agents.

    Around its own minimiser an agent's gradient noise has two parts, and by |a + b|^2 <=
    2|a|^2 + 2|b|^2 each is doubled: sigma_k^2 is twice the variance at the minimiser, and
    beta_k^2 twice the largest eigenvalue of E(H_n - H)^2 over the rows' Hessians H_n. For a cost
    that is not quadratic, E H_n^2 at its steepest stands in for that.
    """
    problem = evaluator.problem
    beta = sigma = zeta = 0.0
    bound = problem.cost.row_curvature
    for k, local in enumerate(problem.on_rows.locals):
        own = evaluator.solve([k])
        # Without a minimiser of its own (separable classes), an agent is infinitely unlike.
        zeta += float(np.sum((own.model - evaluator.optimum) ** 2)) if own.exists else np.inf
        if problem.batch is None:
            continue
        weight = 2 * problem.scales[k] ** 2 / problem.batch
        sigma += weight * row_variance(local._replace(scale=1.0), own.model)
        if bound is not None:
            beta += weight * bound**2 * _spread(local.features, local.cost.is_linear_regression)
        else:
            beta += weight * _measured_spread(evaluator, k)
    return beta**0.5, sigma**0.5, zeta**0.5


def _spread(features: Features, centred: bool) -> float:
    """The largest eigenvalue of E(hh')^2 over the rows h; if `centred`, less (E hh')^2."""
    height, width = features.shape
    if is_sparse(features):
        squares = squared_lengths(features)

        def times(vector: Array) -> Array:
            scores = features @ vector
            mean = features @ (scores @ features) / height if centred else 0
            return np.asarray((squares * scores - mean) @ features / height)

        return max(0.0, top_eigenvalue(times, width, min(width, 300), tolerance=1e-9))
    if width > height:  # the same lengths and angles in fewer columns
        features = np.linalg.qr(features.T).R.T
    second = features.T @ features / height
    fourth = (features.T * np.sum(features**2, axis=1)) @ features / height
    return max(0.0, float(np.linalg.eigvalsh(fourth - second @ second if centred else fourth)[-1]))


def _single_rows(problem: Problem, agent: int, most: int, times: int = 1) -> list[LocalCost]:
    """Some of the agent's rows, each as a batch of its own, without l2."""
    local = problem.locals[agent]._replace(l2=0.0)
    rows = len(local.targets)
    return [local.on_rows([n] * times) for n in range(0, rows, -(-rows // most))]


def _measured_row_curvature(evaluator: Evaluator) -> float:
    """A row's curvature is found by the power method, which ends at once where it has rank one."""
    problem = evaluator.problem
    agents, found = problem.agents, []
    chosen = range(0, agents, -(-agents // 32))
    rows = [
        r for k in chosen for r in _single_rows(problem, k, 512 // len(chosen), problem.batch or 1)
    ]
    for model, _ in steepest_points(evaluator):
        steepness = []
        for row in rows:
            vector = streams.generator("row curvature").normal(size=problem.size)
            for _ in range(3):
                vector = row.curve(model, vector / (np.linalg.norm(vector) or 1))
            steepness.append(np.linalg.norm(vector))
        found.append(np.vecdot(steepness, steepness) / (sum(steepness) or 1))
    return float(max(found))


def _measured_spread(evaluator: Evaluator, agent: int) -> float:
    """The largest eigenvalue of E(H_n - H)^2 where the cost is steepest, without its scale."""
    problem = evaluator.problem
    rows = [row._replace(scale=1.0) for row in _single_rows(problem, agent, 200)]

    def spread(model: Array, vector: Array) -> Array:
        each = np.array([row.curve(model, vector) for row in rows])
        each -= each.mean(axis=0)
        return np.asarray(np.mean([r.curve(model, v) for r, v in zip(rows, each, strict=True)], 0))

    size, points = problem.size, steepest_points(evaluator)
    return max(
        top_eigenvalue(partial(spread, w), size, min(size, 30), tolerance=1e-6) for w, _ in points
    )


def _times(
    problem: Problem, agent: int, model: Array, directions: Array, factor: float = 1.0
) -> Array:
    local = problem.locals[agent]
    return local._replace(scale=factor * local.scale).curve(model, directions)


def _largest(problem: Problem, agent: int, model: Array, factor: float) -> float:
    features = problem.data.shards[agent].features
    values = math.prod(features.shape)
    if problem.size <= DENSE_SIZE and values < 10**6:
        hessian = _times(problem, agent, model, np.eye(problem.size), factor)
        return float(abs(np.linalg.eigvalsh(hessian)).max())
    unit = float(squared_lengths(features).sum()) / max(1, values) + problem.l2 or 1.0
    return unit * top_eigenvalue(
        lambda vector: _times(problem, agent, model, vector, factor) / unit,
        problem.size,
        min(problem.size, 300),
        tolerance=1e-6,
    )
