"""Adapt-then-combine diffusion (Cattivelli and Sayed, 2010). Biased where agents' data differ.

    w <- A (w - step * grad(w))

With `local_steps`, the agent takes so many gradient steps before it mixes. With a constraint, each
step ends in a projection.
"""

from dataclasses import dataclass

from agentsim.algorithms.interface import (
    UNCONSTRAINED,
    Agent,
    Array,
    Grad,
    InputError,
    Mix,
    Plain,
    Traits,
    start_plain,
)

traits = Traits(biased=True)
start = start_plain


async def update(
    state: Plain, mix: Mix, grad: Grad, step: float, agent: Agent = UNCONSTRAINED
) -> Plain:
    return Plain(await mix(agent.project(state.model - step * grad(state.model))))


@dataclass
class Method:
    local_steps: int = 1

    traits = traits

    def __post_init__(self) -> None:
        if self.local_steps < 1:
            raise InputError("local_steps must be at least 1.")

    def start(self, model: Array, grad: Grad, step: float) -> Plain:
        return Plain(model)

    async def update(
        self, state: Plain, mix: Mix, grad: Grad, step: float, agent: Agent = UNCONSTRAINED
    ) -> Plain:
        model = state.model
        for _ in range(self.local_steps - 1):
            model = agent.project(model - step * grad(model))
        return await update(Plain(model), mix, grad, step, agent)
