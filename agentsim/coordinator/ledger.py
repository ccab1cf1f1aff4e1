"""The clock, the counts and the test for divergence, of one run or of a block of trials."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agentsim.coordinator.metrics import Work
from agentsim.network.per_agent.links import slots, slots_of
from agentsim.network.tally import Counts
from agentsim.scenario.setup import Setup
from agentsim.support.types import Array, OneOrMany

DIVERGED = 1e10
"""A run is stopped when its error is this many times its scale."""
ENDED_DIVERGING = 1e4
"""The same for the last round of a run of 100 or more, by when a passing swell is over."""


class RunTotals(NamedTuple):
    """Where the rounds so far have led."""

    round: int
    time: OneOrMany
    msd: float | Array
    """The error; with an unknown optimum, its stand-in (see `watcher.Errors`). For a block, this
    and `time` have an entry for each trial."""
    counts: Counts


def work_of(gradient_rows: OneOrMany, solves: OneOrMany, setup: Setup) -> OneOrMany:
    """An agent's passes over its data and its local solves, on average."""
    return gradient_rows / setup.problem.rows + solves / setup.graph.size


class Ledger:
    def __init__(self, setup: Setup, optimum: Array, start: float | Array) -> None:
        """`optimum` is M, or trials x M, and `start` the error before the first round."""
        scenario = setup.scenario
        self.last, self.deadline = scenario.rounds, setup.deadline
        self.wall_clock = scenario.network.clock == "wall"
        self.tick = setup.tick
        self.waits = scenario.algorithm.policy.waits
        self.has_network = not setup.method.traits.declared.centralized
        self.setup = setup
        self.optimum, self.start = optimum, start
        self.limit = DIVERGED * self._scale()
        self.now = RunTotals(0, 0.0, start, Counts())

    def enter(
        self,
        msd: float | Array,
        counts: Counts,
        slowest: Sequence[OneOrMany],
        seconds: float = 0.0,
        work: float | Array = 0.0,
    ) -> RunTotals:
        """Add a round. `slowest` is the longest delay in each exchange, `seconds` the real time
        that the round took, and `work` the longest computation that it waited for."""
        before = self.now
        if not self.has_network:
            counts = counts._replace(sent=0, bytes=0, exchanges=0)
        if self.wall_clock:
            time = before.time + seconds
        elif self.tick:
            time = (before.round + 1) * self.tick
        else:
            time = before.time + (self._duration(slowest) + work)
        self.now = RunTotals(before.round + 1, time, msd, before.counts.plus(counts))
        return self.now

    def within_bounds(self) -> bool | Array:
        """Whether the run, or each trial, has not diverged."""
        if self.now.round == self.last >= 100:
            return self.now.msd <= ENDED_DIVERGING * self._scale()
        return self.now.msd <= self.limit

    def work(self, counts: Counts) -> Work:
        """Of one run. What an earlier release did not count is NaN."""
        gradients = work_of(counts.gradient_rows, counts.solves, self.setup)
        return Work(
            total_gradients=float(gradients) if counts.gradient_rows >= 0 else math.nan,
            total_exchanges=float(counts.exchanges / self.setup.graph.size)
            if counts.exchanges >= 0
            else math.nan,
        )

    def _scale(self) -> Array:
        """The error at the start, or at zero; at least 1."""
        scale: Array = np.maximum(np.vecdot(self.optimum, self.optimum), np.maximum(self.start, 1))
        return scale

    def _duration(self, slowest: Sequence[OneOrMany]) -> OneOrMany:
        if self.deadline is None:
            return sum(slowest)
        if self.waits:
            deadline = self.deadline
            each = (
                slots_of(d, deadline) if isinstance(d, np.ndarray) else slots(d, deadline)
                for d in slowest
            )
            return deadline * sum(each)
        return self.deadline * len(slowest)
