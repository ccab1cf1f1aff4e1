"""GT-SAGA (Xin, Khan and Kar, 2020), with a batch where they draw one row: DIGing with a table
of each row's last gradient.

    w <- A w - g
    e <- the batch's mean of (row's gradient at w - its entry in the table) + the table's mean
    g <- A g + step * (e - d),   then d <- e, and the batch's gradients enter the table

Its noise dies out, so it is exact with sampled rows. The table has N x M numbers.
"""

from typing import NamedTuple

import numpy as np

from agentsim.algorithms.interface import Agent, Array, Grad, Mix, Traits

traits = Traits(biased=False, keeps_row_gradients=True)


class State(NamedTuple):
    model: Array
    tracker: Array
    gradient: Array
    table: Array
    mean: Array


def start(model: Array, grad: Grad, step: float, agent: Agent) -> State:
    table = agent.row_gradients(model, np.arange(agent.rows))
    mean = table.mean(axis=0)
    return State(model, step * mean, mean, table, mean)


async def update(state: State, mix: Mix, grad: Grad, step: float, agent: Agent) -> State:
    model, tracker = await mix.both(state.model, state.tracker)
    model = model - state.tracker
    batch = agent.sample()
    rows, times = np.unique(batch, return_counts=True)
    fresh = agent.row_gradients(model, rows)
    change = fresh - state.table[rows]
    estimate = times @ change / len(batch) + state.mean
    state.table[rows] = fresh  # in place, as a copy would cost as much as a full gradient
    mean = state.mean + change.sum(axis=0) / agent.rows
    return State(model, tracker + step * (estimate - state.gradient), estimate, state.table, mean)
