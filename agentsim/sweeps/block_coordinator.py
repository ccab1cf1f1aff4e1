"""The coordinator of a block of trials.

It keeps one ledger, whose errors and counts are arrays with an entry for each trial. A trial that
has ended is played on beside the others, but no number passes between them.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from agentsim.coordinator import metrics
from agentsim.coordinator.ledger import Ledger, RunTotals
from agentsim.coordinator.membership import Membership
from agentsim.coordinator.metrics import Columns
from agentsim.coordinator.scores import Numbers
from agentsim.coordinator.watcher import errors_of
from agentsim.diagnosis.ending import ending_of
from agentsim.engines.batch.block import Block
from agentsim.network.arrays.tally import BlockTally
from agentsim.scenario.setup import Setup
from agentsim.support.errors import RunError
from agentsim.support.types import Array
from agentsim.sweeps.history import diagnosed, message_of
from agentsim.sweeps.trial_coordinators import TrialCoordinators


class TrialEnd(NamedTuple):
    status: str
    message: str
    verdict: str | None
    totals: RunTotals
    """Of this trial alone."""


class BlockCoordinator:
    """It has the steps of a `Coordinator`, so that `play_rounds` can drive it."""

    is_measured = True

    def __init__(self, trials: list[Setup], block: Block, scored_rounds: Sequence[int]) -> None:
        self.setup, self.block, self.scored_rounds = trials[0], block, set(scored_rounds)
        self.coordinators = TrialCoordinators(trials, block)
        self.each = self.coordinators.each
        self.ledger = Ledger(self.setup, self._optima(), np.array([c.msd for c in self.each]))
        self.before = self.ledger.now
        """The totals before the last round."""
        self.errors = np.empty((self.ledger.last, len(trials)))
        """By round and trial."""
        self.more: list[Columns] = [{} for _ in trials]
        """Each trial's further columns."""
        self.ends: dict[int, TrialEnd] = {}
        """By a trial's place in the block."""

    @property
    def round(self) -> int:
        return self.ledger.now.round

    @property
    def last_round(self) -> int:
        return self.ledger.last

    def open_round(self, round: int, absent: Collection[int]) -> dict[int, Membership]:
        changes = self.coordinators.open_round(round)
        if changes:
            self.ledger.optimum = self._optima()
        return changes

    def measures(self, round: int) -> bool:
        return True

    def time_to_wait(self, report: BlockTally) -> float:
        return 0.0

    def close_round(self, report: BlockTally, seconds: float) -> RunTotals:
        self.before = self.ledger.now
        round = self.before.round + 1
        self.coordinators.close_round(round, report)
        for place, sender, receiver in sorted(report.dead_links):
            if place not in self.block.abandoned:
                failure = RunError(self.each[place].dead_link(round, sender, receiver))
                self._end(place, failure, self.before)
                self.block.abandon(place)
        errors = self.errors[round - 1] = self._errors(round)
        return self.ledger.enter(errors, report.counts(), report.slowest, work=report.longest_work)

    def watch(self) -> None:
        """End the trials that have diverged, reached their goal, or been told to stop."""
        now, first = self.ledger.now, self.each[0]
        errors, within = np.asarray(now.msd), np.asarray(self.ledger.within_bounds())
        going = within
        has_goal = first.goal >= 0 and now.round >= self.setup.last_return
        if has_goal and not self.setup.score:
            going = within & (errors > first.goal)
        if first.watcher.has_work:
            going = going & self._observe(now, going)
        if has_goal and self.setup.score:
            going = going & [
                not own.watcher.judged(0.0, self._latest(place)) <= first.goal
                for place, own in enumerate(self.each)
            ]
        if np.count_nonzero(going) == len(going):
            return
        for place in np.flatnonzero(~going).tolist():
            self.each[place].watcher.stopped = bool(within[place])
            # As in a single run, a round that overflows is void.
            last = now if np.isfinite(errors[place]) else self.before
            self._end(place, "done" if within[place] else "diverged", last)

    def status(self) -> str | None:
        return "done" if len(self.ends) == len(self.each) else None

    def end_all(self, cause: str | Exception) -> list[TrialEnd]:
        """Each trial's end. Those that were still going end by this cause."""
        for place in range(len(self.each)):
            self._end(place, cause, self.ledger.now)
        return [self.ends[place] for place in range(len(self.each))]

    def _optima(self) -> Array:
        return np.array([coordinator.ledger.optimum for coordinator in self.each])

    def _errors(self, round: int) -> Array:
        models, honest = self.block.state.model, self.each[0].honest
        models = models if len(honest) == len(models) else models[honest]
        if self.setup.evaluator.moves:
            for own in self.each:
                own.follow_optimum(round)
            self.ledger.optimum = self._optima()
        if self.setup.evaluator.known:
            return metrics.mean_square_deviation(models, self.ledger.optimum)
        errors = []
        for place, own in enumerate(self.each):
            found = errors_of(models[:, place], own.setup.evaluator, own.ledger.optimum, honest)
            self._keep(place, round, found.more)
            errors.append(found.error)
        return np.array(errors)

    def _end(self, place: int, cause: str | Exception, at: RunTotals) -> None:
        """Only a trial's first end counts."""
        if place in self.ends:
            return
        totals = RunTotals(
            round=at.round,
            time=float(np.broadcast_to(at.time, len(self.each))[place]),
            msd=float(np.broadcast_to(at.msd, len(self.each))[place]),
            counts=at.counts.of_trial(place),
        )
        coordinator = self.coordinators.at_end(place, totals)
        coordinator.vectors = self.block.state.model[:, place, None].copy()
        coordinator.more = self._latest(place, at.round)
        rounds, errors = np.arange(1, at.round + 1), self.errors[: at.round, place]
        with self.coordinators.listening(place):
            ending = diagnosed(ending_of(cause, coordinator), coordinator, rounds, errors)
        message = message_of(ending, self.coordinators.events[place])
        self.ends[place] = TrialEnd(ending.status, message, ending.verdict, totals)

    def _observe(self, now: RunTotals, going: Array) -> Array:
        """Score and observe the trials. Returns which of them their observers let go on."""
        marked = now.round in self.scored_rounds or self.setup.score is not None
        times = np.broadcast_to(now.time, len(going))
        for place, coordinator in enumerate(self.each):
            watcher = coordinator.watcher
            if place in self.ends or not (marked or watcher.observer or not going[place]):
                continue
            models, optimum = self.block.state.model[:, place], coordinator.ledger.optimum
            time, members = float(times[place]), coordinator.members
            observed = watcher.observe(now.round, time, models, members, optimum)
            scored = marked or watcher.stopped or not going[place]
            honest = coordinator.honest
            scores = watcher.measure(models[honest], honest, optimum) if scored else {}
            self._keep(place, now.round, scores | observed)
        return np.array([not coordinator.watcher.stopped for coordinator in self.each])

    def _latest(self, place: int, round: int | None = None) -> Numbers:
        """A trial's further columns in that round, by default the last."""
        row = (round or self.round) - 1
        return {name: float(column[row]) for name, column in self.more[place].items()}

    def _keep(self, place: int, round: int, numbers: Numbers) -> None:
        for name, value in numbers.items():
            if name not in self.more[place]:
                self.more[place][name] = np.full(self.ledger.last, np.nan)
            self.more[place][name][round - 1] = value
