"""The predicted steady state of a figure's setting, on the very data of its trials."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from agentsim.analysis.doubling import Unstable
from agentsim.analysis.steady import Steady
from agentsim.assembly.build import build
from agentsim.coordinator.metrics import decibels
from agentsim.paper.study import Study
from agentsim.planning.forecast import Forecast
from agentsim.reports import plots
from agentsim.scenario.load import load
from agentsim.scenario.setup import Setup
from agentsim.support import blas, log
from agentsim.support.types import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def predicted(study: Study, keys: Row, trials: int) -> Steady | None:
    """The mean over the trials; None if one of them has no steady state."""
    jobs = [(keys, trial) for trial in range(study.size(trials, 1))]
    task = f"predicting, {keys['topology.graph']}"
    found = [steady for _, steady in sorted(study.each(task, _of_trial, jobs))]
    stable = [steady for steady in found if steady]
    return Steady(*np.mean(stable, axis=0)) if len(stable) == len(found) else None


def predicted_db(study: Study, keys: Row, trials: int) -> float | None:
    steady = predicted(study, keys, trials)
    return float(decibels(steady.msd)) if steady else None


def step_for(study: Study, keys: Row, trials: int, wanted_db: float) -> tuple[float, float | None]:
    """The step whose steady state is that to a tenth of a decibel, and the prediction there."""
    step, slope, known = 0.003, 10.0, None
    for _ in range(study.size(8, 1)):
        level, tried = predicted_db(study, keys | {"algorithm.step": step}, trials), step
        if level is None:
            step /= 3
            continue
        if abs(level - wanted_db) < 0.1:
            break
        if known:
            slope = max(10.0, (level - known[1]) / math.log10(step / known[0]))
        known = step, level
        step = float(f"{step * 10 ** ((wanted_db - level) / slope):.3g}")
    return tried, level


def steady_of(setup: Setup) -> Steady | None:
    """Single precision is twice as fast, and here good to a thousandth of a decibel."""
    try:
        return Forecast(setup, precision=np.float32).steady()
    except Unstable:
        return None


def draw_level(axes: Axes, level: float | None, number: int) -> None:
    if level is not None:
        axes.axhline(level, color=plots.colour(number), linewidth=0.6, alpha=0.7)


def _of_trial(job: tuple[Row, int]) -> tuple[int, Steady | None]:
    keys, trial = job
    with blas.one_thread(), log.collect(quiet=True):
        return trial, steady_of(build(load({"trial": trial}, keys), foresee=False))
