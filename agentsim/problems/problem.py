"""What the agents hold: their rows, their costs on them, and where they start."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agentsim.problems import rows
from agentsim.problems.cost import Cost, LocalCost
from agentsim.problems.regulariser import NONE, Regulariser
from agentsim.problems.smooth import Mean, Smooth
from agentsim.problems.streaming import Stream
from agentsim.support import streams
from agentsim.support.types import Array, Features

_SAMPLE_OF_A_STREAM = 1000


class Shard(NamedTuple):
    features: Features
    targets: Array


@dataclass
class Dataset:
    shards: list[Shard]
    feature_names: list[str] = field(default_factory=list)
    classes: list[str] = field(default_factory=list)
    """For classification, the labels that the targets 0, 1, ... stand for."""
    stack: Shard | None = field(default=None, init=False)
    """K x N x M features and their targets, if the shards are views of those."""

    @classmethod
    def of_stack(cls, stack: Shard, classes: list[str]) -> "Dataset":
        data = cls(list(map(Shard, *stack)), classes=classes)
        data.stack = stack
        return data

    @property
    def is_sparse(self) -> bool:
        return rows.is_sparse(self.shards[0].features)

    def groups(self) -> Iterator[tuple[Array, Shard]]:
        """The agents that have equally many rows, and their shards as one stack. Dense only."""
        if self.stack:
            yield np.arange(len(self.shards)), self.stack
            return
        lengths = np.array([len(shard.targets) for shard in self.shards])
        for agents in (np.flatnonzero(lengths == n) for n in np.unique(lengths)):
            each = (self.shards[k] for k in agents)
            yield agents, Shard(*map(np.array, zip(*each, strict=True)))

    def pooled(self, agents: Sequence[int]) -> Shard:
        if self.stack and len(agents) == len(self.shards):
            return Shard(*(part.reshape(-1, *part.shape[2:]) for part in self.stack))
        features, targets = zip(*(self.shards[k] for k in agents), strict=True)
        return Shard(rows.stacked(features), np.concatenate(targets))


@dataclass(eq=False)
class Problem:
    """Agent k's cost is `scales[k] * mean loss + l2/2 |w|^2 + regulariser`."""

    costs: list[Cost]
    """Each agent's."""
    data: Dataset
    l2: float
    batch: int | None
    start: Array
    """K x M. It may be a view of one row."""
    regulariser: Regulariser = NONE
    weighs_agents_equally: bool = False

    @property
    def cost(self) -> Cost:
        """Agent 0's. What it says of itself holds for all."""
        return self.costs[0]

    @property
    def agents(self) -> int:
        return len(self.costs)

    @property
    def size(self) -> int:
        """The length of a model."""
        return int(self.start.shape[1])

    @cached_property
    def rows(self) -> int:
        """Of all agents."""
        return sum(len(shard.targets) for shard in self.data.shards)

    @cached_property
    def scales(self) -> list[float]:
        """K N_k / N, which makes the optimum that of the pooled data however it is split."""
        if self.weighs_agents_equally:
            return [1.0] * len(self.costs)
        return [len(self.costs) * len(shard.targets) / self.rows for shard in self.data.shards]

    @cached_property
    def locals(self) -> list[LocalCost]:
        """Each agent's cost, without the regulariser."""
        parts = zip(self.costs, self.data.shards, self.scales, strict=True)
        return [LocalCost(cost, *shard, scale, self.l2) for cost, shard, scale in parts]

    @cached_property
    def pools(self) -> bool:
        """Whether the mean of the agents' costs is one cost on all their rows."""
        are_alike = len({len(shard.targets) for shard in self.data.shards}) == 1
        return self.cost.pools and (are_alike or not self.weighs_agents_equally)

    @cached_property
    def moves(self) -> bool:
        return any(cost.moves for cost in self.costs)

    @cached_property
    def is_random(self) -> bool:
        return any(cost.is_random for cost in self.costs)

    @property
    def draws_fresh_rows(self) -> bool:
        return self.cost.is_stream and self.batch is not None

    @cached_property
    def on_rows(self) -> "Problem":
        """Itself or, for a stream, a problem on a sample of its rows. That shows their noise."""
        if not isinstance(cost := self.cost, Stream):
            return self
        count = int(np.clip(2e7 / (self.agents * self.size), 2, _SAMPLE_OF_A_STREAM))
        truths = cost.truth(self.data.pooled(range(self.agents)).features[:, None])
        sample = cost.draw(truths, streams.keys(("sample",), range(self.agents))[:, None], count)
        data = Dataset.of_stack(Shard(*sample), self.data.classes)
        return replace(self, costs=[cost.of_rows] * self.agents, data=data)

    def move_to(self, round: int) -> None:
        for cost in self.costs if self.moves else ():
            cost.round = round

    def whole(self, agents: Sequence[int]) -> Smooth:
        """As `mean_of`, but faster where the rows can be pooled."""
        if not self.pools:
            return self.mean_of(agents)
        scale = sum(self.scales[k] for k in agents) / len(agents)
        return LocalCost(self.cost, *self.data.pooled(agents), scale, self.l2)

    def mean_of(self, agents: Sequence[int]) -> Mean:
        """The mean of these agents' costs, without the regulariser."""
        return Mean([self.locals[k] for k in agents])
