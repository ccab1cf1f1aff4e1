"""Exact diffusion (Yuan, Ying, Zhao and Sayed, 2019), and with l1 the proximal form of
Alghunaim, Ryu, Yuan and Sayed (2021). With V = (I + W) / 2:

    p <- x - step * grad(x)
    z <- V (z + p - p_old)
    x <- shrink(z)
"""

from typing import NamedTuple

from agentsim.algorithms.interface import Agent, Array, Grad, Mix, Traits

traits = Traits(biased=False, symmetric=True, needs_every_message=True)


class State(NamedTuple):
    model: Array
    correction: Array
    """z - p"""


def start(model: Array, grad: Grad, step: float) -> State:
    return State(model, 0 * model)


async def update(state: State, mix: Mix, grad: Grad, step: float, agent: Agent) -> State:
    adapted = state.model - step * grad(state.model)
    corrected = adapted + state.correction
    combined = (corrected + await mix(corrected)) / 2
    return State(agent.shrink(combined, step), combined - adapted)
