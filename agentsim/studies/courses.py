"""The course that each of some trials takes: one after another, or together as a block."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from agentsim.engines.asyncio_engine import AsyncioEngine
from agentsim.engines.batch.block import Block
from agentsim.network.tally import Counts
from agentsim.roles import metrics
from agentsim.roles.ledger import Ledger, Standing
from agentsim.roles.metrics import COLUMNS, Columns
from agentsim.roles.rounds import Played
from agentsim.roles.start import start_error
from agentsim.roles.watcher import Watcher, goal_of
from agentsim.runs import signals
from agentsim.runs.exactness import network_warnings
from agentsim.runs.recorders import Recorder
from agentsim.runs.session import Session
from agentsim.scenario.build import Setup
from agentsim.support import log
from agentsim.support.errors import InputError, RunError
from agentsim.support.log import Event
from agentsim.support.types import Array


class Course(NamedTuple):
    """One trial, with an entry in each array for each round that it finished."""

    status: str
    message: str
    msd: Array
    time: Array
    bytes: Array
    gradients: Array
    """So far and for each agent: passes over its data, and local solves."""
    counts: Counts
    more: Columns
    """Those of the problem and the observer. NaN where they were not measured."""


def courses(
    setup: Setup, trials: list[int], engine: str, marks: Sequence[int] = ()
) -> Iterator[tuple[int, Course]]:
    """A block scores the held-out rows only in the rounds of `marks`, and in its last."""
    ready = {}
    for trial in trials:
        try:
            ready[trial] = setup.for_trial(trial).with_copies()
        except InputError as error:  # such as data that this draw made separable
            yield trial, _failed(error)
    if engine == "batch" and ready:
        yield from zip(ready, _Together(list(ready.values()), marks).courses(), strict=True)
    else:
        yield from ((trial, _alone(each)) for trial, each in ready.items())


def _failed(error: Exception) -> Course:
    none = np.empty(0)
    return Course("failed", str(error), none, none, none, none, Counts(), {})


class _WithWork(Recorder):
    def __init__(self, events: list[Event], setup: Setup) -> None:
        super().__init__(events)
        self.rows, self.agents, self.work = setup.problem.rows, setup.graph.size, list[float]()

    def add_round(self, played: Played) -> None:
        super().add_round(played)
        self.work.append(
            played.report.gradient_rows / self.rows + played.report.solves / self.agents
        )


def _alone(setup: Setup) -> Course:
    with log.collect(quiet=True) as events:
        recorder = _WithWork(events, setup)
        session = Session(setup, AsyncioEngine(setup), signals.Stop(), recorder)
        result = signals.outside_loop(partial(session.play, advice=False), session.stop)
    if isinstance(error := session.ending.error, KeyboardInterrupt):
        raise error
    table = result.metrics
    return Course(
        result.status,
        str(error or " ".join(result.summary["warnings"])),
        metrics.error_in(table),
        table["time"],
        table["total_bytes"],
        np.cumsum(recorder.work),
        session.coordinator.ledger.now.counts,
        {name: column for name, column in table.items() if name not in COLUMNS},
    )


class _End(NamedTuple):
    status: str
    standing: Standing


class _Together:
    """A trial that has ended runs on beside the others; no number passes between trials."""

    def __init__(self, trials: list[Setup], marks: Sequence[int]) -> None:
        self.trials, self.block, self.marks = trials, Block(trials), set(marks)
        optima = np.array([trial.problem.solution.model for trial in trials])
        self.ledger = Ledger(trials[0], optima, np.array(list(map(start_error, trials))))
        self.watchers = list(map(Watcher, trials))
        self.more: list[Columns] = [{} for _ in trials]
        self.ends: dict[int, _End] = {}

    def courses(self) -> Iterator[Course]:
        ledger, number = self.ledger, len(self.trials)
        msd, rows = np.empty((ledger.last, number)), np.empty(ledger.last)
        time, size = np.empty(ledger.last), np.empty(ledger.last, dtype=np.int64)
        try:
            for row, now in enumerate(self._rounds()):
                msd[row], rows[row] = now.msd, now.counts.gradient_rows
                time[row], size[row] = now.time, now.counts.bytes
        except RunError as error:
            yield from [_failed(error)] * number
            return
        for place, trial in enumerate(self.trials):
            status, end = self.ends.get(place, _End("done", ledger.now))
            counts, played, said = end.counts.of_trial(place), slice(end.round), ""
            if status == "done":
                error_at_end = msd[end.round - 1, place]
                said = " ".join(network_warnings(trial, ledger.messages(counts), error_at_end))
            gradients = rows[played] / trial.problem.rows
            more = {name: column[played] for name, column in self.more[place].items()}
            yield Course(
                status,
                said,
                msd[played, place],
                time[played],
                size[played],
                gradients,
                counts,
                more,
            )

    def _rounds(self) -> Iterator[Standing]:
        ledger, block, ends, goal = self.ledger, self.block, self.ends, goal_of(self.trials[0])
        watched = self.watchers[0].has_work
        for round in range(1, ledger.last + 1):
            before = ledger.now
            block.play(round)
            errors = np.add(*metrics.errors(block.state.model, ledger.optimum))
            now = ledger.enter(errors, block.counts(), block.slowest)
            yield now
            within = np.asarray(ledger.within_bounds())
            going = within if goal < 0 else within & (errors > goal)
            if watched:
                going = going & self._watch(now, going)
            if np.count_nonzero(going) == len(going):
                continue
            for place in set(np.flatnonzero(~going).tolist()) - ends.keys():
                # As in a single run, a round that overflows is void.
                last = now if np.isfinite(errors[place]) else before
                ends[place] = _End("done" if within[place] else "diverged", last)
            if len(ends) == len(going):
                return

    def _watch(self, now: Standing, going: Array) -> Array:
        """Which trials their observers let go on."""
        everyone, marked = list(range(self.trials[0].graph.size)), now.round in self.marks
        for place, watcher in enumerate(self.watchers):
            if place in self.ends or not (marked or watcher.observer or not going[place]):
                continue
            models, optimum = self.block.state.model[:, place], self.ledger.optimum[place]
            observed = watcher.observe(now.round, now.time, models, everyone, optimum)
            scored = marked or watcher.stopped or not going[place]
            for name, value in ((watcher.held_out(models) if scored else {}) | observed).items():
                if name not in self.more[place]:
                    self.more[place][name] = np.full(self.ledger.last, np.nan)
                self.more[place][name][now.round - 1] = value
        return np.array([not watcher.stopped for watcher in self.watchers])
