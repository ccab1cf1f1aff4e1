"""A sweep's trials, gathered into tables and mean curves."""

import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np

from agentsim.coordinator.metrics import decibels
from agentsim.support import log
from agentsim.support.code_digest import Digest
from agentsim.support.errors import count
from agentsim.support.log import Event
from agentsim.support.packing import Record
from agentsim.support.types import Array, Row, UserObject

TO_TARGET = ("rounds_to_target", "seconds_to_target", "bytes_to_target", "gradients_to_target")
LATER_TO_TARGET = ("rounds_to_stay", "exchanges_to_target")
"""Those that not every release has measured."""
COSTS = ("time", "bytes", "gradients", "total_exchanges")
RESERVED = (
    *COSTS,
    *("setting", "trial", "name", "msd_db", "margin_db", "trials", "done", "diverged", "failed"),
    *("steady_margin_db", "reached_target", "settled"),
)
"""Columns of a sweep's tables, beside those that are measured of a trial."""
_OWN_LEVEL = re.compile(r", and the (error|loss) ended at \S+?( dB)?(?=[.:](\s|$))")
_NUMBER = re.compile(r"-?\d[\d.,]*(e[-+]?\d+)?")
"""These make the same warning differ from trial to trial."""


class Plan(Record):
    """What a sweep is to run."""

    vary: dict[str, list[UserObject]]
    trials: int
    target_db: float
    settings: list[dict[str, str]]
    """The identity of each."""
    code: list[Digest] | None = None
    """Of each one's own parts."""
    tuned: list[Row] | None = None
    """For each, the values that tuning chose."""
    warnings: list[Event] | None = None
    """Those of building and tuning the settings. Earlier releases kept none."""
    about: list[dict[str, str]] | None = None
    """For each, what it runs, in words. Earlier releases kept none."""


class SweepPart(Record):
    """Some trials of one setting."""

    setting: int
    rows: list[Row]
    rounds: Array
    """Where the curves have their points."""
    curves: Array
    more: dict[str, Array] | None = None
    """Likewise for the `COSTS`, and the columns of the problem and the observer."""

    @property
    def order(self) -> tuple[int, int]:
        return self.setting, min(row["trial"] for row in self.rows)


@dataclass(eq=False, repr=False)
class SweepData:
    """All that a sweep gave. The public `Sweep` adds the ways to draw it."""

    vary: dict[str, list[UserObject]]
    """The values of each varied key."""
    target_db: float
    """The error whose costs were measured."""
    rows: list[Row]
    """As `results.csv`: a row for each setting and trial."""
    settings: list[Row]
    """As `summary.csv`: a row for each setting. Means are over the trials that are `done`."""
    curves: list[dict[str, Array]]
    """For each setting: `round`, `msd_db`, and `margin_db`, how far its 95% interval ends above;
    then the means of `time`, `bytes`, `gradients`, `total_exchanges` and any further columns."""
    folder: Path | None
    """Where it is stored."""
    tuned: list[Row] = field(default_factory=list)
    """For each setting, the values that tuning chose."""
    _of_settings: list[str] = field(default_factory=list)
    _about: list[dict[str, str]] = field(default_factory=list)

    @cached_property
    def table(self) -> dict[str, Array]:
        """`rows` by column. A missing number is NaN."""
        columns = {name: [row[name] for row in self.rows] for name in self.rows[0]}
        return {k: np.array([math.nan if x is None else x for x in v]) for k, v in columns.items()}

    def warnings(self) -> list[str]:
        """Those of the settings and their tuning, and then those of the trials."""
        return [*self._of_settings, *self._of_trials()]

    def _of_trials(self) -> list[str]:
        statuses = Counter(row["status"] for row in self.rows if row["status"] != "done")
        tally = " and ".join(f"{number:,} {status}" for status, number in statuses.items())
        unfinished = (
            f"Of {count(len(self.rows), 'trial')}, {tally}. Means cover only the trials that "
            "finished; the others are counted beside them."
        )
        messages = (_OWN_LEVEL.sub("", row["message"]) for row in self.rows if row["message"])
        alike: dict[str, list[str]] = defaultdict(list)
        for message in messages:
            alike[_NUMBER.sub("", message)].append(message)
        lines = []
        for each in sorted(alike.values(), key=len, reverse=True):
            example = "" if len(set(each)) == 1 else ", such as"
            lines.append(f"{count(len(each), 'trial')}{example}: {each[0]}")
        return [unfinished, *lines] if statuses else lines


class Mean:
    """The mean of positive values in decibels, with a margin: how far above it the 95% Student
    interval ends. The interval's lower end may be below zero, and so have no level."""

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
        return decibels(self.mean), decibels(1 + stdtrit(n - 1, 0.975) * error)


def points(curve: dict[str, Array]) -> list[Row]:
    columns = (column.tolist() for column in curve.values())
    return [dict(zip(curve, point, strict=True)) for point in zip(*columns, strict=True)]


S = TypeVar("S", bound=SweepData)


