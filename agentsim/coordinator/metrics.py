"""How far the agents are from the optimum. Arrays are K x M, or K x trials x M."""

import math
from collections.abc import Sequence
from typing import NamedTuple, overload

import numpy as np

from agentsim.network.tally import MESSAGE_COLUMNS, Count
from agentsim.support.types import Array, OneOrMany


class Work(NamedTuple):
    """What an agent has done so far, on average."""

    total_gradients: float
    """Passes over its data, and local solves."""
    total_exchanges: float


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
    messages: Sequence[Count]
    """The `MESSAGE_COLUMNS`, counted since the row before."""
    total_bytes: Count
    work: Work
    """Stored behind the further columns, which had their places first."""

    def cells(self) -> tuple[OneOrMany, ...]:
        return (*self[:-3], *self.messages, self.total_bytes)


COLUMNS = (*Metrics._fields[:-3], *MESSAGE_COLUMNS, "total_bytes")
Columns = dict[str, Array]
"""Some rows of the metrics: those columns, and any that the run adds."""


def errors(models: Array, optimum: Array) -> tuple[Array, Array]:
    """The centroid error and the consensus error, whose sum is the mean square deviation."""
    centre = np.add.reduce(models) / len(models)
    offset, spread = centre - optimum, models - centre
    return np.vecdot(offset, offset), np.add.reduce(np.vecdot(spread, spread)) / len(models)


def mean_square_deviation(models: Array, optimum: Array) -> Array:
    """Faster than the sum of the two."""
    away = models - optimum
    deviation: Array = np.add.reduce(np.vecdot(away, away)) / len(models)
    return deviation


def error_in(columns: Columns) -> Array:
    """The mean square deviation or, where the optimum is unknown, what takes its place."""
    if "gradient_norm" in columns and np.isnan(columns["msd"]).all():
        return np.asarray(columns["gradient_norm"] ** 2 + columns["consensus_error"])
    return columns["msd"]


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


def with_gaps(values: dict[int, float], rows: int) -> Array:
    """A column from its values by row, with NaN in the other rows."""
    column = np.full(rows, np.nan)
    column[list(values)] = list(values.values())
    return column
