"""Playing a round with no network: for blocks of trials, and for the analysis."""

from collections.abc import Callable

from agentsim.algorithms.interface import Algorithm, Grad, State
from agentsim.support.errors import InputError
from agentsim.support.types import Array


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

    def play(self, algorithm: Algorithm, state: State, grad: Grad, step: float) -> State:
        """One round."""
        self.kinds.clear()
        update = algorithm.update(state, self, grad, step)
        try:
            update.send(None)
        except StopIteration as finished:
            return finished.value
        update.close()
        raise InputError("an algorithm's `update` may await only `mix`.")
