"""An algorithm of your own: Aug-DGM with a second round of averaging for the models."""

from agentsim import Tracking


def start(model, grad, step):
    gradient = grad(model)
    return Tracking(model, step * gradient, gradient)


async def update(state, mix, grad, step):
    model = await mix(await mix(state.model - state.tracker))
    gradient = grad(model)
    tracker = await mix.tracker(state.tracker + step * (gradient - state.gradient))
    return Tracking(model, tracker, gradient)
