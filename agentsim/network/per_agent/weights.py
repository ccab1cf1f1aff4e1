"""One agent's part of a sequence: whom it hears, whom it tells, and with what weights."""

from collections.abc import Collection
from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from agentsim.support.types import Array, Sparse

if TYPE_CHECKING:
    from agentsim.mixing.sequence import MixingSequence


class Weights(NamedTuple):
    """An agent's row and column of one matrix, as it is told them."""

    heard: tuple[int, ...]
    """The senders and the agent itself, in order."""
    weights: tuple[float, ...]
    """Those that this agent gives to the `heard`."""
    receivers: tuple[int, ...]
    shares: tuple[float, ...]
    """The weights that the receivers give to this agent."""
    pushed: tuple[float, ...] = ()
    """`weights` for a tracker, where they differ. `shares` are always a tracker's."""


class MatrixSlice:
    """`Weights`, ready for use in a round."""

    __slots__ = ("heard", "pushed", "receivers", "senders", "shares", "weights")

    def __init__(self, agent: int, told: Weights) -> None:
        self.heard, self.receivers = told.heard, told.receivers
        senders = tuple(k for k in self.heard if k != agent)
        self.senders = self.receivers if senders == self.receivers else senders
        self.weights = _array(told.weights)
        self.pushed = _array(told.pushed) if told.pushed else self.weights
        self.shares = dict(zip(told.receivers, _scalars(told.shares), strict=True))

    def without(self, agent: int, neighbours: Collection[int]) -> "MatrixSlice":
        """With their weight kept by the agent."""
        weights, pushed = (
            dict(zip(self.heard, row.tolist(), strict=True)) for row in (self.weights, self.pushed)
        )
        for k in sorted(neighbours):
            weights[agent] += weights.pop(k, 0.0)
            pushed[agent] += pushed.pop(k, 0.0)
        shares = {k: float(share) for k, share in self.shares.items() if k not in neighbours}
        told = Weights(
            heard=tuple(weights),
            weights=tuple(weights.values()),
            receivers=tuple(shares),
            shares=tuple(shares.values()),
            pushed=tuple(pushed.values()),
        )
        return MatrixSlice(agent, told)


# Agents share equal weights, so that thousands of them still fit the processor's cache.
_array = lru_cache(4096)(np.array)


@lru_cache(4096)
def _scalars(weights: tuple[float, ...]) -> tuple[Array, ...]:
    """As arrays without axes, by which NumPy multiplies faster than by floats."""
    return tuple(map(_array, weights))


def weights_of_all(sequence: "MixingSequence", down: Collection[int] = ()) -> list[list[Weights]]:
    """For each agent, its weights in each of the matrices. The weight of a neighbour that is down
    stays on the agent itself."""
    rows: list[list[Weights]] = [[] for _ in range(sequence.agents)]
    agents = list(range(len(rows)))  # one object for each number
    for matrix, pushing in zip(sequence.sparse_matrices, sequence.tracker_matrices, strict=True):
        columns = _lines(pushing.tocsc(), agents, down)
        for agent, row in enumerate(_lines(matrix.tocsr(), agents, down)):
            heard, column, pushed = sorted(row), columns[agent], list[float]()
            if pushing is not matrix:
                pushed = [columns[k].get(agent, 0.0) for k in heard]
            receivers = tuple(k for k in column if k != agent)
            weights, shares = tuple(row[k] for k in heard), tuple(column[k] for k in receivers)
            rows[agent].append(Weights(tuple(heard), weights, receivers, shares, tuple(pushed)))
    return rows


def _lines(matrix: Sparse, agents: list[int], down: Collection[int]) -> list[dict[int, float]]:
    ends, others, weights = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    lines = []
    for agent, (start, end) in zip(agents, pairwise(ends), strict=True):
        line = {agent: 0.0}
        for other, weight in zip(others[start:end], weights[start:end], strict=True):
            owner = agent if other in down else agents[other]
            line[owner] = line.get(owner, 0.0) + weight
        lines.append(line)
    return lines
