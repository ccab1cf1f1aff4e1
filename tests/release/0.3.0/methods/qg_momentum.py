"""Quasi-global momentum (Lin and others). Biased where agents' data differ.

The momentum m follows the model's whole move, mixing included, and not the agent's own gradient.
With the factor b and T local steps:

    p <- x,   then T times  p <- p - step * (b m + grad(p))
    m <- b m + (1 - b) (x - W p) / (step T)
    x <- W p
"""

from dataclasses import dataclass
from typing import NamedTuple

from agentsim.algorithms.interface import Array, Grad, InputError, Mix, Traits


class State(NamedTuple):
    model: Array
    momentum: Array


@dataclass
class Method:
    momentum: float = 0.9
    local_steps: int = 1

    traits = Traits(biased=True)

    def __post_init__(self) -> None:
        if not 0 <= self.momentum < 1 or self.local_steps < 1:
            raise InputError("momentum must be from 0 and below 1, and local_steps at least 1.")

    def start(self, model: Array, grad: Grad, step: float) -> State:
        return State(model, 0 * model)

    async def update(self, state: State, mix: Mix, grad: Grad, step: float) -> State:
        local, kept = state.model, self.momentum * state.momentum
        for _ in range(self.local_steps):
            local = local - step * (kept + grad(local))
        model = await mix(local)
        move = (state.model - model) / (step * self.local_steps)
        return State(model, kept + (1 - self.momentum) * move)
