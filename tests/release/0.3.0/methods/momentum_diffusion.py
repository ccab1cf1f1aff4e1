"""Diffusion with heavy-ball momentum b, kept by each agent. Biased where data differ.
It is the baseline DSGDm in the code of Takezawa, Bao, Niwa, Sato and Yamada (2023).

v <- b v + grad(w)
w <- A (w - step * v)
"""

from dataclasses import dataclass
from typing import NamedTuple

from agentsim.algorithms.interface import Array, Grad, InputError, Mix, Traits


class State(NamedTuple):
    model: Array
    velocity: Array


@dataclass
class Method:
    momentum: float = 0.9

    traits = Traits(biased=True)

    def __post_init__(self) -> None:
        if not 0 <= self.momentum < 1:
            raise InputError("momentum must be from 0, and below 1.")

    def start(self, model: Array, grad: Grad, step: float) -> State:
        return State(model, 0 * model)

    async def update(self, state: State, mix: Mix, grad: Grad, step: float) -> State:
        velocity = self.momentum * state.velocity + grad(state.model)
        return State(await mix(state.model - step * velocity), velocity)
