"""A sweep's trials, gathered into tables and mean curves."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from agentsim.inputs.code_digest import Digest
from agentsim.roles.metrics import decibels
from agentsim.support.errors import count
from agentsim.support.packing import Record
from agentsim.support.types import Array, Own, Row

TO_TARGET = ("rounds_to_target", "seconds_to_target", "bytes_to_target")


class Plan(Record):
    """What a sweep is to run."""

    vary: dict[str, list[Own]]
    trials: int
    target_db: float
    settings: list[dict[str, str]]
    """The identity of each."""
    code: list[Digest] | None = None
    """Of each one's own parts."""


class Part(Record):
    """Some trials of one setting."""

    setting: int
    rows: list[Row]
    rounds: Array
    """Where the curves have their points."""
    curves: Array

    @property
    def order(self) -> tuple[int, int]:
        return self.setting, min(row["trial"] for row in self.rows)


@dataclass(eq=False, repr=False)
class Sweep:
    vary: dict[str, list[Own]]
    target_db: float
    rows: list[Row]
    """As `results.csv`: a row for each setting and trial."""
    settings: list[Row]
    """As `summary.csv`: a row for each setting. Means are over the trials that are `done`."""
    curves: list[dict[str, Array]]
    """For each setting: `round`, `msd_db`, and `margin_db`, half its 95% confidence interval."""
    folder: Path | None

    def __repr__(self) -> str:
        return f"Sweep({count(len(self.settings), 'setting')}, {count(len(self.rows), 'run')})"

    @cached_property
    def table(self) -> dict[str, Array]:
        """`rows` by column. A missing number is NaN."""
        columns = {name: [row[name] for row in self.rows] for name in self.rows[0]}
        return {k: np.array([math.nan if x is None else x for x in v]) for k, v in columns.items()}

    def warnings(self) -> list[str]:
        statuses = Counter(row["status"] for row in self.rows if row["status"] != "done")
        tally = " and ".join(f"{number:,} {status}" for status, number in statuses.items())
        unfinished = (
            f"Of {count(len(self.rows), 'trial')}, {tally}. Means cover only the trials that "
            "finished; the others are counted beside them."
        )
        said = Counter(row["message"] for row in self.rows if row["message"]).most_common(5)
        return [unfinished] * bool(statuses) + [f"{count(n, 'trial')}: {text}" for text, n in said]


class Mean:
    """The mean of positive values in decibels, with a 95% interval by the delta method, which
    unlike an interval around the linear mean never reaches below zero."""

    def __init__(self) -> None:
        self.number = 0
        self.mean: float | Array = 0.0
        self.squares: float | Array = 0.0

    def add(self, value: float | Array) -> None:
        self.number += 1
        before = value - self.mean
        self.mean = self.mean + before / self.number
        self.squares = self.squares + before * (value - self.mean)

    def decibels(self) -> tuple[float | Array, float | Array]:
        from scipy.special import stdtrit

        n = self.number
        if n < 2:
            return decibels(self.mean) if n else self.mean * math.nan, self.mean * math.nan
        error = np.sqrt(self.squares / (n - 1) / n) / np.maximum(self.mean, 1e-300)
        return decibels(self.mean), stdtrit(n - 1, 0.975) * error * 10 / math.log(10)


def points(curve: dict[str, Array]) -> list[Row]:
    columns = (column.tolist() for column in curve.values())
    return [dict(zip(curve, point, strict=True)) for point in zip(*columns, strict=True)]


def gather(plan: Plan, parts: Iterable[Part], folder: Path | None) -> Sweep:
    """`parts` come in order of setting and trial, so that sums do not depend on who was first."""
    vary = plan.vary
    choices = [dict(zip(vary, each, strict=True)) for each in itertools.product(*vary.values())]
    rows: list[list[Row]] = [[] for _ in choices]
    means, marks = [Mean() for _ in choices], [np.empty(0)] * len(choices)
    for part in parts:
        number = part.setting
        marks[number] = part.rounds
        for row, curve in zip(part.rows, part.curves, strict=True):
            rows[number].append({"setting": number, **choices[number], **row})
            if row["status"] == "done":
                means[number].add(curve)
    curves = []
    for rounds, mean in zip(marks, means, strict=True):
        level, margin = (np.broadcast_to(each, rounds.shape) for each in mean.decibels())
        curves.append({"round": rounds, "msd_db": level, "margin_db": margin})
    settings = [{"setting": j, **choices[j], **_summarise(own)} for j, own in enumerate(rows)]
    flat = sorted(itertools.chain(*rows), key=lambda row: (row["setting"], row["trial"]))
    return Sweep(vary, plan.target_db, flat, settings, curves, folder)


def _summarise(rows: list[Row]) -> Row:
    statuses, steady = Counter(row["status"] for row in rows), Mean()
    for row in rows:
        if row["status"] == "done":
            steady.add(10 ** (row["steady_msd_db"] / 10))
    level, margin = (float(x) if math.isfinite(x) else None for x in steady.decibels())
    # A trial that never reaches the target counts as endless, so it cannot flatter the median.
    medians = {
        name: float(
            np.median([math.inf if row[name] is None else row[name] for row in rows] or [math.inf])
        )
        for name in TO_TARGET
    }
    return {
        "trials": len(rows),
        **{status: statuses[status] for status in ("done", "diverged", "failed")},
        "steady_msd_db": level,
        "steady_margin_db": margin,
        "reached_target": sum(row["rounds_to_target"] is not None for row in rows),
        **{name: value if math.isfinite(value) else None for name, value in medians.items()},
        **{name: rows[0][name] if rows else None for name in ("tau", "epsilon", "step")},
    }
