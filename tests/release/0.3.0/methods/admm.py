"""Relaxed ADMM for lossy networks (Bastianello, Carli, Schenato and Todescato, 2021).

Agent k has d partners, and a vector z_l for each. With the penalty p and the relaxation r:

    x   <- prox(sum of z_l / (p d),  1 / (p d))
    send l the vector 2 p x - z_l
    z_l <- (1 - r) z_l + r m,   if a vector m came from l

A lost message changes nothing, so it is exact under loss. It has no step. Its proof needs r < 1.
"""

from dataclasses import dataclass
from typing import NamedTuple

from agentsim.algorithms.interface import Agent, Array, Grad, InputError, Mix, Traits


class State(NamedTuple):
    model: Array
    duals: dict[int, Array]


@dataclass
class Method:
    penalty: float = 1.0
    relaxation: float = 0.5

    traits = Traits(
        biased=False,
        symmetric=True,
        needs_every_message=False,
        needs_every_link=True,
        has_step=False,
    )

    def __post_init__(self) -> None:
        if not (self.penalty > 0 and 0 < self.relaxation <= 1):
            raise InputError("penalty must be positive, and relaxation above 0 and at most 1.")

    def start(self, model: Array, grad: Grad, step: float) -> State:
        return State(model, {})

    async def update(self, state: State, mix: Mix, grad: Grad, step: float, agent: Agent) -> State:
        duals = {k: state.duals.get(k, 0 * state.model) for k in agent.partners}
        pull = self.penalty * max(1, len(duals))
        centre = sum(duals.values(), 0 * state.model) / pull if duals else state.model
        model = agent.prox(centre, 1 / pull)
        heard = await mix.each({k: 2 * self.penalty * model - z for k, z in duals.items()})
        for k in duals.keys() & heard.keys():
            duals[k] = (1 - self.relaxation) * duals[k] + self.relaxation * heard[k]
        return State(model, duals)
