"""Data shared out among agents, with the cost they minimise on it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np

from agentsim.problems import optimum
from agentsim.problems.costs import Cost, Logistic, Softmax
from agentsim.support.types import Array


class Shard(NamedTuple):
    features: Array
    targets: Array


class Scores(TypedDict):
    rows: int
    loss: float | None
    """None, once stored, if it is not finite."""
    accuracy: NotRequired[float]


@dataclass
class Dataset:
    shards: list[Shard]
    feature_names: list[str] = field(default_factory=list)
    classes: list[str] = field(default_factory=list)
    """For classification, the labels that the targets 0, 1, ... stand for."""
    held_out: Shard | None = None


@dataclass
class Problem:
    """Agent k's cost is `scales[k] * mean loss + l2/2 |w|^2`."""

    cost: Cost
    data: Dataset
    l2: float
    batch: int | None

    @property
    def size(self) -> int:
        """The length of a model."""
        outputs = len(self.data.classes) if isinstance(self.cost, Softmax) else 1
        return int(self.data.shards[0].features.shape[1]) * outputs

    @cached_property
    def scales(self) -> list[float]:
        """K N_k / N, which makes the optimum that of the pooled data however it is split."""
        rows = [len(shard.targets) for shard in self.data.shards]
        total = sum(rows)
        return [len(rows) * n / total for n in rows]

    @cached_property
    def solution(self) -> optimum.Solution:
        return self.solve(range(len(self.data.shards)))

    def solve(self, agents: Sequence[int]) -> optimum.Solution:
        """The minimiser of the mean of these agents' costs."""
        features = np.concatenate([self.data.shards[k].features for k in agents])
        targets = np.concatenate([self.data.shards[k].targets for k in agents])
        scale = sum(self.scales[k] for k in agents) / len(agents)
        return optimum.solve(self.cost, features, targets, self.l2 / scale, self.size)

    def test(self, model: Array) -> Scores | None:
        """The mean loss, without the l2 term, and the accuracy on the held-out rows."""
        if self.data.held_out is None:
            return None
        features, targets = self.data.held_out
        scores = Scores(rows=len(targets), loss=self.cost.loss(model, features, targets))
        if isinstance(self.cost, Logistic | Softmax):
            scores["accuracy"] = float(np.mean(self.cost.predict(model, features) == targets))
        return scores
