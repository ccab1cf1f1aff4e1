"""The error at which a linear algorithm settles.

A round takes the state x to F x + B s, with s the gradients' noise, and so its covariance P to
F P F' + B S B'. S is the noise at the mean state, plus a part that grows with P. The first part
alone gives one periodic P, by doubling. That P's own noise gives another, and so on. The sum of
this series is the steady state, and it is finite while the ratio of its terms is below one.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agentsim.analysis.curvature import mean_hessian
from agentsim.analysis.doubling import Unstable
from agentsim.analysis.linear import LinearRounds
from agentsim.analysis.noise import Noise
from agentsim.analysis.reduced import Answers, ReducedRounds
from agentsim.problems.evaluator import Evaluator
from agentsim.support.types import Array

_MOST_TERMS = 40


class Steady(NamedTuple):
    centroid: Array
    """The expected error after each round of the period."""
    consensus: Array
    bias: Array
    """The part of their sum that full gradients would leave too."""

    @property
    def msd(self) -> float:
        return float(np.mean(self.centroid + self.consensus))

    @property
    def variance(self) -> float:
        return self.msd - float(self.bias.mean())


class Period(NamedTuple):
    spread: Array
    """The reduced state's covariance at the end."""
    errors: Array
    """2 x tau: the centroid and the consensus error on the way."""
    noises: Array
    """tau x gradients x K x M x M"""


class _Paths(NamedTuple):
    """The answers of one round to a unit in each entry of the reduced state, and of each noise."""

    of_state: Answers
    of_noise: Answers
    """Its rows go by gradient, agent and entry."""


class Moments:
    def __init__(
        self, rounds: LinearRounds, noise: Noise, drift: float = 0.0, precision: type = float
    ) -> None:
        """`drift` is the standard deviation of the optimum's move, for each entry and round.
        `precision` is the type of the covariances."""
        self.rounds, self.noise, self.drift, self.precision = rounds, noise, drift, precision

    @cached_property
    def reduced(self) -> ReducedRounds:
        """Raises `Unstable`."""
        return ReducedRounds(self.rounds)

    def steady(self, tolerance: float = 1e-4) -> Steady:
        """Raises `Unstable`."""
        rounds = self.rounds
        means = rounds.period(self.reduced.rest, rounds.slopes)
        away = np.concatenate([rounds.errors(mean.rows) for mean in means])
        centres, optimum = away.mean(axis=1), rounds.cost.optimum
        errors = np.array([np.vecdot(centres, centres), away.var(axis=1).sum(axis=1)])
        size = optimum @ optimum + np.mean(rounds.cost.start**2) * len(optimum)
        if errors.max() < size * self.reduced.doubling.rounding**2:
            errors[:] = 0
        if not (self.noise.exists or self.drift):
            return Steady(errors[0], errors[1], errors.sum(axis=0))
        driving = np.zeros(self.noise_shape)
        if self.noise.exists:
            driving[:] = [
                [self.noise.at(at[:, 0] - optimum) for at in mean.asked] for mean in means
            ]
        added, within, _ = self.driven_by(driving, self.drift)
        scatter = within + _sum_of(self._terms(added), tolerance)
        centroid, consensus = errors + scatter
        return Steady(centroid, consensus, errors.sum(axis=0))

    def feedback(self, added: Array) -> Period:
        """What comes of a covariance that is added after each period. The `spread` is what the
        noise of that adds in turn."""
        before = self.reduced.doubling.covariance(added)
        after = self._period(before)
        spread = added + after.spread - before
        # An odd period turns the sign of the unsymmetric part. It would not cancel, but grow.
        return after._replace(spread=(spread + spread.T) / 2)

    def driven_by(self, noises: Array, drift: float = 0.0) -> Period:
        """One period, from no spread at all."""
        return self._period(np.zeros((self.reduced.lengths[0],) * 2, self.precision), noises, drift)

    @property
    def noise_shape(self) -> tuple[int, ...]:
        _, agents, size = self.rounds.shape
        return self.rounds.tau, len(self._paths[0].of_state.asked), agents, size, size

    def _terms(self, added: Array) -> Iterator[Array]:
        for _ in range(_MOST_TERMS if self.noise.grows else 1):
            period = self.feedback(added)
            added = period.spread
            yield period.errors

    def _period(self, spread: Array, driving: Array | None = None, drift: float = 0.0) -> Period:
        reduced, errors = self.reduced, []
        noises: Array = np.zeros(self.noise_shape, self.precision)
        noises += 0 if driving is None else driving
        for phase, (noise, paths) in enumerate(zip(noises, self._paths, strict=True)):
            if drift:  # seen from the optimum, its move is one of the whole state
                shifts = drift * reduced.readings[phase].reduced(self.rounds.shifts)
                spread = spread + shifts.T @ shifts
            half = reduced.play(phase, spread)
            if self.noise.grows:
                self._grow(noise, paths, half.asked)
            errors.append(_errors(noise, paths, half.models))
            pushed = noise @ paths.of_noise.state.reshape(*noise.shape[:-1], -1)
            spread = reduced.play(phase, half.state.T, pushed.mT).state
        return Period(spread, np.transpose(errors), noises)

    def _grow(self, noises: Array, paths: _Paths, asked: list[Array]) -> None:
        """Adds to those of one round. One gradient's noise moves the model of the next."""
        for number, with_state in enumerate(asked):
            spreads = paths.of_state.asked[number].mT @ with_state
            if number:
                moved = paths.of_noise.asked[number]
                spreads += moved.mT @ _weighted(noises, moved)
            noises[number] += self.noise.growth(spreads)

    @cached_property
    def _paths(self) -> list[_Paths]:
        reduced, found = self.reduced, []
        _, agents, size = self.rounds.shape
        for phase, length in enumerate(reduced.lengths):
            of_state = reduced.play(phase, np.eye(length, dtype=self.precision))
            count = len(of_state.asked) * agents * size
            units: Array = np.eye(count, dtype=self.precision).reshape(-1, agents, size, count)
            nothing: Array = np.zeros((count, length), self.precision)
            of_noise = reduced.play(phase, nothing, units.mT)
            found.append(_Paths(of_state, of_noise))
        return found


