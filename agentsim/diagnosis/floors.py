"""How large an error gradient noise and a method's bias can account for.

Both are measured against an agent that works alone, which cooperation should not make much worse.
So they are generous bounds, and no predictions: `analyze` gives those.
"""

import numpy as np

from agentsim.analysis import curvature
from agentsim.problems.gradient import sampled_gradients
from agentsim.problems.problem import Problem
from agentsim.scenario.setup import Setup
from agentsim.support.types import Array

_MARGIN = 10.0
_SPREAD = 100.0
"""Agents may differ by the root of this many steps' lengths."""
_MOST_AGENTS, _MOST_ROWS, _LAST_ROUNDS = 32, 100, 8


def explained_error(setup: Setup, near: Array, rounds: int) -> float:
    """The largest error that is explained after so many rounds. `near` is the optimum or, if that
    is unknown, the agents' mean model."""
    problem, traits = setup.problem, setup.method.traits
    parts = []
    if setup.evaluator.reported:
        if (problem.batch or problem.is_random) and traits.takes_gradients:
            parts.append((np.sqrt([[setup.evaluator.reported_noise(near)]]), True))
    elif problem.is_random and traits.takes_gradients:
        parts.append((_noise_of_costs(problem, near), True))
    elif problem.batch and traits.takes_gradients and not traits.declared.keeps_row_gradients:
        parts.append((_noise(problem.on_rows, near), True))
    if traits.declared.biased:
        slopes = np.array([local.gradient(near) for local in problem.locals])
        parts.append(((slopes - slopes.mean(axis=0)) / np.sqrt(len(slopes)), False))
    lag = _lag(setup, near, rounds) if setup.evaluator.moves else 0.0
    if not parts:
        return lag

    reach = setup.method.reach(setup.step)
    total = lag + sum(_SPREAD * reach**2 * float(np.sum(rows**2)) for rows, _ in parts)
    for rows, is_noise in parts:
        if not setup.evaluator.known:  # then the error is a squared gradient
            share = reach * curvature.smoothness(setup.evaluator).max() / 2 if is_noise else 1.0
            total += _MARGIN * share * float(np.sum(rows**2))
            continue
        # In a direction that is too flat to pull back, the model has moved for only so long.
        moves = _against_curvature(setup, near, rows, flattest=1 / (2 * reach * rounds))
        squared = reach / 2 * np.sum(rows * moves) if is_noise else np.sum(moves**2)
        total += _MARGIN * float(squared)
    return total


def _lag(setup: Setup, near: Array, rounds: int) -> float:
    """How far gradient descent would trail an optimum that keeps its speed."""
    evaluator, problem = setup.evaluator, setup.problem
    earlier = max(0, rounds - _LAST_ROUNDS)
    slopes, places = [], []
    for round in range(earlier, rounds + 1):  # which leaves the costs at the last round
        places.append(evaluator.optimum_in(round, setup.honest, near))
        slopes.append([local.gradient(near) for local in problem.locals[:_MOST_AGENTS]])
    # Each agent's own minimum may move, even where the common one stays.
    pulls = float(np.mean(np.sum(np.diff(slopes, axis=0) ** 2, axis=-1)))
    moves = float(np.mean(np.sum(np.diff(places, axis=0) ** 2, axis=-1)))
    least = curvature.slowest_curvature(evaluator) or max(problem.l2, 1 / rounds)
    gain = min(1.0, setup.method.reach(setup.step) * least, 1 - setup.sequence.epsilon + 1e-3)
    return _MARGIN * max(moves, pulls / least**2) / gain**2


def _noise_of_costs(problem: Problem, model: Array) -> Array:
    """As `_noise`, for costs that draw numbers of their own."""
    some = problem.locals[:: -(-problem.agents // _MOST_AGENTS)]
    draws = np.array(
        [sampled_gradients(each, problem.batch, model, _rows_for(problem)) for each in some]
    )
    rows = (draws - draws.mean(axis=1, keepdims=True)).reshape(-1, problem.size)
    return np.asarray(rows / np.sqrt(len(rows)))


def _noise(problem: Problem, model: Array) -> Array:
    """Rows G for which G'G is the covariance of an agent's sampled gradient, on average."""
    assert problem.batch
    step = -(-problem.agents // _MOST_AGENTS)
    cost, stack = problem.cost, problem.data.stack
    if stack and cost.has_one_score and cost.on_blocks:  # the same, in one call
        features, targets = (part[::step, :_MOST_ROWS, None] for part in stack)
        slopes = cost.gradient(model, features, targets)
        slopes -= slopes.mean(axis=1, keepdims=True)
        rows = slopes.reshape(-1, problem.size)
        return np.asarray(rows / np.sqrt(len(rows) * problem.batch))
    each = []
    for local in problem.locals[::step]:
        some = range(0, len(local.targets), -(-len(local.targets) // _rows_for(problem)))
        slopes = np.array([local.on_rows(slice(n, n + 1)).gradient(model) for n in some])
        each.append((slopes - slopes.mean(axis=0)) / np.sqrt(len(slopes)))
    return np.asarray(np.vstack(each) / np.sqrt(len(each) * problem.batch))


def _rows_for(problem: Problem) -> int:
    """Fewer of each agent's for a long model, so that their gradients fit in memory."""
    return int(np.clip(1e7 / (_MOST_AGENTS * problem.size), 4, _MOST_ROWS))


def _against_curvature(setup: Setup, model: Array, rows: Array, flattest: float) -> Array:
    """The rows times the inverse of the mean Hessian. That of a large problem is taken to be l2."""
    problem = setup.problem
    if not curvature.is_small(setup.evaluator):
        return rows / (problem.l2 + flattest)
    identity = np.eye(problem.size)
    hessian = problem.whole(range(problem.agents)).curve(model, identity)
    values, directions = np.linalg.eigh(hessian)
    return np.asarray(rows @ ((directions / (values.clip(0) + flattest)) @ directions.T))
