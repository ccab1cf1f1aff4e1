"""The coordinate-wise trimmed mean, as in BRIDGE (Fang, Yang and Bajwa), but after the gradient
step and not before it. Biased where agents' data differ.

    p <- w - step * grad(w)
    w <- the mean of p and the neighbours' values that are kept

In each entry, the `trim` largest and smallest of the neighbours' values are dropped. So it
withstands `trim` liars among each agent's neighbours.
"""

from dataclasses import dataclass

import numpy as np

from agentsim.algorithms.interface import Agent, Array, Grad, InputError, Mix, Plain, Traits


@dataclass
class Method:
    trim: int = 1

    def __post_init__(self) -> None:
        if self.trim < 0:
            raise InputError("trim must not be negative.")

    @property
    def traits(self) -> Traits:
        return Traits(biased=True, resists_lies=True, fewest_neighbours=2 * self.trim + 1)

    def start(self, model: Array, grad: Grad, step: float) -> Plain:
        return Plain(model)

    async def update(self, state: Plain, mix: Mix, grad: Grad, step: float, agent: Agent) -> Plain:
        own = state.model - step * grad(state.model)
        heard = await mix.each(dict.fromkeys(agent.neighbours, own))
        if len(heard) <= 2 * self.trim:
            return Plain(own)
        kept = np.sort(list(heard.values()), axis=0)[self.trim : len(heard) - self.trim]
        return Plain((own + kept.sum(axis=0)) / (1 + len(kept)))
