"""Aug-DGM (Xu, Zhu, Soh and Xie, 2015), in the form of Fainman and Vlaski: all agents have one
step, and the tracker carries it.

    w <- A (w - g)
    g <- A (g + step * (grad(w) - d)),   then d <- that gradient

With a static matrix this is ATC-GT. The exchanges cannot be merged, because the second needs
the result of the first. `d` is the stored estimate: drawing it again would break tracking.
With a constraint, w - g is projected before it is mixed.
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
    model = await mix(agent.project(state.model - state.tracker))
    gradient = grad(model)
    tracker = await mix.tracker(state.tracker + step * (gradient - state.gradient))
    return Tracking(model, tracker, gradient)
