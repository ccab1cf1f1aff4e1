"""The directed gradient tracking of Xin and Khan (2018), with R row-stochastic and C
column-stochastic. The Push-Pull of Pu, Shi, Xu and Nedic (2021) steps before it mixes, and adds
the gradients' difference after: that is `next` on a directed graph.

w <- R w - g
g <- C (g + step * (grad(w) - d)),   then d <- that gradient
"""

from agentsim.algorithms.interface import UNCONSTRAINED, Agent, Array, Grad, Mix, Tracking, Traits

traits = Traits(biased=False)


def start(model: Array, grad: Grad, step: float) -> Tracking:
    gradient = grad(model)
    return Tracking(model, step * gradient, gradient)


async def update(
    state: Tracking, mix: Mix, grad: Grad, step: float, agent: Agent = UNCONSTRAINED
) -> Tracking:
    model = agent.project(await mix(state.model) - state.tracker)
    gradient = grad(model)
    tracker = await mix.tracker(state.tracker + step * (gradient - state.gradient))
    return Tracking(model, tracker, gradient)
