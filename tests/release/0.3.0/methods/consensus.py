"""Averaging by push-sum (Kempe, Dobra and Gehrke, 2003), with a column-stochastic matrix in
place of their one random recipient. From s = the start and a weight u = 1:

    (s, u) <- A (s, u)
    w      <- s / u

On perfect two-way links u stays 1, and this is w <- A w. Under running sums the weight is delayed
with the sum, so the ratio still goes to the true average (Hadjicostis, Vaidya and
Dominguez-Garcia, 2016).
"""

from typing import NamedTuple

import numpy as np

from agentsim.algorithms.interface import Array, Grad, Mix, Traits

traits = Traits(biased=False, only_averages=True, has_step=False)

_WEIGHTLESS = 1e-6


class State(NamedTuple):
    model: Array
    mass: Array
    """s, followed by u."""


def start(model: Array, grad: Grad, step: float) -> State:
    return State(model, np.concatenate([model, np.ones_like(model[..., :1])], axis=-1))


async def update(state: State, mix: Mix, grad: Grad, step: float) -> State:
    mass = await mix.tracker(state.mass)
    total, weight = mass[..., :-1], mass[..., -1:]
    # An agent that has long heard nothing has given all its weight away, and keeps its estimate.
    model = np.divide(total, weight, out=state.model.copy(), where=abs(weight) > _WEIGHTLESS)
    return State(model, mass)
