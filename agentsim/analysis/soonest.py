"""The step at which the expected error reaches a target in the fewest rounds."""

import math
from collections.abc import Callable
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from agentsim.analysis.doubling import Unstable
from agentsim.analysis.linear import LinearRounds
from agentsim.analysis.noise import LeastSquaresNoise, StreamNoise
from agentsim.analysis.reduced import ReducedRounds
from agentsim.analysis.steady import Moments, Steady
from agentsim.support import streams
from agentsim.support.types import Array

_COPIES, _MOST_PLAYED = 64, 2000
_PLAYED_IN_SEARCH, _PLAYED_AT_LAST = 300, 30_000
_BRACKET = 1.6


class Arrival(NamedTuple):
    step: float
    rounds: float
    """Infinite if the target is never reached."""
    floor: float
    """The steady state."""
    is_played: bool = False
    """Whether the rounds come from playing a run that has no noise, and so are exact."""


def arrival(moments: Moments, target: float, most_played: int = _PLAYED_IN_SEARCH) -> Arrival:
    """The round after which the error stays below the target. What the start leaves of it is
    added to the steady state's noise."""
    rounds, noise = moments.rounds, moments.noise
    try:
        steady = moments.steady(tolerance=1e-2)
    except Unstable:
        return Arrival(rounds.step, math.inf, math.inf)
    if not steady.msd < target:
        return Arrival(rounds.step, math.inf, steady.msd)
    if not noise.problem.batch:
        return _played_arrival(moments.reduced, target, steady, most_played)
    # The target is for the mean over a period, in which a bias swings.
    level = target - steady.variance + steady.bias.max() - steady.bias.mean()
    needed = _without_noise(moments.reduced, level)
    if isinstance(noise, LeastSquaresNoise | StreamNoise) and needed <= _MOST_PLAYED:
        needed = _with_noise(rounds, noise, level, int(needed))
    return Arrival(rounds.step, needed, steady.msd)


def soonest(at: Callable[[float], Moments], target: float, first: float, most: float) -> Arrival:
    """Among steps of two digits up to `most`, searching from `first`. A floor is taken to grow
    at least in proportion to the step."""
    tried = cache(lambda step: arrival(at(step), target))

    def attempt(step: float) -> Arrival:
        step = float(f"{step:.2g}")
        return tried(step) if step <= most else Arrival(step, math.inf, math.inf)

    best = attempt(first)
    for _ in range(12):
        if best.rounds < math.inf:
            break
        share = 0.8 * target / best.floor or 0.3
        best = attempt(best.step * min(max(share, 1e-3), 0.7))
    if best.rounds in (0, math.inf):
        return best
    factor = _BRACKET
    while factor > 1.025:
        for step in (best.step * factor, best.step / factor):
            is_hopeless = best.floor * step / best.step > target
            if not is_hopeless and (other := attempt(step)).rounds < best.rounds:
                best = other
                break
        else:
            factor **= 0.5
    if best.is_played or best.rounds > _PLAYED_AT_LAST or at(best.step).noise.problem.batch:
        return best
    return arrival(at(best.step), target, _PLAYED_AT_LAST)


def _played_arrival(reduced: ReducedRounds, target: float, steady: Steady, most: int) -> Arrival:
    """An error that swings, as with momentum, may dip below the target and come back. So the run
    is played for as long again as it took to get there."""
    rounds = reduced.rounds
    if not steady.bias.max() < target:
        return Arrival(rounds.step, math.inf, steady.msd)
    estimate = _without_noise(reduced, target)
    if estimate <= most:
        last_above = 0
        for round, error in enumerate(islice(rounds.errors_from_the_start(), 8 * most), 1):
            if not error <= target:
                last_above = round
            elif round > 2 * max(last_above, estimate) + 50:
                return Arrival(rounds.step, last_above + 1, steady.msd, is_played=True)
    return Arrival(rounds.step, estimate, steady.msd)


def _errors(rounds: LinearRounds, rows: Array) -> Array:
    errors = rounds.errors(rows)
    return np.asarray(np.vecdot(errors, errors).mean(axis=1))


def _without_noise(reduced: ReducedRounds, level: float) -> float:
    """By bisection, however many rounds it takes. That is right only if the error never rises."""
    rounds = reduced.rounds

    def period(away: Array) -> Array:
        rows = reduced.rest + away
        played = [rows, *(each.rows for each in rounds.period(rows, rounds.slopes))]
        return _errors(rounds, np.concatenate(played))

    periods, away = reduced.last_period(
        rounds.first - reduced.rest, lambda row: bool(period(row).max() > level)
    )
    above = np.flatnonzero(period(away) > level)
    return periods * rounds.tau + (int(above[-1]) + 1 if len(above) else 0)


def _with_noise(
    rounds: LinearRounds, noise: LeastSquaresNoise | StreamNoise, level: float, least: int
) -> float:
    """Noise that grows with the error slows its fall. That is measured, on seeded copies."""
    random, last = streams.generator("arrival"), least - 1
    rows = np.repeat(rounds.first, _COPIES, axis=0)

    def added(number: int, models: Array) -> Array:
        return np.asarray(rounds.at_zero + noise.draw(models - rounds.cost.optimum, random))

    for round in range(1, 3 * least + 20 * rounds.tau):
        rows = rounds.play((round - 1) % rounds.tau, rows, added).rows
        if round >= least and not _errors(rounds, rows).mean() <= level:
            last = round
        elif round > last + rounds.tau:
            return last + 1
    return math.inf
