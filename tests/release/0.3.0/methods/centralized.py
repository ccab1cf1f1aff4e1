"""The baseline without a network: every agent steps with the mean of all gradients.

    w <- shrink(mean over the agents of (w - step * grad(w)))

The trait `centralized` makes `mix` that mean. Faults do not apply, and no message is counted.
"""

from agentsim.algorithms.interface import Agent, Grad, Mix, Plain, Traits, start_plain

traits = Traits(biased=False, centralized=True)
start = start_plain


async def update(state: Plain, mix: Mix, grad: Grad, step: float, agent: Agent) -> Plain:
    return Plain(agent.shrink(await mix(state.model - step * grad(state.model)), step))
