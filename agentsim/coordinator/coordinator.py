"""The coordinator opens each round, keeps the clock and gathers metrics. It never relays or
averages a vector for the agents, and it knows nothing of how they are run."""

import math
from collections.abc import Collection
from operator import attrgetter, sub
from typing import NamedTuple

import numpy as np

from agentsim.agents.protocol import NotFinite, RoundReport
from agentsim.agents.snapshots import CoordinatorSnapshot
from agentsim.algorithms.interface import advance_of
from agentsim.algorithms.schedules import step_in
from agentsim.coordinator import metrics
from agentsim.coordinator.ledger import Ledger, RunTotals
from agentsim.coordinator.link_counts import LinkCounts
from agentsim.coordinator.membership import Membership
from agentsim.coordinator.membership_tracker import MembershipTracker
from agentsim.coordinator.metrics import Columns, Metrics
from agentsim.coordinator.outages import Outages
from agentsim.coordinator.scores import Numbers
from agentsim.coordinator.start import start_error
from agentsim.coordinator.updates import Updates
from agentsim.coordinator.watcher import Errors, Watcher, errors_of, goal_of
from agentsim.network.tally import MESSAGE_COLUMNS, NOT_COUNTED, Counts
from agentsim.scenario.setup import Setup
from agentsim.support import log
from agentsim.support.errors import RunError
from agentsim.support.types import Array

_in_metrics = attrgetter(*MESSAGE_COLUMNS)


class PlayedRound(NamedTuple):
    """All that is known of a round once it is closed."""

    absent: Collection[int]
    """The agents that had no process."""
    report: RoundReport
    seconds: float
    """The real time that it took."""
    metrics: Metrics | None
    """None for a round that was not measured."""
    more: Numbers
    """Further columns, of the problem and the observer."""


