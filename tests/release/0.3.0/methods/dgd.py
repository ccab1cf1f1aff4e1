"""Decentralized gradient descent (Nedic and Ozdaglar, 2009). Biased where agents' data differ.

w <- A w - step * grad(w)
"""

from agentsim.algorithms.interface import (
    UNCONSTRAINED,
    Agent,
    Grad,
    Mix,
    Plain,
    Traits,
    start_plain,
)

traits = Traits(biased=True)

start = start_plain


async def update(
    state: Plain, mix: Mix, grad: Grad, step: float, agent: Agent = UNCONSTRAINED
) -> Plain:
    return Plain(agent.project(await mix(state.model) - step * grad(state.model)))
