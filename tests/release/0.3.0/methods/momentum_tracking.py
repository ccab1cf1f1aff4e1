"""Aug-DGM that tracks a heavy-ball velocity in place of the gradient, with momentum b.

The Momentum Tracking of Takezawa, Bao, Niwa, Sato and Yamada (2023) differs: it mixes before it
steps, as DIGing does, and starts its tracker from the mean of all gradients.

w <- A (w - g)
v <- b d + grad(w)
g <- A (g + step * (v - d)),   then d <- v
"""

from dataclasses import dataclass

from agentsim.algorithms.interface import Array, Grad, InputError, Mix, Tracking, Traits


@dataclass
class Method:
    momentum: float = 0.9

    traits = Traits(biased=False)

    def __post_init__(self) -> None:
        if not 0 <= self.momentum < 1:
            raise InputError("momentum must be from 0, and below 1.")

    def start(self, model: Array, grad: Grad, step: float) -> Tracking:
        gradient = grad(model)
        return Tracking(model, step * gradient, gradient)

    async def update(self, state: Tracking, mix: Mix, grad: Grad, step: float) -> Tracking:
        model = await mix(state.model - state.tracker)
        velocity = self.momentum * state.gradient + grad(model)
        tracker = await mix.tracker(state.tracker + step * (velocity - state.gradient))
        return Tracking(model, tracker, velocity)
