"""How far the agents are from the optimum. Arrays are K x M, or K x trials x M."""

import math
from typing import NamedTuple, overload

import numpy as np

from agentsim.support.types import Array


class Metrics(NamedTuple):
    """A row of `metrics.csv`."""

    round: int
    time: float
    msd: float
    centroid_error: float
    consensus_error: float
    tracking_error: float
    """NaN without a tracker."""
    agents: int
    sent: int
    dropped: int
    late: int
    duplicated: int
    corrupted: int
    resent: int
    total_bytes: int


COLUMNS = Metrics._fields


def errors(models: Array, optimum: Array) -> tuple[Array, Array]:
    """The centroid error and the consensus error, whose sum is the mean square deviation."""
    centre = np.add.reduce(models) / len(models)
    offset, spread = centre - optimum, models - centre
    return np.vecdot(offset, offset), np.add.reduce(np.vecdot(spread, spread)) / len(models)


def tracking_error(trackers: Array, gradients: Array, step: float) -> float:
    gap = np.add.reduce(trackers) - step * np.add.reduce(gradients)
    return math.sqrt(gap.dot(gap))


@overload
def decibels(value: float) -> float: ...
@overload
def decibels(value: Array) -> Array: ...
def decibels(value: float | Array) -> float | Array:
    """Zero is shown as -400 dB, well below the rounding error of any run."""
    level: float | Array = 10 * np.log10(np.maximum(value, 1e-40))
    return level
