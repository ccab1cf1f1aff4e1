"""The rounds of a linear algorithm, on only that part of the state which they read.

Aug-DGM keeps three vectors, but its next round reads two combinations of them. If that round
averages pairs of agents, it reads only each pair's sum. A covariance of this *reduced state* has
as little as a ninth of the entries.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from agentsim.analysis.doubling import Doubling, Unstable
from agentsim.analysis.linear import LinearRounds
from agentsim.support import streams
from agentsim.support.types import Array

_PIECE = 2**18
"""So many bytes of whole states are played at once, as they fit the processor's cache."""


class Reading(NamedTuple):
    """What a round reads: the same few combinations of fields and agents, in each entry."""

    combinations: Array
    """few x (fields K)"""
    examples: Array
    """(fields K) x few: for each combination, a state in which it is one and the others zero."""

    def reduced(self, rows: Array) -> Array:
        return _on_each_entry(self.combinations, rows)

    def whole(self, reduced: Array) -> Array:
        return _on_each_entry(self.examples, reduced)


class Answers(NamedTuple):
    """What a round makes of some rows."""

    state: Array
    """rows x the reduced state of the next round"""
    asked: list[Array]
    """For each gradient, the K x rows x M models at which it is taken."""
    models: Array
    """K x rows x M"""


class ReducedRounds:
    def __init__(self, rounds: LinearRounds) -> None:
        self.rounds = rounds
        self.readings = [_reading(rounds, phase) for phase in range(rounds.tau)]
        self.lengths = [len(each.combinations) * rounds.shape[2] for each in self.readings]
        kept = rounds.without_invariants(np.eye(len(self.readings[0].examples)))
        self._onward = [each.combinations for each in self.readings[1:]]
        self._onward.append(self.readings[0].combinations @ kept.T)
        """For each phase, from the whole state after it to the next reduced one."""

    def play(self, phase: int, rows: Array, noises: Array | None = None) -> Answers:
        """In the precision of the rows. `noises` are gradients x K x rows x M."""
        fields, agents, size = self.rounds.shape
        examples = self.readings[phase].examples.astype(rows.dtype)
        onward = self._onward[phase].astype(rows.dtype)
        after = np.empty((len(rows), len(onward), size), rows.dtype)
        asked, models = [], []
        at_once = max(16, _PIECE // (self.rounds.length * rows.itemsize))
        for start in range(0, len(rows), at_once):
            piece = slice(start, start + at_once)
            reduced = rows[piece].reshape(len(after[piece]), -1, size).swapaxes(0, 1)
            before = (examples @ reduced.reshape(len(reduced), -1)).reshape(
                fields, agents, -1, size
            )
            added = None if noises is None else partial(_given, noises[:, :, piece])
            state, its_asked = self.rounds.play_fields(phase, before, added)
            whole = np.concatenate(state).reshape(fields * agents, -1)
            after[piece] = (onward @ whole).reshape(len(onward), -1, size).swapaxes(0, 1)
            asked.append(its_asked)
            models.append(state.model)
        all_asked = [np.concatenate(each, axis=1) for each in zip(*asked, strict=True)]
        return Answers(after.reshape(len(rows), -1), all_asked, np.concatenate(models, axis=1))

    @cached_property
    def doubling(self) -> Doubling:
        """Of one period, on the reduced state of its first round. Raises `Unstable`."""
        rows = np.eye(self.lengths[0])
        for phase in range(self.rounds.tau):
            rows = self.play(phase, rows).state
        return Doubling(rows)

    @cached_property
    def rest(self) -> Array:
        """The whole state to which a run with full gradients comes back after each period."""
        rounds = self.rounds
        change = rounds.period(rounds.first, rounds.slopes)[-1].rows - rounds.first
        change = rounds.without_invariants(change)
        later = self._after_a_period(self.doubling.total(self.readings[0].reduced(change)))
        return np.asarray(rounds.first + change + later)

    def last_period(self, row: Array, holds: Callable[[Array], bool]) -> tuple[int, Array]:
        """As `Doubling.last`, for a whole state."""
        reduced = self.readings[0].reduced(row)
        if not holds(self._after_a_period(reduced)):
            return 0, row
        before, reduced = self.doubling.last(reduced, lambda at: holds(self._after_a_period(at)))
        return before + 1, self._after_a_period(reduced)

    def _after_a_period(self, reduced: Array) -> Array:
        """The whole state."""
        played = self.rounds.period(self.readings[0].whole(reduced))
        return self.rounds.without_invariants(played[-1].rows)


def _given(noises: Array, number: int, model: Array) -> Array:
    return np.asarray(noises[number])


def _on_each_entry(matrix: Array, rows: Array) -> Array:
    by_entry = rows.reshape(len(rows), matrix.shape[1], -1)
    return np.asarray(matrix @ by_entry).reshape(len(rows), -1)


def _reading(rounds: LinearRounds, phase: int) -> Reading:
    """Each field of each agent in turn is set to one random vector. Some of these suffice, and
    each of the others leaves the same trace in the round as a combination of those.

    Models are kept first. An orthogonal basis would mix them with trackers, which at a small step
    are so much smaller that rounding would drown them.
    """
    from scipy import linalg

    fields, agents, size = rounds.shape
    vector = streams.generator("reading").uniform(1, 2, (1, size))
    played = rounds.play(phase, np.kron(np.eye(fields * agents), vector))
    asked = (each.swapaxes(0, 1).reshape(fields * agents, -1) for each in played.asked)
    traces = np.hstack([played.rows, *asked])
    if not np.isfinite(traces).all():
        raise Unstable
    # The fields have units of their own, as causes and as effects.
    traces /= _largest(traces, 0)
    units = _largest(traces, 1)
    units.reshape(fields, agents)[np.arange(fields) != rounds.like._fields.index("model")] *= 8
    triangle, order = linalg.qr((traces / units).T, mode="r", pivoting=True)
    sizes = abs(np.diagonal(triangle))
    if not (few := int(np.sum(sizes > 1e-14 * sizes[0]))):
        return Reading(*[np.eye(fields * agents)] * 2)
    weights = linalg.solve_triangular(triangle[:few, :few], triangle[:few, np.argsort(order)])
    kept = order[:few]
    return Reading(weights * units.T / units[kept], np.eye(fields * agents)[:, kept])


def _largest(matrix: Array, axis: int) -> Array:
    """The largest magnitude along an axis, or 1 where all are zero."""
    largest = abs(matrix).max(axis=axis, keepdims=True)
    return np.where(largest > 0, largest, 1.0)
