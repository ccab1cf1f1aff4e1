"""The `agent` that an algorithm is given. `interface.Agent` says what each name means."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agentsim.problems.cost import LocalCost
from agentsim.problems.gradient import Gradient
from agentsim.problems.proximal import Proximal
from agentsim.problems.regulariser import NONE, Regulariser
from agentsim.support import streams
from agentsim.support.errors import RunError
from agentsim.support.types import Array


class Coding(NamedTuple):
    """How a method's own messages are compressed."""

    size: int
    """A model's."""
    encode: Callable[[Array, int], bytes] = lambda vector, seed: vector.astype("<f8").tobytes()
    decode: Callable[[bytes, int], Array] = lambda data, size: np.frombuffer(data, "<f8").copy()


class BlockView:
    """All that holds for a whole block of agents."""

    def __init__(self, regulariser: Regulariser = NONE) -> None:
        self._regulariser = regulariser
        self.l1 = regulariser.keys.get("l1", 0.0)
        self.round = 10**6
        """Far from the start, until someone sets it."""

    def shrink(self, centre: Array, reach: float) -> Array:
        return self._regulariser.prox(centre, reach)

    def project(self, model: Array) -> Array:
        return self._regulariser.project(model)


class AgentView(BlockView):
    def __init__(
        self,
        index: int,
        count: int,
        local: LocalCost,
        regulariser: Regulariser,
        gradient: Gradient,
        seeds: tuple[int, int],
        coding: Coding,
    ) -> None:
        """`seeds` are the scenario's seed and trial."""
        super().__init__(regulariser)
        self.index, self.count, self.rows = index, count, len(local.targets)
        self.neighbours: tuple[int, ...] = ()
        self.partners: tuple[int, ...] = ()
        self._local, self._gradient, self._seeds = local, gradient, seeds
        self._coding = coding
        self._proximal = Proximal(local, regulariser)
        self.single_rows = self.solves = 0
        """Work done since these were last set to zero."""
        self.calls = 0

    def open(
        self, round: int, heard: tuple[int, ...], weights: Array, *, starting: bool = False
    ) -> None:
        self.round, self._heard, self._weights = round, heard, weights
        first_draw = -(10**9) if starting else 0  # `start` has draws of its own
        self._draws = {False: first_draw, True: first_draw}
        self._encoded = first_draw
        self._local.cost.round = round

    @property
    def weights(self) -> dict[int, float]:
        return dict(zip(self._heard, self._weights.tolist(), strict=True))

    def random(self, shape: int | tuple[int, ...] = (), *, shared: bool = False) -> Array:
        self._draws[shared] += 1
        owner, size = "all" if shared else self.index, math.prod(np.atleast_1d(shape).tolist())
        stream = streams.key(*self._seeds, "algorithm", owner, self.round, self._draws[shared])
        places = np.arange(size, dtype=np.uint64)
        numbers: Array = streams.uniform(stream, places).reshape(shape)[()]
        return numbers

    def encode(self, vector: Array) -> bytes:
        if np.shape(vector) != (self._coding.size,):
            raise RunError("`agent.encode` takes a vector of the model's length.")
        self._encoded += 1
        seed = streams.key(*self._seeds, "encode", self.index, self.round, self._encoded)
        return self._coding.encode(vector, seed >> 11)

    def decode(self, data: bytes) -> Array:
        return self._coding.decode(data, self._coding.size)

    def loss(self, model: Array) -> float:
        return self._local.value(model) + self._regulariser.value(model)

    def prox(self, centre: Array, reach: float) -> Array:
        self.solves += 1
        self.calls += 1
        return self._proximal(centre, reach)

    def sample(self) -> Array:
        return self._gradient.draw()

    def row_gradients(self, model: Array, rows: Array) -> Array:
        self.single_rows += len(rows)
        self.calls += 1
        return self._gradient.of_each_row(model, rows)
