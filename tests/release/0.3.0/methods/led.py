"""Local exact diffusion (Alghunaim, 2024), with T local steps and the dual step b.

p <- x,   then T times  p <- p - step * grad(p) - b y
x <- W p
y <- y + p - x
"""

from dataclasses import dataclass
from typing import NamedTuple

from agentsim.algorithms.interface import Array, Grad, InputError, Mix, Traits


class State(NamedTuple):
    model: Array
    dual: Array


@dataclass
class Method:
    local_steps: int = 4
    dual_step: float = 0.0
    """Zero stands for 1 / T."""

    traits = Traits(biased=False, symmetric=True, needs_every_message=True)

    def __post_init__(self) -> None:
        if self.local_steps < 1 or self.dual_step < 0:
            raise InputError("local_steps must be at least 1, and dual_step positive.")

    def steadier(self) -> dict[str, float]:
        """Options to try where it is unstable. At small steps, that is when W has an eigenvalue
        e for which b T (1 - e) exceeds 2 (1 + e)."""
        return {"dual_step": (self.dual_step or 1 / self.local_steps) / 2}

    def start(self, model: Array, grad: Grad, step: float) -> State:
        return State(model, 0 * model)

    async def update(self, state: State, mix: Mix, grad: Grad, step: float) -> State:
        local, pull = state.model, (self.dual_step or 1 / self.local_steps) * state.dual
        for _ in range(self.local_steps):
            local = local - step * grad(local) - pull
        model = await mix(local)
        return State(model, state.dual + local - model)
