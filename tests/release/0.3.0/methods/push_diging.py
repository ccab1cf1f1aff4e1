"""Push-DIGing (Nedic, Olshevsky and Shi), for a column-stochastic C that may change in every
round. The tracker g carries the step. From u = the start and a weight p = 1:

    (u, p) <- C (u - g, p)
    x      <- u / p
    g      <- C g + step * (grad(x) - d),   then d <- that gradient
"""

from typing import NamedTuple

import numpy as np

from agentsim.algorithms.interface import Array, Grad, Mix, Traits

traits = Traits(biased=False)
_WEIGHTLESS = 1e-6


class State(NamedTuple):
    model: Array
    tracker: Array
    gradient: Array
    mass: Array
    """u, followed by p."""


def start(model: Array, grad: Grad, step: float) -> State:
    gradient, mass = grad(model), np.concatenate([model, np.ones_like(model[..., :1])], axis=-1)
    return State(model, step * gradient, gradient, mass)


async def update(state: State, mix: Mix, grad: Grad, step: float) -> State:
    mass = state.mass.copy()
    mass[..., :-1] -= state.tracker
    mass = await mix.tracker(mass)
    total, weight = mass[..., :-1], mass[..., -1:]
    # An agent that has long heard nothing has given all its weight away, and keeps its model.
    model = np.divide(total, weight, out=state.model.copy(), where=abs(weight) > _WEIGHTLESS)
    gradient = grad(model)
    tracker = await mix.tracker(state.tracker) + step * (gradient - state.gradient)
    return State(model, tracker, gradient, mass)
