"""The `grad` of a block: K x trials x M in, and the same out."""

from abc import ABC, abstractmethod
from typing import cast

import numpy as np

from agentsim.problems.cost import Cost
from agentsim.problems.gradient import Gradient, on_fresh_rows, sample_stream, sample_streams
from agentsim.problems.problem import Problem, Shard
from agentsim.problems.streaming import Stream
from agentsim.scenario.setup import Setup
from agentsim.support import streams
from agentsim.support.types import Array


class BlockGradient(Gradient, ABC):
    """What the two ways to compute it have in common. A node is one agent of one trial."""

    def __init__(self, trials: list[Setup], cost: Cost, padded: Shard, *, draws: bool) -> None:
        """`padded` is K x trials x rows, with zeros where a node has fewer than the most."""
        problem = trials[0].problem
        self.scales = np.array([trial.problem.scales for trial in trials]).T[..., None]
        agents = problem.agents if draws else 0
        keys = [sample_streams(t.scenario.seed, t.scenario.trial, agents) for t in trials]
        super().__init__(
            cost,
            *padded,
            rows=_row_counts(trials)[..., None],
            scale=self.scales,
            l2=problem.l2,
            batch=problem.batch,
            stream=np.column_stack(keys)[..., None],
        )

    def memories(self) -> list[dict[str, Array]]:
        """Each node's `memory`, to read or to fill. Empty where the cost needs none."""
        return []

    @abstractmethod
    def on_single_rows(self, model: Array, rows: Array) -> Array:
        """K x trials x rows x M: what `grad` would give on each alone."""


class _Stacked(BlockGradient):
    """All nodes' rows are in one array, and one call of the cost serves them all."""

    def __init__(self, trials: list[Setup]) -> None:
        problem, rows = trials[0].problem, _row_counts(trials)
        cost = problem.cost
        if trials[0].kind.recipe_of_agent(problem, 0):
            cost = _OfEachAgent(problem.costs)
        features, targets = padded = _padded(trials, rows)
        super().__init__(trials, cost, padded, draws=bool(problem.batch))
        if problem.batch is None and not cost.ignores_zero_rows and rows.min() < rows.max():
            masks = [(rows == n, n) for n in np.unique(rows)]
            self.groups = [(at, features[at][:, :n], targets[at][:, :n]) for at, n in masks]
            self.grad = self._without_padding

    def on_single_rows(self, model: Array, rows: Array) -> Array:
        index = (*np.indices(rows.shape, sparse=True)[:-1], rows, None)
        models = np.broadcast_to(model[..., None, :], (*rows.shape, model.shape[-1]))
        slopes = self.cost.gradient(models, self.features[index], self.targets[index])
        return np.asarray(slopes * self.scales[..., None] + self.l2 * models)

    def _without_padding(self, model: Array) -> Array:
        """One call for each group of nodes with equally many rows."""
        self.calls += 1
        slopes = np.empty(model.shape)
        for nodes, features, targets in self.groups:
            slopes[nodes] = self.cost.gradient(model[nodes], features, targets)
        return np.asarray(slopes * self.scales + self.l2 * model)


class _Streamed(BlockGradient):
    """All nodes draw their fresh rows together."""

    def __init__(self, trials: list[Setup]) -> None:
        padded = _padded(trials, _row_counts(trials))
        super().__init__(trials, trials[0].problem.cost, padded, draws=True)
        self.of_trials = [cast(Stream, trial.problem.cost) for trial in trials]
        self.grad = self._on_fresh_rows

    def on_single_rows(self, model: Array, rows: Array) -> Array:
        raise NotImplementedError("a stream has no rows to keep, and such methods are refused")

    def _on_fresh_rows(self, model: Array) -> Array:
        truth = self.features[..., 0, :]
        if self.cost.moves:
            for cost in self.of_trials:
                cost.round = self.round
            truth = truth + np.array([cost.moved for cost in self.of_trials])
        return on_fresh_rows(self, self.of_trials[0], truth, model)


