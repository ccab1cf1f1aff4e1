"""NEXT (Di Lorenzo and Scutari, 2016), with a gradient step in place of their local convex
problem, and a constant step.

w <- A (w - g)
g <- A g + step * (grad(w) - d),   then d <- that gradient
"""

from agentsim.algorithms.interface import (
    UNCONSTRAINED,
    Agent,
    Grad,
    Mix,
    Tracking,
    Traits,
    start_tracking,
)

traits = Traits(biased=False)

start = start_tracking


async def update(
    state: Tracking, mix: Mix, grad: Grad, step: float, agent: Agent = UNCONSTRAINED
) -> Tracking:
    model, tracker = await mix.both(agent.project(state.model - state.tracker), state.tracker)
    gradient = grad(model)
    return Tracking(model, tracker + step * (gradient - state.gradient), gradient)
