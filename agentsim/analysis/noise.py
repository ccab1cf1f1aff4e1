"""The noise of a sampled gradient, agent by agent."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from agentsim.problems.cost import LocalCost
from agentsim.problems.evaluator import Evaluator
from agentsim.problems.gradient import sampled_gradients
from agentsim.problems.streaming import LeastSquaresStream
from agentsim.support.types import Array

_MOST_ROWS = 5000


class Noise:
    """For any cost, the noise at the optimum. It stands for that everywhere."""

    grows = False
    """Whether it depends on the error."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.problem, self.optimum = evaluator.problem.on_rows, evaluator.optimum
        self.batch = self.problem.batch or np.inf
        self.exists = bool(self.problem.batch) or self.problem.is_random

    def at(self, errors: Array) -> Array:
        """Its K x M x M covariance, if the agents' errors are these."""
        return self._at_optimum

    def growth(self, spreads: Array) -> Array:
        """What is added to that by the errors' K x M x M covariance."""
        return np.zeros_like(spreads)

    def row_gradients(self, agent: int, error: Array | float = 0.0) -> Array:
        """Less their mean, and scaled so that G'G is a batch's covariance."""
        local = self.problem.locals[agent]
        if local.cost.is_random:
            draws = sampled_gradients(
                local, self.problem.batch, self.optimum + error, _MOST_ROWS // 5
            )
            return np.asarray((draws - draws.mean(axis=0)) / np.sqrt(len(draws)))
        rows = _row_gradients(local, self.optimum + error)
        return np.asarray((rows - rows.mean(axis=0)) / np.sqrt(len(rows) * self.batch))

    @cached_property
    def _at_optimum(self) -> Array:
        return self._around(np.zeros(self.problem.start.shape))

    def _around(self, errors: Array) -> Array:
        each = map(self.row_gradients, range(len(errors)), errors)
        return np.array([rows.T @ rows for rows in each])


class LeastSquaresNoise(Noise):
    """Exact: a row h adds (h h' - H) times the error to the noise at the optimum."""

    grows = True

    def __init__(self, evaluator: Evaluator) -> None:
        super().__init__(evaluator)
        problem = self.problem
        roots = np.sqrt(problem.scales)[:, None, None]
        self.groups = [(k, shard.features * roots[k]) for k, shard in problem.data.groups()]
        self.hessians = np.empty((len(roots), problem.size, problem.size))
        for agents, rows in self.groups:
            self.hessians[agents] = rows.mT @ rows / rows.shape[1]

    def at(self, errors: Array) -> Array:
        return self._around(errors)

    def growth(self, spreads: Array) -> Array:
        fourth = np.empty_like(spreads)
        for agents, rows in self.groups:
            weights = np.vecdot(rows @ spreads[agents], rows)[..., None] / rows.shape[1]
            fourth[agents] = rows.mT @ (weights * rows)
        return np.asarray((fourth - self.hessians @ spreads @ self.hessians) / self.batch)

    def draw(self, errors: Array, random: np.random.Generator) -> Array:
        """The part that grows, for K x copies x M errors. One row, scaled, stands for a batch."""
        sampled = np.empty_like(errors)
        for agents, rows in self.groups:
            places = random.integers(rows.shape[1], size=(len(agents), errors.shape[1]))
            drawn = rows[np.arange(len(agents))[:, None], places]
            sampled[agents] = drawn * np.vecdot(drawn, errors[agents])[..., None]
        return np.asarray((sampled - errors @ self.hessians) / np.sqrt(self.batch))


class StreamNoise(Noise):
    """Exact for least squares. With e the distance from the agent's true model, a row from N(0, I)
    gives noise of covariance (|e|^2 + noise_variance) I + e e'."""

    grows = True

    def __init__(self, evaluator: Evaluator, cost: LeastSquaresStream) -> None:
        super().__init__(evaluator)
        truths = evaluator.problem.data.pooled(range(self.problem.agents)).features
        self.offsets, self.variance = self.optimum - truths, cost.noise_variance
        self.identity = np.eye(self.problem.size)

    def at(self, errors: Array) -> Array:
        away = errors + self.offsets
        of_targets = self.variance * self.identity / self.batch
        return np.asarray(self.growth(away[:, :, None] * away[:, None]) + of_targets)

    def growth(self, spreads: Array) -> Array:
        traces = np.trace(spreads, axis1=-2, axis2=-1)[..., None, None]
        return np.asarray((traces * self.identity + spreads) / self.batch)

    def draw(self, errors: Array, random: np.random.Generator) -> Array:
        rows = random.normal(size=errors.shape)
        return np.asarray(
            (rows * np.vecdot(rows, errors)[..., None] - errors) / np.sqrt(self.batch)
        )


def noise_of(evaluator: Evaluator) -> Noise:
    problem = evaluator.problem
    if problem.batch and isinstance(problem.cost, LeastSquaresStream):
        return StreamNoise(evaluator, problem.cost)
    grows = problem.batch and problem.cost.is_linear_regression
    return LeastSquaresNoise(evaluator) if grows else Noise(evaluator)


def row_variance(local: LocalCost, model: Array) -> float:
    """Of one row's gradient, summed over its entries. The gradients are not all held at once."""
    mean, squares, seen = np.zeros(len(model)), 0.0, 0
    for seen, slope in enumerate(_one_by_one(local, model), 1):
        away = slope - mean
        mean += away / seen
        squares += float(away @ away) * (seen - 1) / seen
    return squares / seen


def _row_gradients(local: LocalCost, model: Array) -> Array:
    cost, features, targets, scale, _ = local
    if cost.has_one_score and cost.on_blocks:
        return np.asarray(scale * cost.gradient(model, features[:, None], targets[:, None]))
    return np.array(list(_one_by_one(local, model)))


def _one_by_one(local: LocalCost, model: Array) -> Iterator[Array]:
    """The gradients of at most a few thousand rows, without the l2 term."""
    cost, features, targets, scale, _ = local
    for n in range(0, len(targets), 1 + len(targets) // _MOST_ROWS):
        yield scale * np.asarray(cost.gradient(model, features[[n]], targets[[n]]))