class _NodeByNode(BlockGradient):
    """Each node has the `Gradient` that its agent would have."""

    def __init__(self, trials: list[Setup]) -> None:
        rows = _row_counts(trials)
        no_features = Shard(
            np.zeros((*rows.shape, rows.max(), 0)), np.zeros((*rows.shape, rows.max()))
        )
        super().__init__(trials, trials[0].problem.cost, no_features, draws=True)
        self.nodes = {
            (k, t): Gradient.of(local, self.batch, int(np.asarray(self.stream)[k, t, 0]))
            for t, trial in enumerate(trials)
            for k, local in enumerate(trial.problem.locals)
        }
        self.grad = self._of_each

    def on_single_rows(self, model: Array, rows: Array) -> Array:
        slopes = np.zeros((*rows.shape, model.shape[-1]))
        for node, own in self.nodes.items():
            own.counter, real = self.counter, rows[node] < own.rows
            slopes[node][real] = own.of_each_row(model[node], rows[node][real])
        return slopes

    def memories(self) -> list[dict[str, Array]]:
        return [own.memory for own in self.nodes.values()] if self.cost.remembers else []

    def _of_each(self, model: Array) -> Array:
        self.calls += 1
        slopes = np.empty(model.shape)
        for node, own in self.nodes.items():
            own.counter = self.counter
            slopes[node] = own.grad(model[node])
        self.counter = own.counter
        return slopes


def gradient_of(trials: list[Setup]) -> BlockGradient:
    if trials[0].problem.draws_fresh_rows:
        return _Streamed(trials)
    return _NodeByNode(trials) if goes_node_by_node(trials[0].problem) else _Stacked(trials)


def goes_node_by_node(problem: Problem) -> bool:
    return problem.data.is_sparse or problem.cost.is_stream or not problem.cost.stacks


def _row_counts(trials: list[Setup]) -> Array:
    """K x trials."""
    return np.array([[len(shard.targets) for shard in t.problem.data.shards] for t in trials]).T


def _padded(trials: list[Setup], rows: Array) -> Shard:
    first = trials[0].problem.data.shards[0]
    features = np.zeros((*rows.shape, rows.max(), first.features.shape[1]))
    targets = np.zeros((*rows.shape, rows.max(), *first.targets.shape[1:]))
    for t, trial in enumerate(trials):
        for alike, stack in trial.problem.data.groups():
            own = alike, t, slice(stack.targets.shape[1])
            features[own], targets[own] = stack
    return Shard(features, targets)


class _OfEachAgent(Cost):
    """The agents' own costs as one, on arrays whose first axis is the agent."""

    def __init__(self, costs: list[Cost]) -> None:
        self.costs = costs

    def loss(self, model: Array, features: Array, targets: Array) -> float:
        each = zip(self.costs, model, features, targets, strict=True)
        return sum(cost.loss(*own) for cost, *own in each)

    def gradient(self, model: Array, features: Array, targets: Array) -> Array:
        each = zip(self.costs, model, features, targets, strict=True)
        return np.array([cost.gradient(*own) for cost, *own in each])


def is_as_alone(setup: Setup) -> bool:
    """Whether the user's cost gives a block what it gives each agent."""
    problem = setup.problem
    models = streams.generator("block cost").normal(size=(setup.graph.size, 3, problem.size)) / 8
    try:
        with np.errstate(all="ignore"):
            together = _Stacked([setup] * 3).grad(models)
            for k in {0, len(models) - 1}:
                stream = sample_stream(setup.scenario.seed, setup.scenario.trial, k)
                for t in range(3):
                    alone = Gradient.of(problem.locals[k], problem.batch, stream).grad(models[k, t])
                    if not np.allclose(together[k, t], alone, 1e-9, 1e-12 * abs(alone).max(), True):
                        return False
    except Exception:  # the user's code, on shapes that it was not written for
        return False
    return bool(together.shape == models.shape)
