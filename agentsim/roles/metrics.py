"""How far the agents are from the optimum. Arrays are K x M, or K x trials x M."""

import math
from typing import Any

import numpy as np

from agentsim.network.tally import MISHAPS
from agentsim.support.types import Array

COLUMNS = (
    *("round", "time", "msd", "centroid_error", "consensus_error", "tracking_error"),
    *("agents", "sent", *MISHAPS, "total_bytes"),
)
DIVERGED = 1e10
"""A run is stopped when its error is this many times its scale."""
ENDED_DIVERGING = 1e4
"""The same for the last round of a run of 100 or more, by when a passing swell is over."""


def errors(models: Array, optimum: Array) -> tuple[Any, Any]:
    """The centroid error and the consensus error, whose sum is the mean square deviation."""
    centre = np.add.reduce(models) / len(models)
    offset, spread = centre - optimum, models - centre
    return np.vecdot(offset, offset), np.add.reduce(np.vecdot(spread, spread)) / len(models)


def tracking_error(trackers: Array, gradients: Array, step: float) -> float:
    gap = np.add.reduce(trackers) - step * np.add.reduce(gradients)
    return math.sqrt(gap.dot(gap))


def divergence_limit(optimum: Array, last_round: int = 0) -> Any:
    """The error at the start sets the scale; 1 takes its place where the optimum is near zero."""
    factor = ENDED_DIVERGING if last_round >= 100 else DIVERGED
    return factor * np.maximum(np.vecdot(optimum, optimum), 1.0)


def decibels(value: Any) -> Any:
    """Zero is shown as -400 dB, well below the rounding error of any run."""
    return 10 * np.log10(np.maximum(value, 1e-40))