def gather(plan: Plan, parts: Iterable[SweepPart], folder: Path | None, kind: type[S]) -> S:
    """`parts` come in order of setting and trial, so that sums do not depend on who was first."""
    vary = plan.vary
    choices = [dict(zip(vary, each, strict=True)) for each in itertools.product(*vary.values())]
    tuned = plan.tuned or [{} for _ in choices]
    gathered = [_Setting({"setting": j, **choices[j], **tuned[j]}) for j in range(len(choices))]
    for part in parts:
        gathered[part.setting].add(part)
    rows = [row for each in gathered for row in sorted(each.rows, key=lambda row: row["trial"])]
    settings, curves = [each.summary() for each in gathered], [each.curves() for each in gathered]
    all_exact = all(row.get("verdict") == "arrived" for row in rows)
    warnings = log.standing_warnings(plan.warnings or (), is_exact=all_exact)
    return kind(
        vary=vary,
        target_db=plan.target_db,
        rows=_filled(rows),
        settings=_filled(settings),
        curves=curves,
        folder=folder,
        tuned=tuned,
        _of_settings=warnings,
        _about=plan.about or list(map(_from_keys, plan.settings)),
    )


def _from_keys(identity: dict[str, str]) -> dict[str, str]:
    """What a setting of an earlier release ran, as far as its keys tell."""

    def keys_of(section: str) -> str:
        own = {key: value for key, value in identity.items() if key.startswith(section)}
        return ", ".join(f"{key} = {value[:24]}" for key, value in own.items())

    return {
        "graph": keys_of("topology.") or "ring:16",
        "problem": keys_of("problem.") or "the default",
        "faults": keys_of("faults") or "none",
    }


class _Setting:
    def __init__(self, keys: Row) -> None:
        self.keys, self.rows = keys, list[Row]()
        self.rounds, self.error = np.empty(0), Mean()
        self.more: dict[str, Mean] = defaultdict(Mean)

    def add(self, part: SweepPart) -> None:
        self.rounds = part.rounds
        for place, row in enumerate(part.rows):
            self.rows.append(self.keys | row)
            if row["status"] == "done":
                self.error.add(part.curves[place])
                for name, values in (part.more or {}).items():
                    self.more[name].add(values[place])

    def curves(self) -> dict[str, Array]:
        """They end where the last trial did."""
        level, margin = (np.broadcast_to(each, self.rounds.shape) for each in self.error.decibels())
        whole = {"round": self.rounds, "msd_db": level, "margin_db": margin}
        whole |= {name: np.asarray(mean.mean) for name, mean in self.more.items()}
        ends = [row["rounds_run"] for row in self.rows if row["status"] == "done"]
        kept = int(np.searchsorted(self.rounds, max(ends))) + 1 if ends else len(self.rounds)
        return {name: column[:kept] for name, column in whole.items()}

    def summary(self) -> Row:
        curves, stopped = self.curves(), any(row.get("stopped") for row in self.rows)
        settled = bool(self.error.number) and not (stopped or _is_falling(curves["msd_db"]))
        further = {n: float(curves[n][-1]) for n in self.more if n not in COSTS}
        summary = self.keys | _summarise(self.rows) | {"settled": settled, "stopped": stopped}
        summary |= further
        for name in LATER_TO_TARGET:
            summary.setdefault(name, _median(self.rows, name))
        for name in (*TO_TARGET, *LATER_TO_TARGET):
            low, high = _interval(self.rows, name)
            summary = summary | {f"{name}_low": low, f"{name}_high": high} | summary
        return summary


def _is_falling(levels: Array) -> bool:
    """Over its last two fifths, by a decibel, or slowly but in every one of eight stretches."""
    late = 10 ** (levels[-max(2, 2 * len(levels) // 5) :] / 10)
    if len(late) < 8:
        return True
    first, second = (decibels(half.mean()) for half in np.array_split(late, 2))
    eighths = [stretch.mean() for stretch in np.array_split(late, 8)]
    return bool(first - second > (0.05 if (np.diff(eighths) < 0).all() else 1))


def _filled(rows: list[Row]) -> list[Row]:
    """All with the same columns."""
    empty: Row = dict.fromkeys(name for row in rows for name in row)
    return [empty | row for row in rows]


def _costs(rows: list[Row], name: str) -> list[float]:
    """In ascending order. A trial that never reaches the target counts as endless, so it cannot
    flatter the median."""
    return sorted(math.inf if row.get(name) is None else row[name] for row in rows) or [math.inf]


def _median(rows: list[Row], name: str) -> float | None:
    return _if_finite(float(np.median(_costs(rows, name))))


def _interval(rows: list[Row], name: str) -> tuple[float | None, float | None]:
    """The median's 95% interval, from the order of the trials alone. Five or fewer trials are too
    few for that, and give their range."""
    from scipy.special import bdtr

    costs = _costs(rows, name)
    chances = bdtr(np.arange(len(costs)), len(costs), 0.5)  # of so few trials below the median
    outside = max(0, int(np.searchsorted(chances, 0.025, "right")) - 1)
    return _if_finite(costs[outside]), _if_finite(costs[-1 - outside])


def _if_finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _summarise(rows: list[Row]) -> Row:
    statuses, steady = Counter(row["status"] for row in rows), Mean()
    for row in rows:
        if row["status"] == "done":
            steady.add(10 ** (row["steady_msd_db"] / 10))
    level, margin = (float(x) if math.isfinite(x) else None for x in steady.decibels())
    return {
        "trials": len(rows),
        **{status: statuses[status] for status in ("done", "diverged", "failed")},
        "steady_msd_db": level,
        "steady_margin_db": margin,
        "reached_target": sum(row["rounds_to_target"] is not None for row in rows),
        **{name: _median(rows, name) for name in TO_TARGET},
        **{name: rows[0][name] if rows else None for name in ("tau", "epsilon", "step")},
    }
