"""A linear algorithm on a quadratic cost, as maps between rows of numbers.

A row is a whole network's state, field by field and agent by agent. The maps come from playing
the algorithm's own code.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from agentsim.algorithms.interface import State
from agentsim.algorithms.local_play import BoundAlgorithm, LocalMix
from agentsim.analysis.stability import mixes
from agentsim.mixing.sequence import MixingSequence
from agentsim.support import streams
from agentsim.support.types import Array

Added = Callable[[int, Array], Array | float]
"""From a gradient's number in its round, and its models, to what is added to H times those."""


class Quadratic(NamedTuple):
    """Agent k's gradient is hessians[k] @ (model - optimum) + slopes[k]."""

    hessians: Array
    slopes: Array
    optimum: Array
    start: Array


class Played(NamedTuple):
    rows: Array
    asked: list[Array]
    """For each gradient of the round, the K x rows x M models at which it was taken."""


class LinearRounds:
    def __init__(
        self, algorithm: BoundAlgorithm, sequence: MixingSequence, cost: Quadratic, step: float
    ) -> None:
        self.algorithm = algorithm
        self.cost = cost
        self.step = step
        self.tau = sequence.tau
        self._mixes = cache(partial(mixes, sequence, dense=sequence.agents <= 64))
        self.at_zero = (cost.slopes - cost.hessians @ cost.optimum)[:, None]
        self.like = algorithm.start(
            cost.start[:, None].copy(), lambda model: model @ cost.hessians + self.at_zero, step
        )
        self.shape = (len(self.like), *cost.start.shape)
        self.first = np.array(self.like).reshape(1, -1)
        self.length = self.first.size

    def play(self, phase: int, rows: Array, added: Added | None = None) -> Played:
        fields = np.ascontiguousarray(rows.reshape(-1, *self.shape).transpose(1, 2, 0, 3))
        state, asked = self.play_fields(phase, fields, added)
        after = np.stack([field.swapaxes(0, 1) for field in state], axis=1)
        return Played(after.reshape(len(rows), -1), asked)

    def play_fields(
        self, phase: int, fields: Array, added: Added | None
    ) -> tuple[State, list[Array]]:
        """From fields x K x rows x M, and in their precision."""
        hessians, asked = self.cost.hessians.astype(fields.dtype, copy=False), list[Array]()

        def grad(model: Array) -> Array:
            gradient: Array = model @ hessians
            if added:
                gradient += added(len(asked), model)
            asked.append(model)
            return gradient

        mix = self._mixes(dtype=fields.dtype)[phase]
        return mix.play(self.algorithm, self.like._make(fields), grad, self.step), asked

    def slopes(self, number: int, model: Array) -> Array:
        """As `added`, it gives the true gradients."""
        return np.asarray(self.at_zero)

    def period(self, rows: Array, added: Added | None = None) -> list[Played]:
        played = []
        for phase in range(self.tau):
            played.append(self.play(phase, rows, added))
            rows = played[-1].rows
        return played

    def errors_from_the_start(self) -> Iterator[float]:
        """The mean square deviation after each round of a run with full gradients. Here the
        algorithm is told its true round, so a first round that differs is played as it is."""
        algorithm = BoundAlgorithm(self.algorithm.algorithm)

        def grad(model: Array) -> Array:
            return np.asarray(model @ self.cost.hessians + self.at_zero)

        algorithm.agent.round = 1
        state = algorithm.start(self.cost.start[:, None].copy(), grad, self.step)
        for round in itertools.count(1):
            algorithm.agent.round = round
            state = self._mixes()[(round - 1) % self.tau].play(algorithm, state, grad, self.step)
            away = state.model - self.cost.optimum
            yield float(np.vecdot(away, away).mean())

    def errors(self, rows: Array) -> Array:
        """rows x K x M"""
        models = rows.reshape(-1, *self.shape)[:, self.like._fields.index("model")]
        return np.asarray(models - self.cost.optimum)

    @cached_property
    def shifts(self) -> Array:
        """For each entry of the optimum, how the state at rest changes if that entry grows by one.
        It is the state of a method that rests at a model of ones, with no gradient."""
        count, agents, size = self.shape
        state = self.algorithm.start(np.ones((1, 1, size)), np.zeros_like, self.step)
        mix = LocalMix(lambda kind, vector: vector)
        for _ in range(3):
            state = mix.play(self.algorithm, state, np.zeros_like, self.step)
        fields = np.array(state).reshape(count, 1, size)
        return np.asarray(np.eye(size)[:, None, None] * fields * np.ones((agents, 1))).reshape(
            size, -1
        )

    def without_invariants(self, rows: Array) -> Array:
        """Exact methods keep a sum over the agents, such as that of tracker - step * gradient.
        No run changes it, but its eigenvalue 1 would let rounding add up."""
        fields = rows.reshape(len(rows), *self.shape[:2], -1)
        excess = np.einsum("fg,rgm->rfm", self._invariants, fields.mean(axis=2))
        return np.asarray(fields - excess[:, :, None]).reshape(rows.shape)

    @cached_property
    def _invariants(self) -> Array:
        """The projection on those combinations of the fields whose sum no round changes."""
        count = self.shape[0]
        random = streams.generator("invariants")

        def noise(number: int, model: Array) -> Array:
            """Or where all Hessians are I, gradient - model would seem to be kept too."""
            return np.asarray(random.normal(size=model.shape) @ self.cost.hessians)

        before = random.normal(size=(8 * count, self.length))
        before = self.play(0, before, noise).rows  # now each field has its own units
        after = self.play(0, before, noise).rows
        units = abs(after.reshape(-1, *self.shape)).max(axis=(0, 2, 3)).clip(1e-150)
        change = (after - before).reshape(-1, *self.shape).mean(axis=2).swapaxes(1, 2) / units
        _, sizes, directions = np.linalg.svd(change.reshape(-1, count), full_matrices=False)
        kept = directions[sizes < 1e-13 * np.sqrt(change.size)]
        return np.asarray(units[:, None] * (kept.T @ kept) / units)
