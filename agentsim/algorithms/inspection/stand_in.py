"""One agent that plays alone: on a simple cost, and with all that it sends coming back to it."""

import itertools
from collections.abc import Callable, Mapping

import numpy as np

from agentsim.algorithms.inspection.traits import MethodTraits
from agentsim.algorithms.interface import BYTES, VECTORS, Agent, Algorithm, State
from agentsim.algorithms.local_play import BoundAlgorithm, LocalMix
from agentsim.algorithms.view import AgentView, Coding
from agentsim.graphs.graph import Graph
from agentsim.problems.cost import LocalCost
from agentsim.problems.gradient import Gradient
from agentsim.problems.own_costs import CostOfAgent
from agentsim.problems.problem import Problem
from agentsim.support import limits
from agentsim.support.errors import InputError
from agentsim.support.types import Array, Mixed

MOST_CALLS = 100_000
"""Of `grad` and `agent` in one round. A loop that waits for the stand-in to settle may not end."""
_STEP = 0.1


class TooMuch(BaseException):
    """A round went on for too long. A method's own `except Exception` does not catch this."""


class TooManyExchanges(TooMuch):
    pass


class _Bowl:
    def loss(self, model: Array) -> float:
        return float(np.sum((model - 1) ** 2) / 2)

    def gradient(self, model: Array) -> Array:
        return model - 1


class _Watched(AgentView):
    """It notes the names that are asked of it."""

    on_use: Callable[[str], None] | None = None

    def __getattribute__(self, name: str) -> object:
        if name in _NAMES and (on_use := super().__getattribute__("on_use")):
            on_use(name)
        return super().__getattribute__(name)

    def prox(self, centre: Array, reach: float) -> Array:
        self.calls += 1
        return np.asarray((centre + reach) / (1 + reach))


_NAMES = {*Agent.__annotations__, *(name for name in vars(Agent) if not name.startswith("_"))}


class StandIn(LocalMix):
    def __init__(
        self, found: MethodTraits, algorithm: Algorithm, problem: Problem, graph: Graph, index: int
    ) -> None:
        """What it sees is added to `found`."""
        super().__init__(lambda kind, vector: vector.astype(float))
        self.found, self.size = found, problem.size
        self.receivers = tuple(graph.receivers[index])
        self.senders = sorted(graph.hears[[index]].indices.tolist())
        self.is_directed = graph.directed
        self.calls = self.calls_before_round = 0
        self.has_packed = "bytes" in (found.declared.exchanges or ())

        rows = len(problem.data.shards[index].targets)
        local = LocalCost(CostOfAgent(_Bowl()), np.zeros((rows, 0)), np.zeros(rows))
        self.gradient = Gradient.of(local, problem.batch, 0)
        regulariser = problem.regulariser
        self.agent = _Watched(
            index, problem.agents, local, regulariser, self.gradient, (0, 0), Coding(self.size)
        )
        self.agent.neighbours = self.agent.partners = self.receivers
        self.heard = tuple(sorted([index, *self.senders]))
        self.agent.on_use = self._used
        self.bound = BoundAlgorithm(algorithm, self.agent)

    @property
    def evaluations(self) -> int:
        """The gradients and local solves so far."""
        return self.gradient.calls + self.agent.calls

    def start(self) -> State:
        self._open(1)
        return self.bound.start(np.zeros(self.size), self._grad, _STEP)

    def round(self, round: int, state: State) -> State:
        """Afterwards `made` has the round's exchanges."""
        self._open(round)
        return self.play(self.bound, state, self._grad, _STEP)

    async def each(self, vectors: Mapping[int, Mixed]) -> dict[int, Mixed]:
        if not isinstance(vectors, Mapping) or not set(self.receivers).issuperset(vectors):
            raise InputError("`mix.each` takes a dict of vectors, with `agent.neighbours` as keys.")
        packed = [each for each in vectors.values() if isinstance(each, bytes)]
        if 0 < len(packed) < len(vectors):
            raise InputError("one call of `mix.each` takes either vectors or bytes, not both.")
        self.note("each", *([np.empty(len(each) // 8) for each in packed] or vectors.values()))
        self.made[-1] = BYTES if packed or (not vectors and self.has_packed) else VECTORS
        self.has_packed |= bool(packed)
        came = dict(vectors)
        if self.is_directed:
            came = dict(zip(self.senders, itertools.cycle(vectors.values())))
        self.heard_from = [k for k in sorted(came) if len(came[k])]
        return {k: came[k] if packed else came[k].astype(float) for k in self.heard_from}

    def note(self, kind: str, *vectors: Array) -> None:
        for vector in vectors:
            if not isinstance(vector, np.ndarray) or vector.ndim != 1:
                what = f"a {type(vector).__name__} of shape {np.shape(vector)}"
                raise InputError(
                    f"`mix` takes NumPy arrays with one axis, not {what}. Send one number y as "
                    "np.array([y])."
                )
            self.found.narrow |= vector.dtype != np.float64
            self.found.longest = max(self.found.longest, len(vector))
        if len(self.made) == limits.EXCHANGES:
            raise TooManyExchanges
        self.calls += 1
        super().note(kind, *vectors)

    def _grad(self, model: Array) -> Array:
        self._used("grad")
        return self.gradient.grad(model)

    def _used(self, name: str) -> None:
        self.found.uses.add(name)
        self.calls += 1
        if self.calls > self.calls_before_round + MOST_CALLS:
            raise TooMuch

    def _open(self, round: int) -> None:
        self.calls_before_round = self.calls
        self.gradient.open(round)
        self.agent.open(round, self.heard, np.full(len(self.heard), 1 / len(self.heard)))
