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
from agentsim.analysis.linear import Added, LinearRounds
from agentsim.analysis.noise import Noise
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
    """The state's covariance at the end."""
    errors: Array
    """2 x tau: the centroid and the consensus error on the way."""
    noises: Array
    """tau x gradients x K x M x M"""


class _Paths(NamedTuple):
    """The answers of one round to a unit in each entry of the state, and of each noise."""

    state_to_asked: list[Array]
    """For each gradient, K x state x M."""
    noise_to_asked: list[Array]
    """For each gradient, K x noise x M."""
    noise_to_state: Array
    """gradients x K x M x state"""


class Moments:
    def __init__(self, rounds: LinearRounds, noise: Noise, drift: float = 0.0) -> None:
        """`drift` is the standard deviation of the optimum's move, for each entry and round."""
        self.rounds, self.noise, self.drift = rounds, noise, drift

    def steady(self, tolerance: float = 1e-4) -> Steady:
        """Raises `Unstable`."""
        rounds = self.rounds
        means = rounds.period(rounds.rest, rounds.slopes)
        away = np.concatenate([rounds.errors(mean.rows) for mean in means])
        centres, optimum = away.mean(axis=1), rounds.cost.optimum
        errors = np.array([np.vecdot(centres, centres), away.var(axis=1).sum(axis=1)])
        size = optimum @ optimum + np.mean(rounds.cost.start**2) * len(optimum)
        if errors.max() < size * rounds.doubling.rounding**2:
            errors[:] = 0
        if not (self.noise.exists or self.drift):
            return Steady(errors[0], errors[1], errors.sum(axis=0))
        driving = np.zeros(self.noise_shape)
        if self.noise.exists:
            driving[:] = [
                [self.noise.at(at[:, 0] - optimum) for at in mean.asked] for mean in means
            ]
        added, within, _ = self._period(np.zeros((rounds.length,) * 2), driving, self.drift)
        scatter = within + _sum_of(self._terms(added), tolerance)
        centroid, consensus = errors + scatter
        return Steady(centroid, consensus, errors.sum(axis=0))

    def feedback(self, added: Array) -> Period:
        """What comes of a covariance that is added after each period. The `spread` is what the
        noise of that adds in turn."""
        before = self.rounds.doubling.covariance(added)
        after = self._period(before)
        return after._replace(spread=added + after.spread - before)

    def driven_by(self, noises: Array) -> Period:
        """One period, from no spread at all."""
        return self._period(np.zeros((self.rounds.length,) * 2), noises)

    @property
    def noise_shape(self) -> tuple[int, ...]:
        _, agents, size = self.rounds.shape
        return self.rounds.tau, len(self._paths[0].state_to_asked), agents, size, size

    def _terms(self, added: Array) -> Iterator[Array]:
        for _ in range(_MOST_TERMS if self.noise.grows else 1):
            period = self.feedback(added)
            added = period.spread
            yield period.errors

    def _period(self, spread: Array, driving: Array | None = None, drift: float = 0.0) -> Period:
        rounds, errors = self.rounds, []
        noises = np.zeros(self.noise_shape) if driving is None else driving.copy()
        for phase, paths in enumerate(self._paths):
            if drift:  # seen from the optimum, its move is one of the whole state
                spread = spread + drift**2 * rounds.shifts.T @ rounds.shifts
            half = rounds.play(phase, spread)
            if self.noise.grows:
                self._grow(noises[phase], paths, half.asked)
            pushed = noises[phase] @ paths.noise_to_state
            spread = rounds.play(phase, half.rows.T, _given(pushed.mT)).rows
            errors.append(self._errors(spread))
        spread = rounds.without_invariants(rounds.without_invariants(spread).T)
        return Period(spread, np.transpose(errors), noises)

    def _grow(self, noises: Array, paths: _Paths, asked: list[Array]) -> None:
        """Adds to those of one round. One gradient's noise moves the model of the next."""
        for number, with_state in enumerate(asked):
            spreads = paths.state_to_asked[number].mT @ with_state
            if number:
                moved = paths.noise_to_asked[number]
                weighted = noises @ moved.reshape(-1, *noises.shape)
                spreads += moved.mT @ weighted.reshape(moved.shape)
            noises[number] += self.noise.growth(spreads)

    def _errors(self, spread: Array) -> tuple[float, float]:
        shape, field = self.rounds.shape, self.rounds.like._fields.index("model")
        pairs = np.einsum("kmlm->kl", spread.reshape(shape * 2)[field, :, :, field])
        return pairs.mean(), pairs.diagonal().mean() - pairs.mean()

    @cached_property
    def _paths(self) -> list[_Paths]:
        rounds, found = self.rounds, []
        _, agents, size = rounds.shape
        for phase in range(rounds.tau):
            by_state = rounds.play(phase, np.eye(rounds.length))
            shape = len(by_state.asked), agents, size, -1
            units = np.eye(len(by_state.asked) * agents * size)
            nothing = np.zeros((len(units), rounds.length))
            by_noise = rounds.play(phase, nothing, _given(units.reshape(shape).mT))
            found.append(_Paths(by_state.asked, by_noise.asked, by_noise.rows.reshape(shape)))
        return found


def _given(noises: Array) -> Added:
    return lambda number, _: noises[number]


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
