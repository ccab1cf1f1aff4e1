"""Some trials of one setting, played and measured wherever the job is sent."""

import math
from typing import NamedTuple

import numpy as np

from agentsim.coordinator.metrics import Columns, decibels
from agentsim.coordinator.scores import as_error
from agentsim.scenario.setup import Setup
from agentsim.storage.sweep_data import COSTS, RESERVED, SweepPart
from agentsim.support import packing
from agentsim.support.errors import InputError
from agentsim.support.types import Array, Row
from agentsim.sweeps.history import TrialHistory
from agentsim.sweeps.playing import histories
from agentsim.workers.shipping import Shipment, opened

CURVE_POINTS = 400
STEADY_SHARE = 0.2


class Job(NamedTuple):
    setting: int
    trials: list[int]
    shipment: Shipment
    engine: str
    target_db: float


def work(job: Job) -> bytes:
    """A packed `SweepPart`: a row and some curves for each trial."""
    with opened(job.shipment) as (setup, _):
        every = setup.scenario.metrics_every
        points = _curve_points(setup.scenario.rounds, every)
        played = dict(sorted(histories(setup, job.trials, job.engine, points.tolist())))
        rows = [{"trial": trial, **measure(each, setup, job)} for trial, each in played.items()]
        errors = np.array([_error_curve(each, points, every) for each in played.values()])
        curves = [_other_curves(each, points) for each in played.values()]
        absent = np.full(len(points), np.nan)
        more = {
            name: np.array([each.get(name, absent) for each in curves])
            for name in dict.fromkeys(name for each in curves for name in each)
        }
    return packing.pack(SweepPart(job.setting, rows, points, errors, more))


def measure(history: TrialHistory, setup: Setup, job: Job) -> Row:
    """The trial's measured columns of `results.csv`. `sweep_data.gather` adds the setting's."""
    done, tau = history.status == "done", setup.sequence.tau
    stopped = done and history.rounds_run < setup.scenario.rounds
    level = None
    if done:
        takes_last = stopped or setup.scenario.metrics_every > 1
        level = decibels(history.msd[-1] if takes_last else steady(history.msd, tau))
    first = stays = None
    if done:
        first, stays = _arrivals(history, setup, job.target_db, stopped)
    message = " ".join(filter(None, [history.message, _on_target(history, setup, job, first)]))
    row: Row = {
        "status": history.status,
        "steady_msd_db": level,
        "final_msd_db": decibels(history.msd[-1]) if len(history.msd) else None,
        "rounds_to_target": None if first is None else history.rounds[first],
        "seconds_to_target": None if first is None else history.time[first],
        "bytes_to_target": None if first is None else history.bytes[first],
        "rounds_run": history.rounds_run,
        "messages_sent": history.counts.sent,
        "messages_missed": history.counts.missed,
        "engine": job.engine,
        "rule": setup.sequence.rule,
        "tau": tau,
        "epsilon": setup.sequence.epsilon,
        "step": setup.step if setup.uses_step else None,
        "message": message,
        "gradients_to_target": None if first is None else history.gradients[first],
        "stopped": stopped,
        "error": "msd" if setup.evaluator.known else "stationarity",
    }
    # Since these came later than observers, an observer's column of the same name keeps its place.
    later = {
        "rounds_to_stay": None if stays is None else history.rounds[stays],
        "verdict": history.verdict,
        **({"score": setup.score} if setup.score else {}),
        "exchanges_to_target": None if first is None else history.exchanges[first],
    }
    for name, column in history.more.items():
        if name in row or name in RESERVED:
            raise InputError(f"in a sweep, an observer cannot name a column {name!r}. Rename it.")
        row[name] = _latest(column, history.rounds, history.rounds[-1:])[0]
    return row | {name: value for name, value in later.items() if name not in row}


def _arrivals(
    history: TrialHistory, setup: Setup, target_db: float, stopped: bool
) -> tuple[int | None, int | None]:
    """The places in the history at which the error first reached the target, and from which it
    stayed there. No round counts in which an agent is away that is due to return."""
    judged = history.msd
    if setup.score:
        judged = as_error(setup.score, history.more.get(setup.score, np.nan * history.msd))
    counts = decibels(judged) <= target_db
    for absence in setup.returns:
        counts &= (history.rounds < absence.start) | (history.rounds >= absence.until)
    if not counts.any():
        return None, None
    # A round in which an observer gave no value neither reaches the target, nor leaves it.
    left = np.flatnonzero(~counts & ~np.isnan(judged)).max(initial=-1)
    stays = int(np.append(np.flatnonzero(counts & (np.arange(len(counts)) > left)), len(counts))[0])
    was_seen_to_stay = stays < len(counts) - 1 if stopped else stays < len(counts)
    return int(counts.argmax()), stays if was_seen_to_stay else None


def _on_target(history: TrialHistory, setup: Setup, job: Job, first: int | None) -> str | None:
    """A warning, if reaching the target means less than it seems to."""
    if setup.score and first == 0 and history.rounds_run > 1:
        return (
            f"{setup.score} is below the target of {job.target_db:g} dB at once. Lower --target-db."
        )
    if not setup.score and decibels(history.start_msd) <= job.target_db:
        return f"The error starts below the target of {job.target_db:g} dB. Lower --target-db."
    if first is not None and history.rounds[first] < setup.last_return:
        return (
            "The target was first reached before a crash, so the costs to it leave that out. See "
            "rounds_to_stay."
        )
    return None


def steady(msd: Array, tau: int) -> float:
    """The mean over the last fifth of the rounds, in whole periods."""
    return float(msd[-tau * math.ceil(STEADY_SHARE * len(msd) / tau) :].mean())


def _curve_points(rounds: int, every: int) -> Array:
    """The rounds at which curves have their points. All of them are measured."""
    apart = every * math.ceil(rounds / every / CURVE_POINTS)
    points = {*range(apart, rounds, apart), rounds}
    if every > 1:
        points.add(1)
    return np.array(sorted(points))


def _error_curve(history: TrialHistory, points: Array, every: int) -> Array:
    """At each point, the mean error since the point before. If not all rounds are measured, it is
    the error at the point. A trial that was stopped stays where it was."""
    after_the_end = history.msd[-1] if history.status == "done" else np.nan
    if every > 1:
        errors = _latest(history.msd, history.rounds, points)
        return np.where(points > history.rounds_run, after_the_end, errors)
    errors = np.append(history.msd, np.full(points[-1] - len(history.msd), after_the_end))
    starts = np.append(0, points[:-1])
    return np.asarray(np.add.reduceat(errors, starts) / (points - starts))


def _other_curves(history: TrialHistory, points: Array) -> Columns:
    """The further columns and the costs. The costs of a trial that was stopped grow on at their
    mean rate, so that means over the trials keep their shape."""
    curves = {name: _latest(each, history.rounds, points) for name, each in history.more.items()}
    growth = np.maximum(1, points / max(1, history.rounds_run))
    costs = history.time, history.bytes, history.gradients, history.exchanges
    for name, cost in zip(COSTS, costs, strict=True):
        curves[name] = _latest(cost, history.rounds, points) * growth
    return curves


def _latest(column: Array, rounds: Array, points: Array) -> Array:
    """At each point, the last value that the column had by then; NaN before its first."""
    has_value = ~np.isnan(column)
    so_far = np.searchsorted(rounds[has_value], points, "right")
    return np.asarray(np.append(np.nan, column[has_value])[so_far])
