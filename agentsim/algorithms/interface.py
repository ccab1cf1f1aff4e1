"""What an algorithm is given and what it must provide."""

import importlib
import inspect
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from agentsim.inputs import plugins
from agentsim.support.errors import InputError
from agentsim.support.types import Array

BUILT_IN = ("aug-dgm", "atc-diffusion", "diging", "next", "dgd")
MOST_EXCHANGES = 16

Grad = Callable[[Array], Array]
T = TypeVar("T")


class Mix(Protocol):
    """Each call is one exchange of messages, and gives weighted sums over the neighbours."""

    def __call__(self, model: Array) -> Awaitable[Array]:
        """Mix a vector on which the agents should come to agree."""

    def tracker(self, tracker: Array) -> Awaitable[Array]:
        """Mix a vector whose sum over the agents must be kept."""

    def both(self, model: Array, tracker: Array) -> Awaitable[tuple[Array, Array]]:
        """Mix one of each, in one message."""


class Algorithm(Protocol):
    def start(self, model: Array, grad: Grad, step: float) -> Any: ...

    async def update(self, state: Any, mix: Mix, grad: Grad, step: float) -> Any: ...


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


def tracks(state: Any) -> bool:
    return hasattr(state, "tracker") and hasattr(state, "gradient")


def make_algorithm(name: Any, options: dict[str, Any]) -> Algorithm:
    algorithm: Algorithm
    if isinstance(name, str) and name in BUILT_IN:
        algorithm = importlib.import_module(f"agentsim.algorithms.{name.replace('-', '_')}")
    else:
        algorithm = plugins.make(name, options)
    if not (hasattr(algorithm, "start") and hasattr(algorithm, "update")):
        raise InputError("an algorithm needs `start` and `update`.")
    if not inspect.iscoroutinefunction(algorithm.update):
        raise InputError("an algorithm's `update` must be defined with `async def`.")
    return algorithm


class Immediate:
    """A `mix` that never waits, made from a function of the kind of vector and the vector."""

    def __init__(self, combine: Callable[[str, Array], Array]) -> None:
        self.combine = combine
        self.kinds: list[str] = []
        """The exchanges made so far in this round."""

    async def __call__(self, model: Array) -> Array:
        self.kinds.append("model")
        return self.combine("model", model)

    async def tracker(self, tracker: Array) -> Array:
        self.kinds.append("tracker")
        return self.combine("tracker", tracker)

    async def both(self, model: Array, tracker: Array) -> tuple[Array, Array]:
        self.kinds.append("both")
        return self.combine("model", model), self.combine("tracker", tracker)

    def play(self, algorithm: Algorithm, state: T, grad: Grad, step: Any) -> T:
        """One round."""
        self.kinds.clear()
        update: Coroutine[Any, Any, T] = algorithm.update(state, self, grad, step)
        try:
            update.send(None)
        except StopIteration as finished:
            return finished.value  # type: ignore[no-any-return]
        update.close()
        raise InputError("an algorithm's `update` may await only `mix`.")


def is_linear_in_blocks(algorithm: Algorithm) -> bool:
    """Whether a block of agents and trials gets what each would get alone, in proportion to the
    gradients. The batch engine and the analysis rely on it; a user's algorithm need not comply."""

    def played(model: Array) -> Array:
        state = algorithm.start(model, np.negative, 0.1)
        for _ in range(3):
            state = Immediate(lambda kind, vector: vector / 2).play(
                algorithm, state, np.negative, 0.1
            )
        return np.array(state)

    block = np.random.default_rng(0).normal(size=(2, 4, 3)) * [[1e-3], [1], [1e3], [1e6]]
    try:
        alone = np.array([[played(vector) for vector in trials] for trials in block])
        together = np.moveaxis(played(block), 0, 2)
        return np.allclose(together, alone) and np.allclose(
            played(block[0, 2] / 1e6) * 1e6, alone[0, 2]
        )
    except Exception:  # the user's code, on shapes that it was not written for
        return False


def exchanges_of(algorithm: Algorithm, size: int) -> list[str]:
    """The kind of each exchange in a round, found by playing one alone."""

    def alone(kind: str, vector: Array) -> Array:
        if np.shape(vector) != (size,):
            raise InputError(f"`mix` takes vectors of the model's shape, not {np.shape(vector)}.")
        return vector

    mix = Immediate(alone)
    with plugins.user_errors("the algorithm"):
        first = algorithm.start(np.zeros(size), np.ones_like, 1.0)
        second = mix.play(algorithm, first, np.ones_like, 1.0)
    if "model" not in getattr(first, "_fields", ()) or type(second) is not type(first):
        raise InputError("`start` and `update` must return one named tuple with a field `model`.")
    for name in ("model", "tracker", "gradient") if tracks(first) else ("model",):
        for vector in (getattr(first, name), getattr(second, name)):
            if np.shape(vector) != (size,) or getattr(vector, "dtype", None) != np.float64:
                raise InputError(
                    f"`{name}` must be float64, in the model's shape. Is `mix` awaited?"
                )
    if not 1 <= len(mix.kinds) <= MOST_EXCHANGES:
        raise InputError(f"`update` must await `mix` between 1 and {MOST_EXCHANGES} times.")
    return mix.kinds
