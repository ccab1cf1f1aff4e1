"""Diffusion with Adam's step, whose moments each agent keeps for itself. Biased where agents' data
differ. The weight decay is that of AdamW. In the agent's round t:

    m <- beta1 m + (1 - beta1) grad(w)
    v <- beta2 v + (1 - beta2) grad(w)^2
    w <- A ((1 - step * weight_decay) w - step * m' / (sqrt(v') + epsilon))

Here m' = m / (1 - beta1^t), and v' = v / (1 - beta2^t).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agentsim.algorithms.interface import Array, Grad, InputError, Mix, Traits


class State(NamedTuple):
    model: Array
    mean: Array
    square: Array
    steps: Array
    """t, as a vector of one entry. An agent that sits a round out does not count it."""


@dataclass
class Method:
    beta1: float = 0.9
    beta2: float = 0.999
    epsilon: float = 1e-8
    weight_decay: float = 0.0

    traits = Traits(biased=True)

    def __post_init__(self) -> None:
        if not (0 <= self.beta1 < 1 and 0 <= self.beta2 < 1):
            raise InputError("beta1 and beta2 must be from 0, and below 1.")
        if not (self.epsilon > 0 and self.weight_decay >= 0):
            raise InputError("epsilon must be positive, and weight_decay not negative.")

    def start(self, model: Array, grad: Grad, step: float) -> State:
        return State(model, 0 * model, 0 * model, np.zeros_like(model[..., :1]))

    async def update(self, state: State, mix: Mix, grad: Grad, step: float) -> State:
        gradient, steps = grad(state.model), state.steps + 1
        mean = self.beta1 * state.mean + (1 - self.beta1) * gradient
        square = self.beta2 * state.square + (1 - self.beta2) * gradient**2
        size = np.sqrt(square / (1 - self.beta2**steps)) + self.epsilon
        direction = mean / (1 - self.beta1**steps) / size
        model = await mix((1 - step * self.weight_decay) * state.model - step * direction)
        return State(model, mean, square, steps)
