"""Where a scenario's error will settle, and how soon it can reach a target. On perfect links."""

import math
from functools import cached_property
from typing import TypedDict

import numpy as np

from agentsim.algorithms.local_play import LocalMix
from agentsim.analysis import curvature
from agentsim.analysis.doubling import TooSlow, Unstable
from agentsim.analysis.linear import LinearRounds, Quadratic
from agentsim.analysis.mean_square import mean_square_limit
from agentsim.analysis.noise import Noise, noise_of
from agentsim.analysis.soonest import soonest
from agentsim.analysis.stability import filling
from agentsim.analysis.steady import Moments, Steady, small_step_error
from agentsim.analysis.step import safe_step, steepest_dynamics
from agentsim.coordinator.metrics import decibels
from agentsim.scenario.setup import Setup
from agentsim.support.errors import InputError, listing
from agentsim.support.progress import Progress, no_progress
from agentsim.support.types import Array

_LONGEST_STATE = 2000
_MOST_WORK, _MOST_WORK_FOR_A_LIMIT = 6e7, 2e7
"""In entries of covariance that a period handles. Each takes about a third of a microsecond."""
_SQUARINGS_AS_ROUNDS = 5
_USUAL_TRIES = 12
_TOO_SLOW = "it takes over 1e12 rounds to settle. Standardize the data, or add problem.l2"


class SteadyState(TypedDict):
    exact: bool
    note: str
    """Why it is not exact, or why a value is missing."""
    msd_db: float | None
    centroid_db: float | None
    consensus_db: float | None
    swing_db: float | None
    largest_stable_step: float | None
    """In the mean square."""


class Target(TypedDict):
    target_db: float
    exact: bool
    note: str
    step: float | None
    rounds: int | None
    msd_db: float | None
    """The steady state at that step."""


def check_target(target_db: float) -> None:
    if not -200 <= target_db <= 200:
        raise InputError(f"a target of {target_db:g} dB is out of range. Give one like -30.")


