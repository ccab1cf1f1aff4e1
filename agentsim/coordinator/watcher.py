"""What is measured of the models after a round, and whether the run should end there."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import NamedTuple

import numpy as np

from agentsim.coordinator import metrics
from agentsim.coordinator.scores import (
    BESIDE_ERROR,
    FURTHER_COLUMNS,
    PARTS_OF_ERROR,
    Measured,
    Numbers,
    as_error,
)
from agentsim.problems.evaluator import Evaluator
from agentsim.scenario.setup import Setup
from agentsim.support import plugins
from agentsim.support.errors import RunError, explain
from agentsim.support.types import Array

MOST_COLUMNS = 256


@dataclass
class Round:
    """What an observer is shown. The arrays are its own to keep."""

    round: int
    time: float
    models: Array
    """K x M. An agent that left keeps its last row."""
    agents: list[int]
    """Those that have not left."""
    optimum: Array | None
    trial: int
    _stopped: bool = field(default=False, repr=False)

    def stop(self) -> None:
        """End the run after this round, as `done`."""
        self._stopped = True


Observer = Callable[[Round], object]


class Errors(NamedTuple):
    error: float
    """The mean square deviation. Where the optimum is unknown, the squared gradient at the mean
    model takes the place of the centroid error in it."""
    centroid: float
    consensus: float
    more: Numbers


def errors_of(models: Array, evaluator: Evaluator, optimum: Array, members: list[int]) -> Errors:
    """`models` are the members'."""
    centroid, consensus = map(float, metrics.errors(models, optimum))
    if evaluator.known:
        return Errors(centroid + consensus, centroid, consensus, {})
    loss, slope = evaluator.loss_and_slope(models.mean(axis=0), members)
    more = dict(zip(BESIDE_ERROR, (loss, slope), strict=True))
    return Errors(slope * slope + consensus, math.nan, consensus, more)


def goal_of(setup: Setup) -> float:
    """The error at which a run stops."""
    level = setup.scenario.stop_at_db
    return -1.0 if level is None else 10 ** (level / 10)


class Watcher:
    """Of one run, or of one trial in a block."""

    def __init__(self, setup: Setup) -> None:
        self.evaluator, self.trial = setup.evaluator, setup.scenario.trial
        named = setup.scenario.observe
        self.observer = None if named is None else plugins.make(named, {})
        self.further = [columns for columns in FURTHER_COLUMNS if columns.apply(setup)]
        self.score = setup.score
        self.has_work = bool(self.observer or self.further or self.score)
        self.taken = set(metrics.COLUMNS)
        """The names that an observer cannot give a column."""
        if not self.evaluator.known:
            self.taken.update(BESIDE_ERROR)
        for columns in self.further:
            self.taken.update(columns.names)
        self.names: set[str] = set()
        self.stopped = False

    def measure(self, models: Array, agents: list[int], optimum: Array) -> Numbers:
        """`models` are those of these agents, the honest ones."""
        found: Numbers = {}
        for columns in self.further:
            found |= columns.measure(Measured(self.evaluator, models, agents, optimum))
        if self.score in PARTS_OF_ERROR:  # which a sweep would not keep otherwise
            found[self.score] = float(
                metrics.errors(models, optimum)[PARTS_OF_ERROR.index(self.score)]
            )
        return found

    def judged(self, error: float, more: Numbers) -> float:
        """What `stop_at_db` is compared with."""
        return (
            error
            if self.score is None
            else float(as_error(self.score, more.get(self.score, math.nan)))
        )

    def observe(
        self, round: int, time: float, models: Array, members: list[int], optimum: Array
    ) -> Numbers:
        if self.observer is None:
            return {}
        known = optimum.copy() if self.evaluator.known else None
        view = Round(round, time, models.copy(), list(members), known, self.trial)
        try:
            returned = self.observer(view)
        except Exception as error:
            raise RunError(f"the observer failed in round {round}: {explain(error)}") from error
        self.stopped |= view._stopped
        if returned is None or isinstance(returned, bool | np.bool_):
            return {}
        if not isinstance(returned, Mapping):
            raise RunError('an observer returns nothing, or a dict such as {"spread": 0.3}.')
        if not self.names.issuperset(returned):
            self._admit(returned)
        return {name: _number(name, value) for name, value in returned.items()}

    def _admit(self, names: Mapping[str, object]) -> None:
        for name in names:
            if not (isinstance(name, str) and name.isprintable() and name) or name in self.taken:
                raise RunError(f"an observer cannot name a column {name!r}. Choose another name.")
        self.names.update(names)
        if len(self.names) > MOST_COLUMNS:
            raise RunError(f"an observer may make {MOST_COLUMNS} columns. Keep arrays in a list.")


def _number(name: str, value: object) -> float:
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if value is not None and not isinstance(value, Real):
        raise RunError(f"the observer's {name!r} is a {type(value).__name__}. Return one number.")
    return math.nan if value is None else float(value)
