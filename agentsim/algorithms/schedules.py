"""A step that changes from round to round."""

import math
from collections.abc import Callable

from agentsim.algorithms.interface import State, tracks
from agentsim.support.errors import RunError
from agentsim.support.types import Array

Schedule = Callable[[int], float]
"""From a round, counted from 1, to what multiplies the step in it."""

_OF_PERIODS: dict[str, Callable[[float], float]] = {
    "inverse": lambda periods: 1 / (1 + periods),
    "inverse-sqrt": lambda periods: 1 / math.sqrt(1 + periods),
    "halving": lambda periods: 0.5 ** math.floor(periods),
}
NAMES = ("constant", *_OF_PERIODS)


def built_in(name: str, period: int) -> Schedule | None:
    factor = _OF_PERIODS.get(name)
    return (lambda round: factor((round - 1) / period)) if factor else None


def step_in(round: int, step: float, schedule: Schedule | None) -> float:
    factor = schedule(round) if schedule else 1
    if not 0 <= factor < math.inf:
        raise RunError(f"algorithm.schedule gave {factor} for round {round}; it must be from 0.")
    return step * float(factor)


def with_step(state: State, old: float | Array, new: float) -> State:
    """Keeps sum(tracker) = step * sum(gradient), even while part of that sum is in flight."""
    if not tracks(state) or (isinstance(old, float) and new == old):
        return state
    return state._replace(tracker=state.tracker + (new - old) * state.gradient)