def _errors(noises: Array, paths: _Paths, with_state: Array) -> tuple[float, float]:
    """The centroid and the consensus error after a round. `with_state` is the covariance of its
    models with the state before it."""

    def products(one: Array, other: Array) -> Array:
        return np.asarray(one.reshape(len(one), -1) @ other.reshape(len(one), -1).T, float)

    moved = paths.of_noise.models
    pairs = products(paths.of_state.models, with_state)
    if moved.any():
        pairs += products(moved, _weighted(noises, moved))
    return pairs.mean(), pairs.diagonal().mean() - pairs.mean()


def _weighted(noises: Array, moved: Array) -> Array:
    """K x noise x M answers to the noise, times the noise's covariance."""
    return np.asarray(noises @ moved.reshape(-1, *noises.shape)).reshape(moved.shape)


def _sum_of(terms: Iterator[Array], tolerance: float) -> Array:
    """Once the ratio of the terms has settled, the rest is a geometric series."""
    last = total = next(terms)
    guess, ratios = total, []
    for term in terms:
        total = total + term
        if abs(term.sum()) <= 1e-8 * total.sum():
            return np.asarray(total)
        ratios.append(term.sum() / last.sum())
        if len(ratios) > 2 and min(ratios[-2:]) >= 1:
            raise Unstable
        before, guess = guess, total + term * ratios[-1] / abs(1 - ratios[-1])
        if ratios[-1] < 1 and abs(guess.sum() - before.sum()) <= tolerance * total.sum():
            break
        last = term
    if ratios and ratios[-1] >= 1:
        raise Unstable
    return np.asarray(guess)


def small_step_error(evaluator: Evaluator, step: float) -> float:
    """That of stochastic gradient descent on the agents' mean gradient: step tr(H^-1 S) / 2."""
    problem = evaluator.problem
    agents = len(problem.locals)
    inverse = np.linalg.pinv(mean_hessian(evaluator), 1e-11, hermitian=True)
    each = map(Noise(evaluator).row_gradients, range(agents))
    return step * sum(float(np.vdot(rows @ inverse, rows)) for rows in each) / agents**2 / 2
