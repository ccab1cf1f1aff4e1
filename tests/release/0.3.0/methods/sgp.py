"""Stochastic gradient push (Nedic and Olshevsky; Assran and others), for a column-stochastic C.
Biased where agents' data differ. From u = the start and a weight p = 1:

    (u, p) <- C (u - step * grad(x), p)
    x      <- u / p
"""

from typing import NamedTuple

import numpy as np

from agentsim.algorithms.interface import Array, Grad, Mix, Traits

traits = Traits(biased=True)
_WEIGHTLESS = 1e-6


class State(NamedTuple):
    model: Array
    mass: Array
    """u, followed by p."""


def start(model: Array, grad: Grad, step: float) -> State:
    return State(model, np.concatenate([model, np.ones_like(model[..., :1])], axis=-1))


async def update(state: State, mix: Mix, grad: Grad, step: float) -> State:
    mass = state.mass.copy()
    mass[..., :-1] -= step * grad(state.model)
    mass = await mix.tracker(mass)
    total, weight = mass[..., :-1], mass[..., -1:]
    # An agent that has long heard nothing has given all its weight away, and keeps its model.
    return State(
        np.divide(total, weight, out=state.model.copy(), where=abs(weight) > _WEIGHTLESS), mass
    )
