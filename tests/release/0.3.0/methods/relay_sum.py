"""RelaySGD (Vogels and others), on a spanning tree. Each model is relayed to all K agents.

    p <- x - step * grad(x)
    send l the sum of p and the last messages of all other neighbours, and a count likewise
    x <- (p + the messages + (K - the count) x_0) / K

Until all models have come through, the start x_0 stands in for the rest. A lost message leaves the
last one standing, so the method stays exact.
"""

from typing import NamedTuple

import numpy as np

from agentsim.algorithms.interface import Agent, Array, Grad, Mix, Traits

traits = Traits(
    biased=False, symmetric=True, needs_tree=True, needs_every_message=False, needs_every_link=True
)


class State(NamedTuple):
    model: Array
    first: Array
    messages: dict[int, Array]
    """The last from each neighbour: a sum of models, followed by their count."""


def start(model: Array, grad: Grad, step: float) -> State:
    return State(model, model, {})


async def update(state: State, mix: Mix, grad: Grad, step: float, agent: Agent) -> State:
    own = np.append(state.model - step * grad(state.model), 1.0)
    messages = {k: state.messages[k] for k in agent.partners if k in state.messages}
    relayed = {to: sum((messages[k] for k in messages if k != to), own) for to in agent.partners}
    messages |= await mix.each(relayed)
    total = sum((messages[k] for k in sorted(messages)), own)
    model = (total[:-1] + (agent.count - total[-1]) * state.first) / agent.count
    return State(model, state.first, messages)