class Forecast:
    def __init__(
        self, setup: Setup, progress: Progress = no_progress, precision: type = float
    ) -> None:
        """`precision` is the type of the covariances."""
        self.precision = precision
        self.setup, self.problem, self.progress = setup, setup.problem, progress
        self.evaluator = setup.evaluator
        self.is_quadratic = self.problem.cost.is_quadratic
        self.tried = 0

    def steady(self) -> Steady:
        """At the scenario's step. There must be no `obstacle`. Raises `Unstable`."""
        with np.errstate(all="ignore"):
            return self._moments(self.setup.step).steady()

    def steady_state(self, stable_below: float | None = None) -> SteadyState:
        """With the limit on the step, if that for full gradients is given."""
        found = SteadyState(
            exact=False,
            note=self.obstacle or self._caveat,
            msd_db=None,
            centroid_db=None,
            consensus_db=None,
            swing_db=None,
            largest_stable_step=None,
        )
        if self.obstacle:
            if not self._misfit and self._is_large and (estimate := self._small_step_error()):
                found["msd_db"] = found["centroid_db"] = float(decibels(estimate))
                found["note"] = (
                    f"a low estimate, for small steps and agents that agree: {self.obstacle}"
                )
            return found
        found["exact"] = not self._caveat
        if stable_below is not None and self.is_quadratic:
            found["largest_stable_step"] = self._limit(stable_below)
        try:
            steady = self.steady()
        except Unstable as why:
            found["note"] = (
                _TOO_SLOW if isinstance(why, TooSlow) else "at this step the error grows"
            )
            return found
        if (level := _level(steady.msd)) is None:
            found["note"] = "with no noise and no bias, the error falls until rounding stops it"
            return found
        found["msd_db"] = level
        found["centroid_db"] = _level(steady.centroid.mean(), 1e-12 * steady.msd)
        found["consensus_db"] = _level(steady.consensus.mean(), 1e-12 * steady.msd)
        found["swing_db"] = float(np.ptp(decibels(steady.centroid + steady.consensus)))
        return found

    def target(self, target_db: float) -> Target:
        found = Target(
            target_db=target_db,
            exact=not (self.obstacle or self._caveat),
            note=self.obstacle or self._caveat,
            step=None,
            rounds=None,
            msd_db=None,
        )
        if self.obstacle:
            return found
        if self.evaluator.moves:
            found["exact"], found["note"] = False, "the optimum moves. Sweep the step instead"
            return found
        if target_db >= self.start_db:
            found["rounds"], found["step"], found["exact"] = 0, self.setup.step, False
            found["note"] = f"the start is at {self.start_db:.1f} dB already. Is a minus missing?"
            return found
        method, sequence, problem = self.setup.method, self.setup.typical, self.problem
        first, most = safe_step(method, sequence, self.evaluator), math.inf
        if not self.is_quadratic:  # far from the optimum the cost is steeper than its stand-in
            most = min(
                each.survey()[1] for each in steepest_dynamics(method, sequence, self.evaluator)
            )
            most = (
                min(most, problem.batch / curvature.row_curvature(self.evaluator))
                if problem.batch
                else most
            )
        with np.errstate(all="ignore"):
            best = soonest(self._moments, 10 ** (target_db / 10), first, most) if first else None
        if best is None or best.rounds == math.inf:
            found["note"] = "no step was found that reaches it within 1e12 rounds"
        else:
            found["step"], found["rounds"] = best.step, int(best.rounds)
            found["msd_db"] = _level(best.floor)
            if found["exact"] and not best.is_played:
                found["exact"] = False
                found["note"] = (
                    "an estimate, for the mean over the sampled rows"
                    if problem.batch
                    else "an estimate: the rounds are too many to play"
                )
        return found

    @property
    def start_db(self) -> float:
        away = self.problem.start - self.evaluator.optimum
        return float(decibels(np.vecdot(away, away).mean()))

    @cached_property
    def obstacle(self) -> str:
        """Why the covariance cannot be computed, if it cannot."""
        if self._misfit:
            return self._misfit
        if self._is_large:
            tau = self.setup.typical.tau
            return f"the problem is too large ({self._length:,} numbers of state, tau {tau})"
        flat = self._flat
        away = self.problem.start.mean(axis=0) - self._cost.optimum
        if np.linalg.norm(flat @ away) > 1e-8 * np.linalg.norm(flat) * np.linalg.norm(away):
            return "the cost is flat, or nearly, on the way from the start to the optimum"
        return ""

    @cached_property
    def _misfit(self) -> str:
        setup, problem = self.setup, self.problem
        if not self.evaluator.known:
            return "the optimum is unknown"
        if getattr(setup.algorithm, "advance", "round") != "round":
            return "the algorithm sets `advance`"
        if not setup.method.linear:
            return "the algorithm is not the same linear map in every round"
        if not self._gradients:
            return "the algorithm takes no gradient"
        if setup.schedule:
            return "the step changes"
        if self.evaluator.moves and not problem.cost.is_stream:
            return "the cost changes with the round"
        if problem.regulariser:
            return f"{listing(problem.regulariser.keys)} is not linear"
        return ""

    @cached_property
    def _caveat(self) -> str:
        reasons = []
        if self.problem.is_random:
            reasons.append("with the noise of 1,000 gradients at the optimum")
        if not self.is_quadratic:
            reasons.append("a small-step approximation, by the curvature and noise at the optimum")
        if self.setup.draw:
            reasons.append("for one sample of the random matrices, repeated")
        return "; ".join(reasons)

    @cached_property
    def _gradients(self) -> int:
        """In a round."""
        method, asked = self.setup.method, []

        def grad(model: Array) -> Array:
            asked.append(model)
            return model

        state = method.start(np.ones((1, 1, self.problem.size)), np.positive, 0.1)
        LocalMix(lambda kind, vector: vector).play(method, state, grad, 0.1)
        return len(asked)

    @property
    def _is_large(self) -> bool:
        return self._length > _LONGEST_STATE or self._work > _MOST_WORK

    @property
    def _length(self) -> int:
        return len(self.setup.method.traits.fields) * self.problem.start.size

    @property
    def _work(self) -> float:
        problem, calls = self.problem, self._gradients
        rounds = self.setup.typical.tau * calls
        on_data = rounds * problem.rows * problem.size * (1 + problem.size / 50) / 5
        return (rounds + _SQUARINGS_AS_ROUNDS) * self._length**2 + on_data

    @cached_property
    def _hessians(self) -> Array:
        return curvature.local_hessians(self.problem, self.evaluator.optimum)

    @cached_property
    def _flat(self) -> Array:
        """Curvature for the directions in which the cost has none."""
        return filling(self._hessians)

    @cached_property
    def _cost(self) -> Quadratic:
        slopes = curvature.gradients_at_optimum(self.evaluator)
        if self.evaluator.given is None:  # they sum to zero but for the solver's rounding
            slopes -= slopes.mean(axis=0)
        return Quadratic(
            self._hessians + self._flat, slopes, self.evaluator.optimum, self.problem.start
        )

    @cached_property
    def _noise(self) -> Noise:
        return noise_of(self.evaluator)

    def _moments(self, step: float) -> Moments:
        self.progress(
            f"trying steps, {self.setup.typical.rule}, tau {self.setup.typical.tau}",
            min(self.tried, _USUAL_TRIES - 1),
            _USUAL_TRIES,
        )
        self.tried += 1
        rounds = LinearRounds(self.setup.method, self.setup.typical, self._cost, step)
        return Moments(
            rounds,
            self._noise,
            self.setup.scenario.problem.drift / (1 + self.problem.l2),
            self.precision,
        )

    def _limit(self, stable_below: float) -> float | None:
        if not (self._noise.grows and stable_below):
            return stable_below
        if self._work > _MOST_WORK_FOR_A_LIMIT:
            return None
        return mean_square_limit(self._moments, stable_below)

    def _small_step_error(self) -> float | None:
        """Where the agents' mean follows stochastic gradient descent."""
        setup, problem = self.setup, self.problem
        is_affordable = problem.size <= 2000 and problem.rows * problem.size**2 <= 2e10
        is_exact = setup.method.traits.tracks or setup.method.traits.declared.biased is False
        is_mean = setup.sequence.assumptions()["doubly_stochastic"] and is_exact
        is_mean &= self.evaluator.given is None and (
            self.evaluator.solution.unique or not problem.start.any()
        )
        if not (problem.batch and is_affordable and is_mean) or self.evaluator.moves:
            return None
        return small_step_error(self.evaluator, setup.step * setup.method.gain / self._gradients)


def _level(error: float, rounding: float = 0.0) -> float | None:
    return float(decibels(error)) if error > rounding else None
