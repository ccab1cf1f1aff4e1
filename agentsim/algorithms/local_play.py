"""Playing a round with no network: for blocks of trials, and for the analysis."""

from collections.abc import Callable, Mapping, Sequence

from agentsim.algorithms.interface import ONLY_MIX, Algorithm, Exchange, Grad, State, with_agent
from agentsim.algorithms.view import BlockView
from agentsim.support.copies import copy_of
from agentsim.support.errors import InputError
from agentsim.support.types import Array, Mixed


class BoundAlgorithm:
    """An algorithm with its `agent`, by default that of a block."""

    def __init__(self, algorithm: Algorithm, agent: BlockView | None = None) -> None:
        self.algorithm, self.agent = copy_of(algorithm), agent or BlockView()
        self.start = with_agent(self.algorithm.start, self.agent)
        self.update = with_agent(self.algorithm.update, self.agent)


class LocalMix:
    """A `mix` that never waits, made from a function of the kind of vector and the vector."""

    heard_from: Sequence[int] = ()
    """The senders of the last `each`."""

    def __init__(self, combine: Callable[[str, Array], Array]) -> None:
        self.combine = combine
        self.made: list[Exchange] = []
        """The exchanges so far in this round."""

    async def __call__(self, model: Array) -> Array:
        self.note("model", model)
        return self.combine("model", model)

    async def tracker(self, tracker: Array) -> Array:
        self.note("tracker", tracker)
        return self.combine("tracker", tracker)

    async def both(self, model: Array, tracker: Array) -> tuple[Array, Array]:
        self.note("both", model, tracker)
        return self.combine("model", model), self.combine("tracker", tracker)

    async def each(self, vectors: Mapping[int, Mixed]) -> dict[int, Mixed]:
        raise InputError("`mix.each` needs agents of their own, and not a block.")

    @property
    def ages(self) -> dict[int, int]:
        return dict.fromkeys(self.heard_from, 0)

    def note(self, kind: str, *vectors: Array) -> None:
        self.made.append(Exchange(kind, tuple([vector.shape[-1] for vector in vectors])))

    def play(
        self, algorithm: "Algorithm | BoundAlgorithm", state: State, grad: Grad, step: float
    ) -> State:
        """One round."""
        self.made = []
        update = algorithm.update(state, self, grad, step)
        try:
            update.send(None)
        except StopIteration as finished:
            return finished.value
        update.close()
        raise InputError(ONLY_MIX)
