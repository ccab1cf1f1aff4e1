"""What an algorithm is given and what it must provide."""

import importlib
from collections.abc import Awaitable, Callable
from typing import NamedTuple, Protocol, TypeAlias

from agentsim.support.types import Array, Own

BUILT_IN = ("aug-dgm", "atc-diffusion", "diging", "next", "dgd")

Grad = Callable[[Array], Array]
State: TypeAlias = Own
"""The named tuple that an algorithm chooses, with a field `model`."""


class Mix(Protocol):
    """Each call is one exchange of messages, and gives weighted sums over the neighbours."""

    def __call__(self, model: Array) -> Awaitable[Array]:
        """Mix a vector on which the agents should come to agree."""

    def tracker(self, tracker: Array) -> Awaitable[Array]:
        """Mix a vector whose sum over the agents must be kept."""

    def both(self, model: Array, tracker: Array) -> Awaitable[tuple[Array, Array]]:
        """Mix one of each, in one message."""


class Algorithm(Protocol):
    def start(self, model: Array, grad: Grad, step: float) -> State: ...

    async def update(self, state: State, mix: Mix, grad: Grad, step: float) -> State: ...


class Plain(NamedTuple):
    """The state of a method without a tracker."""

    model: Array


class Tracking(NamedTuple):
    """The state of a tracking method, which keeps sum(tracker) = step * sum(gradient)."""

    model: Array
    tracker: Array
    gradient: Array


def start_plain(model: Array, grad: Grad, step: float) -> Plain:
    return Plain(model)


def start_tracking(model: Array, grad: Grad, step: float) -> Tracking:
    gradient = grad(model)
    return Tracking(model, step * gradient, gradient)


def tracks(state: State) -> bool:
    return hasattr(state, "tracker") and hasattr(state, "gradient")


def built_in(name: str) -> Algorithm:
    algorithm: Algorithm = importlib.import_module(f"agentsim.algorithms.{name.replace('-', '_')}")
    return algorithm
