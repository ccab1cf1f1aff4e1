"""One agent's part of a sequence: whom it hears, whom it tells, and with what weights."""

from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

Row = tuple[tuple[int, ...], tuple[float, ...], tuple[int, ...], tuple[float, ...], float]
"""The arguments of a `Phase`, after the agent."""


class Phase:
    """An agent's row and column of one matrix."""

    __slots__ = ("heard", "keep", "receivers", "senders", "shares", "sum_weights", "weights")

    def __init__(
        self,
        agent: int,
        heard: Sequence[int],
        weights: Sequence[float],
        receivers: Sequence[int],
        shares: Sequence[float],
        keep: float,
    ) -> None:
        self.heard = heard
        """The senders and the agent itself, in order; `weights` are theirs."""
        self.weights = np.array(weights)
        self.senders = [k for k in heard if k != agent]
        self.receivers = receivers
        self.shares = shares
        """The weights that the receivers give to this agent."""
        self.keep = keep
        """The share that stays: one less the others."""
        self.sum_weights = np.array([keep] + [1.0, -1.0] * len(self.senders))


def schedules(matrices: Sequence[Any], down: Collection[int] = ()) -> list[list[Row]]:
    """For each agent, a row for each of the sparse matrices. The weight of a neighbour that is
    down stays on the agent itself."""
    rows: list[list[Row]] = [[] for _ in range(matrices[0].shape[0])]
    for matrix in matrices:
        lines = zip(_lines(matrix.tocsr(), down), _lines(matrix.tocsc(), down), strict=True)
        for agent, (row, column) in enumerate(lines):
            heard, keep = sorted(row), column.pop(agent)
            weights = tuple(row[k] for k in heard)
            rows[agent].append((tuple(heard), weights, tuple(column), tuple(column.values()), keep))
    return rows


def _lines(matrix: Any, down: Collection[int]) -> list[dict[int, float]]:
    ends, others, weights = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    lines = []
    for agent, (start, end) in enumerate(pairwise(ends)):
        line = {agent: 0.0}
        for other, weight in zip(others[start:end], weights[start:end], strict=True):
            owner = agent if other in down else other
            line[owner] = line.get(owner, 0.0) + weight
        lines.append(line)
    return lines
