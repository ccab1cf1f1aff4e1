"""Mudag (Ye and others): Nesterov's method, with several accelerated exchanges for each gradient.

    p  <- y - step * grad(y)
    x' <- F(p + x - p_old)
    y  <- x' + momentum (x' - x)

F takes `exchanges` steps of v' = (1 + b) V v - b v_old, with the lazy weights V = (I + W) / 2.
Here b = (1 - r) / (1 + r), and r^2 = 1 - lambda_2^2.
"""

from dataclasses import dataclass
from typing import NamedTuple

from agentsim.algorithms.interface import Array, Grad, InputError, Mix, Traits


class State(NamedTuple):
    model: Array
    ahead: Array
    """y"""
    adapted: Array
    """p"""


@dataclass
class Method:
    momentum: float = 0.5
    exchanges: int = 6
    lambda_2: float = 0.0
    """The second eigenvalue of V. If it is zero, agentsim fills in that of the run's weights."""

    traits = Traits(biased=False, symmetric=True, needs_every_message=True)

    def __post_init__(self) -> None:
        if not (0 <= self.momentum < 1 and 0 <= self.lambda_2 < 1 and self.exchanges >= 1):
            raise InputError(
                "momentum and lambda_2 must be from 0 and below 1, and exchanges from 1."
            )

    def start(self, model: Array, grad: Grad, step: float) -> State:
        return State(model, model, model)

    async def update(self, state: State, mix: Mix, grad: Grad, step: float) -> State:
        root = (1 - self.lambda_2**2) ** 0.5
        boost = (1 - root) / (1 + root)
        adapted = state.ahead - step * grad(state.ahead)
        before = model = adapted + state.model - state.adapted
        for _ in range(self.exchanges):
            lazy = (model + await mix(model)) / 2
            before, model = model, (1 + boost) * lazy - boost * before
        return State(model, model + self.momentum * (model - state.model), adapted)
