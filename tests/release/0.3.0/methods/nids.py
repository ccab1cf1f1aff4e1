"""NIDS (Li, Shi and Yan, 2019), with one step for all agents. With V = (I + W) / 2:

    z <- z - x + V (2 x - x_old - step * (grad(x) - grad(x_old)))
    x <- shrink(z)

The first round is z <- x - step * grad(x), with no exchange. All later ones are linear.
"""

from typing import NamedTuple

from agentsim.algorithms.interface import Agent, Array, Grad, Mix, Traits

traits = Traits(biased=False, symmetric=True, needs_every_message=True, linear=True)


class State(NamedTuple):
    model: Array
    correction: Array
    """z - p, for p = x_old - step * grad(x_old)"""
    shrunk_by: Array
    """z - x"""


def start(model: Array, grad: Grad, step: float) -> State:
    return State(model, 0 * model, 0 * model)


async def update(state: State, mix: Mix, grad: Grad, step: float, agent: Agent) -> State:
    combined = adapted = state.model - step * grad(state.model)
    if agent.round > 1:
        corrected = adapted + state.correction - state.shrunk_by
        combined = state.shrunk_by + (corrected + await mix(corrected)) / 2
    model = agent.shrink(combined, step)
    return State(model, combined - adapted, combined - model)
