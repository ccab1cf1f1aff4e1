"""How agents learn a sequence among themselves, knowing only their neighbours, K and their index.

Agent k holds row k of F_j = A_j F_(j-1), from F_0 = I, and of B_(j-1) = A_j B_j, from
B_tau = F_tau - 11'/K. Half the squared Frobenius norm of B_tau has the derivative
-(B_j[k] - B_j[l]) . (F_(j-1)[k] - F_(j-1)[l]) in the weight of edge (k, l) in A_j. A step of Adam
takes 2 tau exchanges: one to agree on the weights, tau - 1 for F, and tau for B.

There are local minima, so several starts travel in each message. At the end the agents flood
their rows' errors, and all take the best start. Every message must arrive.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from agentsim.algorithms.interface import Agent, Grad, Mix
from agentsim.support.errors import RunError
from agentsim.support.types import Array

STEPS, STARTS = 300, 8
_RATE, _NEGLIGIBLE, _SAFE_SHARE = 0.1, 1e-6, 0.05

T = TypeVar("T")
Talk = Generator[Array, Array, T]
"""Yields what an exchange sends, with a first axis for the neighbours or of length one. It is
sent what the neighbours gave."""


class State(NamedTuple):
    model: Array
    """At the end, the weights that the agent gives to others: tau x K, laid flat."""
    talk: Talk[Array]
    saying: Array


def exchanges(tau: int, agents: int) -> int:
    return STEPS * 2 * tau + tau + (agents - 1) + 1


@dataclass
class WeightLearning:
    """An algorithm with one exchange in each round."""

    tau: int

    def start(self, model: Array, grad: Grad, step: float, agent: Agent) -> State:
        talk = _learn(agent, self.tau)
        return State(model, talk, next(talk))

    async def update(self, state: State, mix: Mix, grad: Grad, step: float, agent: Agent) -> State:
        near, rows = agent.neighbours, state.saying.reshape(len(state.saying), -1)
        heard = await mix.each({k: rows[n % len(rows)] for n, k in enumerate(near)})
        if len(heard) < len(near):
            raise RunError("a message is missing.")
        answers = np.array([heard[k] for k in near]).reshape(-1, *state.saying.shape[1:])
        try:
            return state._replace(saying=state.talk.send(answers))
        except StopIteration as end:
            weights = np.zeros((self.tau, agent.count))
            weights[:, near] = end.value.T
            return state._replace(model=weights.ravel())


def _learn(agent: Agent, tau: int) -> Talk[Array]:
    """Weights are neighbours x tau x starts."""
    even = 1 / (len(agent.neighbours) + 1)
    wanted = 2 * even * agent.random((len(agent.neighbours), tau, STARTS))
    mean = square = np.zeros_like(wanted)
    for step in range(1, STEPS + 1):
        weights = yield from _agree(wanted)
        error, gaps = yield from _forward(agent, weights)
        slope = yield from _backward(weights, error, gaps)
        mean, square = 0.9 * mean + 0.1 * slope, 0.99 * square + 0.01 * slope**2
        direction = mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.99**step)) + 1e-12)
        wanted = weights - _RATE * min(1, 2 * (1 - step / STEPS) + 0.02) * direction
    weights = yield from _agree(wanted)
    error, _ = yield from _forward(agent, weights)
    errors = yield from _sum_over_agents(agent, np.sum(error**2, axis=1))
    best = weights[:, :, errors.argmin()]
    if errors.min() >= 1 - 1e-6:
        # Epsilon may be one. A share of Metropolis weights makes sure that the period connects.
        best = (1 - _SAFE_SHARE) * best + _SAFE_SHARE * even
    return (yield from _agree(best))


def _agree(wanted: Array) -> Talk[Array]:
    """Each end proposes its nearest weights that are not negative and sum to one at most. The
    lower proposal counts, so both ends hold the same number."""
    falling = -np.sort(-wanted, axis=0)
    counts = np.arange(1, len(wanted) + 1).reshape(-1, *[1] * (wanted.ndim - 1))
    cut = ((falling.cumsum(axis=0) - (1 - 1e-14)) / counts).max(axis=0).clip(0)
    proposed = np.where(wanted - cut > _NEGLIGIBLE, wanted - cut, 0)
    return np.asarray(np.minimum(proposed, (yield proposed)))


def _forward(agent: Agent, weights: Array) -> Talk[tuple[Array, list[Array]]]:
    """The agent's row of B_tau, and for each j how the neighbours' rows of F_(j-1) differ."""
    units = np.eye(agent.count)
    row, gaps = np.tile(units[agent.index], (STARTS, 1)), list[Array]()
    for matrix in range(weights.shape[1]):
        theirs = (yield row[None]) if matrix else units[list(agent.neighbours), None]
        gaps.append(theirs - row)
        row = row + np.sum(weights[:, matrix, :, None] * gaps[-1], axis=0)
    return row - 1 / agent.count, gaps


def _backward(weights: Array, row: Array, gaps: list[Array]) -> Talk[Array]:
    slope = np.empty_like(weights)
    for matrix in reversed(range(weights.shape[1])):
        gap = (yield row[None]) - row
        slope[:, matrix] = -np.sum(gap * gaps[matrix], axis=-1)
        row = row + np.sum(weights[:, matrix, :, None] * gap, axis=0)
    return slope


def _sum_over_agents(agent: Agent, own: Array) -> Talk[Array]:
    """Of numbers that are not negative. After K - 1 exchanges every agent has the same table."""
    table = np.zeros((agent.count, len(own)))
    table[agent.index] = own
    for _ in range(agent.count - 1):
        table = np.maximum(table, (yield table[None]).max(axis=0))
    return np.asarray(table.sum(axis=0))
