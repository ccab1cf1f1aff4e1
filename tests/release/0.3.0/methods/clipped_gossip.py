"""Clipped gossip (He, Karimireddy and Jaggi, 2022), without their momentum. The default radius
is not theirs. Biased where agents' data differ.

    p <- w - step * grad(w)
    w <- p + sum over the neighbours of a_l * clip(p_l - p)

`clip` shortens a vector to at most `radius`, which bounds what one neighbour can do.
"""

from dataclasses import dataclass

import numpy as np

from agentsim.algorithms.interface import Agent, Array, Grad, InputError, Mix, Plain, Traits


@dataclass
class Method:
    radius: float = 0.0
    """Zero stands for four times the length of the agent's own gradient step."""

    traits = Traits(biased=True, resists_lies=True)

    def __post_init__(self) -> None:
        if not self.radius >= 0:
            raise InputError("radius must be positive.")

    def start(self, model: Array, grad: Grad, step: float) -> Plain:
        return Plain(model)

    async def update(self, state: Plain, mix: Mix, grad: Grad, step: float, agent: Agent) -> Plain:
        model = own = state.model - step * grad(state.model)
        heard, weights = await mix.each(dict.fromkeys(agent.neighbours, own)), agent.weights
        radius = self.radius or 4 * float(np.linalg.norm(own - state.model))
        for k, theirs in heard.items():
            length = float(np.linalg.norm(theirs - own))
            share = radius / length if length > radius else 1.0
            model = model + weights[k] * share * (theirs - own)
        return Plain(model)
