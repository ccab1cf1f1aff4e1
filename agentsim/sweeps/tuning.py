"""Each setting at its best, as found on trials that the comparison does not use."""

import math
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from agentsim.coordinator.scores import BESIDE_ERROR, EVERY_SCORE, HELD_OUT, as_error
from agentsim.diagnosis.verdict import GROWING
from agentsim.problem_kinds.choice import kind_of
from agentsim.scenario.settings import Scenario
from agentsim.storage import sweep_folder
from agentsim.storage.labels import same_labels
from agentsim.storage.sweep_data import LATER_TO_TARGET, TO_TARGET
from agentsim.support import log
from agentsim.support.errors import InputError, listing, suggest
from agentsim.support.types import Row, Tables
from agentsim.sweeps.execution import Execution
from agentsim.sweeps.preparation import Setting, choices

GOALS = ("speed", "error")
_APART = 10**6
"""Tuning uses the trials from this many beyond the first."""


Choice = tuple[Tables, Row]
"""One value for each key of a grid, and their labels."""


class Score(NamedTuple):
    """The least is the best."""

    unstable: int
    """How many trials did not finish, or ended with an error that grows."""
    misses_target: bool
    """Whether speed is the goal, and some trial did not stay at the target."""
    rounds: float
    """The mean round from which the error stayed there, if all did."""
    error: float
    """Or the mean of the column that is tuned for."""


def tuned(
    settings: list[Setting], trials: int, goal: str, execution: Execution, folder: Path | None
) -> tuple[list[Setting], list[Row]]:
    """The settings with the best values of their grids, and those values' labels. `folder` is
    that of the whole sweep."""
    grids = [list(choices(setting.grid)) if setting.grid else [] for setting in settings]
    if folder and (kept := _as_tuned_earlier(settings, grids, folder)):
        return kept
    candidates, goals = [], []
    for setting, grid in zip(settings, grids, strict=True):
        goals += [_goal_of(setting.scenario, goal)] * len(grid)
        # All rounds are played: a step may touch the target, and then diverge.
        apart: Row = {"trial": setting.scenario.trial + _APART, "stop_at_db": None}
        for values, labels in grid:
            name = listing([setting.name, *_shown(labels)] if setting.name else _shown(labels))
            candidates.append(setting.with_values(values | apart, name))
    plan = execution.plan(candidates, {"name": [each.name for each in candidates]}, trials)
    inside = folder and sweep_folder.for_tuning(folder)
    with log.collect(quiet=True) as events:
        rows = replace(execution, events=events).run(candidates, plan, inside, "tuning").rows
    by_candidate: list[list[Row]] = [[] for _ in candidates]
    for row in rows:
        by_candidate[row["setting"]].append(row)

    scored, best, chosen = map(_score, by_candidate, goals), [], []
    for setting, grid in zip(settings, grids, strict=True):
        values, labels = _best(setting, grid, [next(scored) for _ in grid]) if grid else ({}, {})
        best.append(setting.with_values(values))
        chosen.append(labels)
    return best, chosen


def _as_tuned_earlier(
    settings: list[Setting], grids: list[list[Choice]], folder: Path
) -> tuple[list[Setting], list[Row]] | None:
    stored = sweep_folder.tuned_earlier(folder)
    if stored is None or len(stored) != len(settings):
        return None
    best = []
    for setting, grid, chosen in zip(settings, grids, stored, strict=True):
        fitting = [values for values, labels in grid if same_labels(labels, chosen)]
        if chosen and not fitting:
            return None
        best.append(setting.with_values(fitting[0] if fitting else {}))
    log.note(f"{folder} was tuned by an earlier release, and keeps its values.")
    return best, stored


class Goal(NamedTuple):
    column: str
    """That whose mean is to be best, where speed does not decide."""
    speed: bool


def _goal_of(scenario: Scenario, asked: str) -> Goal:
    if asked not in GOALS:
        measured = (
            *TO_TARGET,
            *LATER_TO_TARGET,
            *HELD_OUT,
            *BESIDE_ERROR,
            "steady_msd_db",
            "final_msd_db",
        )
        if asked not in (*measured, scenario.score) and scenario.observe is None:
            hint = (
                f'Set score = "{asked}".'
                if asked in EVERY_SCORE
                else suggest(asked, [*GOALS, *measured])
            )
            raise InputError(f"one cannot tune for {asked!r}. {hint}")
        return Goal(asked, speed=False)
    if scenario.score not in (None, "msd"):
        return Goal(str(scenario.score), asked == "speed")
    if not kind_of(scenario.problem).has_optimum:
        # A neural network whose units have all died has the least gradient of all.
        return Goal("loss", speed=False)
    return Goal("steady_msd_db", asked == "speed")


def _badness(row: Row, column: str) -> float:
    if column not in row:
        numbers = [name for name, value in row.items() if isinstance(value, float)]
        raise InputError(f"one cannot tune for {column!r} here. {suggest(column, numbers)}")
    if row[column] is None or math.isnan(row[column]):
        return math.inf
    return float(
        10 ** (row[column] / 10) if column.endswith("_db") else as_error(column, row[column])
    )


def _score(rows: list[Row], goal: Goal) -> Score:
    stable = [row for row in rows if row["status"] == "done" and row["verdict"] != GROWING]
    errors = [_badness(row, goal.column) for row in stable]
    rounds = [row["rounds_to_stay"] for row in rows]
    stays = goal.speed and None not in rounds
    return Score(
        unstable=len(rows) - len(stable),
        misses_target=goal.speed and not stays,
        rounds=fmean(rounds) if stays else 0.0,
        error=fmean(errors or [math.inf]),
    )


def _best(setting: Setting, grid: list[Choice], scores: list[Score]) -> Choice:
    score = min(scores)
    values, labels = grid[scores.index(score)]
    whose = f" for {setting.name}" if setting.name else ""
    if score.unstable:
        log.warn(
            f"None of the values that were tried{whose} stayed converged in all trials. It runs "
            f"with {listing(_shown(labels))}; try others."
        )
    elif len(set(scores)) > 1:
        _warn_at_an_edge(setting, values)
    elif len(grid) > 1:
        log.note(f"The tuned values make no difference{whose}, so it gets the first.")
    return values, labels


def _warn_at_an_edge(setting: Setting, best: Row) -> None:
    for key, values in setting.grid.items():
        numeric = all(type(value) in (int, float) for value in values)
        if numeric and len(set(values)) > 1 and best[key] in (min(values), max(values)):
            end = "smallest" if best[key] == min(values) else "largest"
            whose = f" for {setting.name}" if setting.name else ""
            log.warn(
                f"The best {key}{whose} is the {end} that was tried, {best[key]:g}. Try beyond it."
            )


def _shown(labels: Row) -> list[str]:
    return [f"{key}={label}" for key, label in labels.items()]
