"""CHOCO-SGD (Koloskova, Stich and Jaggi). Biased where agents' data differ.

h is the copy of x that the neighbours hold. Q is `network.compress`, and their gamma is
`mixing.damping`, which is in the weights W.

    x <- x - step * grad(x) + sum over the neighbours of W_l (h_l - h)
    send q = Q(x - h),   and everyone adds q to h

As published, nothing is acknowledged. One lost message leaves a copy wrong for good.
"""

from typing import NamedTuple

from agentsim.algorithms.interface import Agent, Array, Grad, Mix, Traits

traits = Traits(biased=True, symmetric=True, needs_every_message=True, exchanges=["bytes"])


class State(NamedTuple):
    model: Array
    copies: dict[int, Array]
    """h, of each neighbour and of the agent itself."""


def start(model: Array, grad: Grad, step: float) -> State:
    return State(model, {})


async def update(state: State, mix: Mix, grad: Grad, step: float, agent: Agent) -> State:
    copies = {k: state.copies.get(k, 0 * state.model) for k in agent.weights} | state.copies
    own = copies[agent.index]
    pull = sum(weight * (copies[k] - own) for k, weight in agent.weights.items())
    model = state.model - step * grad(state.model) + pull
    change = agent.encode(model - own)
    heard = await mix.each(dict.fromkeys(agent.partners, change))
    for k, data in (heard | {agent.index: change}).items():
        copies[k] = copies[k] + agent.decode(data)
    return State(model, copies)
