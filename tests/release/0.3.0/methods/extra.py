"""EXTRA (Shi, Ling, Wu and Yin, 2015), and with l1 their PG-EXTRA.

    x <- shrink(W x - step * grad(x) - y)
    y <- y + (x - W x) / 2,   with the x before

This is x' = (I + W) x - V x_old - step * (grad(x) - grad(x_old)), for V = (I + W) / 2.
"""

from typing import NamedTuple

from agentsim.algorithms.interface import Agent, Array, Grad, Mix, Traits

traits = Traits(biased=False, symmetric=True, needs_every_message=True)


class State(NamedTuple):
    model: Array
    dual: Array


def start(model: Array, grad: Grad, step: float) -> State:
    return State(model, 0 * model)


async def update(state: State, mix: Mix, grad: Grad, step: float, agent: Agent) -> State:
    mixed = await mix(state.model)
    model = agent.shrink(mixed - step * grad(state.model) - state.dual, step)
    return State(model, state.dual + (state.model - mixed) / 2)