class Coordinator:
    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.membership = MembershipTracker(
            setup.graph,
            setup.sequence,
            setup.faults.absences,
            setup.draw,
            bool(setup.scenario.network.link_timeout or setup.faults.slowness),
        )
        self.outages = Outages(setup.graph, own_clocks=bool(setup.tick))
        self.members = list(range(setup.graph.size))
        self.honest = setup.honest
        """The members that do not lie. Errors and the optimum are theirs."""
        self.ledger = Ledger(setup, setup.optimum, start_error(setup))
        exchanges = len(setup.exchanges)
        advance = advance_of(setup.algorithm, exchanges)
        self.links = LinkCounts(
            self.membership, exchanges, self.ledger.wall_clock, advance, bool(setup.tick)
        )
        self.updates = Updates(setup.graph.size) if setup.tick else None
        self.watcher, self.goal = Watcher(setup), goal_of(setup)
        self.more: Numbers = {}
        """The further columns of the last round that was measured."""
        self.start_msd = self.msd
        self.measured_totals = self.ledger.now
        """Those of the last round whose vectors were gathered. The ledger keeps that error."""
        self.vectors = setup.problem.start[:, None].copy()
        """Each agent's last model, tracker and gradient."""
        self.halfway: Columns | None = None
        """The links' counts when half of the rounds were played."""
        self._notices = setup.faults.notices

    @property
    def round(self) -> int:
        """The last one that was closed."""
        return self.ledger.now.round

    @property
    def last_round(self) -> int:
        return self.ledger.last

    @property
    def steps(self) -> int:
        """How many updates an agent has had the chance to make: the rounds, or on own clocks the
        mean count."""
        if self.updates is None:
            return self.round
        return max(1, sum(self.updates.counts) // self.setup.graph.size)

    @property
    def is_measured(self) -> bool:
        """Whether the agents' vectors were gathered after the last round."""
        return self.measured_totals is self.ledger.now

    @property
    def msd(self) -> float:
        return float(self.ledger.now.msd)

    @property
    def messages(self) -> dict[str, int]:
        return self.ledger.now.counts.messages()

    @property
    def mean_model(self) -> Array:
        """Of the honest members, as they were last measured."""
        return np.asarray(self.vectors[self.honest, 0].mean(axis=0))

    @property
    def first_open_round(self) -> int:
        """The first whose faults can be changed. Vectors are gathered before an agent leaves."""
        return self.round + (1 if self.is_measured else 2)

    @property
    def has_reached_goal(self) -> bool:
        """That of `stop_at_db`, which waits for the last agent that is due to return."""
        if self.goal < 0 or self.round < self.setup.last_return:
            return False
        if self.setup.scenario.problem.private and self.membership.absent:
            return False  # the fit of all sites is wanted, and the one that is away may restart
        return self.watcher.judged(self.msd, self.more) <= self.goal

    def lately(self) -> Columns:
        """`link_totals` of the second half of the rounds, or of all if that is not known."""
        links = self.link_totals()
        if not self.halfway:
            return links
        graph, before = self.setup.graph, self.halfway
        places = graph.link_places(links["sender"], links["receiver"])
        rows = np.searchsorted(places, graph.link_places(before["sender"], before["receiver"]))
        for name in links.keys() - {"sender", "receiver"}:
            links[name] = links[name].copy()
            links[name][rows] -= before[name]
        return links

    def link_totals(self) -> dict[str, Array]:
        columns = self.links.columns(self.round)
        return columns if self.ledger.has_network else {n: c[:0] for n, c in columns.items()}

    def amend(self, setup: Setup, round: int) -> None:
        """Use the faults of `setup` from that round on. The caller logs the change."""
        self.setup = setup
        self.membership.expect(setup.faults.absences)
        due = {r: self._notices.get(r, []) for r in range(self.round + 1, round + 1)}
        self._notices = setup.faults.notices | due

    def open_round(self, round: int, absent: Collection[int] = ()) -> Membership | None:
        """None if nothing has changed."""
        for message in self._notices.get(round, ()):
            log.note(message, round=round)
        if change := self.membership.update(round, absent, self.outages.cut):
            self.outages.forget(change.left_or_joined, round)
            self.links.count_up_to(round - 1)
            if self.membership.members != self.members:
                self._take_members()
                self._move_optimum(round)
            if self.updates:
                return change._replace(updates=self.updates.counts)
        return change

    def measures(self, round: int) -> bool:
        """Whether the vectors are gathered after this round. They are before an agent leaves."""
        return (
            round % self.setup.scenario.metrics_every == 0
            or round in (1, self.ledger.last)
            or round + 1 in self.membership.turning_points
        )

    def time_to_wait(self, report: RoundReport) -> float:
        """On the wall clock, the agents' computing time really passes."""
        return report.longest_work if self.ledger.wall_clock and report.seconds is None else 0.0

    def close_round(self, report: RoundReport, seconds: float) -> PlayedRound:
        """`seconds` is the real time that the round took. A round that raises leaves no mark."""
        round, seconds = self.round + 1, report.seconds or seconds
        if report.events.dead_links:
            raise RunError(self.dead_link(round, *min(report.events.dead_links)))
        row = None
        if report.vectors:
            vectors = self._latest_vectors(report)
            errors, tracking_error = self._errors(vectors, round)
            self.vectors, self.more = vectors, errors.more
            self._enter(round, report, seconds, errors.error)
            row = self._metrics(errors, tracking_error)
            self.measured_totals = self.ledger.now
        else:
            self._enter(round, report, seconds, self.msd)
        return PlayedRound(self.membership.absent or (), report, seconds, row, self.more)

    def follow_optimum(self, round: int) -> None:
        """Before that round is measured."""
        if (evaluator := self.setup.evaluator).moves:
            self.ledger.optimum = evaluator.optimum_in(round, self.honest, self.ledger.optimum)

    def status(self) -> str | None:
        """Why no further round is to be played; None while the run goes on."""
        if not self.ledger.within_bounds():
            return "diverged"
        return "done" if self.watcher.stopped else None

    def watch(self) -> None:
        """If the last round was measured: add to `more`, and see whether to stop."""
        if not self.is_measured:
            return
        watcher, now = self.watcher, self.ledger.now
        if watcher.has_work:
            models = self.vectors[:, 0]
            # In place, since this round's `PlayedRound` holds the same dict.
            self.more |= watcher.measure(models[self.honest], self.honest, self.ledger.optimum)
            self.more |= watcher.observe(
                now.round, now.time, models, self.members, self.ledger.optimum
            )
        if self.has_reached_goal:
            watcher.stopped = True

    def snapshot(self) -> CoordinatorSnapshot:
        now = self.ledger.now
        return CoordinatorSnapshot(
            round=now.round,
            time=now.time,
            msd=self.msd,
            start_msd=self.start_msd,
            counts=now.counts._asdict(),
            links=self.link_totals(),
            down=self.membership.down,
            vectors=self.vectors,
            optimum=self.ledger.optimum,
            outages=self.outages.snapshot(),
            replaced=self.membership.is_replaced,
            cut=sorted(self.membership.cut),
            missed=self.membership.missed,
            work=self.updates.work if self.updates else None,
        )

    def restore(self, saved: CoordinatorSnapshot) -> None:
        counts = Counts.of({"exchanges": NOT_COUNTED} | saved.counts)
        self.ledger.now = RunTotals(saved.round, saved.time, saved.msd, counts)
        self.ledger.optimum, self.start_msd = saved.optimum, saved.start_msd
        self.vectors, self.measured_totals = saved.vectors, self.ledger.now
        if saved.outages:
            self.outages.restore(saved.outages)
        self.membership.restore(saved.down, frozenset(saved.cut or ()), saved.replaced)
        self.membership.missed = saved.missed or []
        if self.updates and saved.work:
            self.updates.work = saved.work
        self._take_members()
        self.links.restore(saved.links, saved.round)

    def _enter(self, round: int, report: RoundReport, seconds: float, error: float) -> None:
        """Add the round to the ledger, the links' counts and the outages."""
        events, all_here = report.events, len(report.agents) == len(self.members)
        dead = () if all_here else set(self.members).difference(report.agents)
        counts = self.links.add(round, report, dead)
        if self.updates and report.own_clocks:
            self.updates.add(report.own_clocks.work)
        self.ledger.enter(error, counts, report.slowest, seconds, report.longest_work)
        if self.membership.is_replaced and not self.ledger.waits:
            self.membership.missed = self.links.missed_in(
                events.message_faults, report.on_links or ()
            )
        if events.link_events or events.sat_out or self.outages.idle_since:
            self.outages.add_idle(round, events.sat_out)
            self.outages.add_events(round, events.link_events)
        if round == self.last_round // 2:
            self.halfway = self.link_totals()

    def _metrics(self, errors: Errors, tracking_error: float) -> Metrics:
        now, before = self.ledger.now, self.measured_totals
        return Metrics(
            round=now.round,
            time=now.time,
            msd=errors.centroid + errors.consensus,
            centroid_error=errors.centroid,
            consensus_error=errors.consensus,
            tracking_error=tracking_error,
            agents=len(self.honest),
            messages=list(map(sub, _in_metrics(now.counts), _in_metrics(before.counts))),
            total_bytes=now.counts.bytes,
            work=self.ledger.work(now.counts),
        )

    def _latest_vectors(self, report: RoundReport) -> Array:
        """K x 1 x M, or with trackers K x 3 x M. An agent that did not report keeps its last."""
        agents, _, size = self.vectors.shape
        told = np.frombuffer(report.vectors).reshape(len(report.agents), -1, size)
        if len(told) == agents:
            return told
        vectors: Array = np.zeros((agents, *told.shape[1:]))
        vectors[:, : self.vectors.shape[1]] = self.vectors
        vectors[report.agents] = told
        return vectors

    def _errors(self, vectors: Array, round: int) -> tuple[Errors, float]:
        """The members' errors, and their tracking error."""
        present = vectors if len(self.honest) == len(vectors) else vectors[self.honest]
        self.follow_optimum(round)
        found = errors_of(present[:, 0], self.setup.evaluator, self.ledger.optimum, self.honest)
        tracks, tracking = present.shape[1] == 3, 0.0
        if tracks:
            step = step_in(round, self.setup.step, self.setup.schedule)
            tracking = metrics.tracking_error(present[:, 1], present[:, 2], step)
        if not math.isfinite(found.error + tracking):
            raise NotFinite
        has_one_step = not (self.updates and self.setup.schedule)
        return found, tracking if tracks and has_one_step else math.nan

    def _take_members(self) -> None:
        self.members = self.membership.members
        self.honest = sorted(set(self.members) & set(self.setup.honest))
        if not self.honest:
            raise RunError("no honest agent is left.")

    def _move_optimum(self, round: int) -> None:
        solution = self.setup.evaluator.solve(self.honest)
        self.ledger.optimum = solution.model
        if not (solution.exists and solution.unique) and self.setup.evaluator.solution.unique:
            log.warn(
                "The survivors have no single optimum. Set problem.l2.",
                round=round,
                unless_exact=True,
            )

    def dead_link(self, round: int, sender: int, receiver: int) -> str:
        labels = self.setup.graph.labels
        return (
            f"the link from {labels[sender]} to {labels[receiver]} is dead: in round "
            f"{round} a message was lost {self.setup.scenario.network.max_tries} times. "
            'Raise network.max_tries, set network.link_timeout, or use on_loss = "running-sum".'
        )
