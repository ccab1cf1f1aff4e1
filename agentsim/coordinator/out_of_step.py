"""Whether slow agents will keep missing each other, and what is done about it.

A model crosses a link only in a round that both of its ends play. Two slow agents can fall into a
rhythm in which each plays only while the other sits out, or one into a rhythm that never meets
some matrices of the sequence. Who plays when does not depend on any vector, so it is worked out
before the run. A run that would not be cut off is left exactly as it is.
"""

import itertools
import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from agentsim.coordinator.membership_tracker import MembershipTracker
from agentsim.faults.pace import Pace
from agentsim.faults.plan import Absence, Slowness
from agentsim.graphs.graph import parts
from agentsim.network.per_agent.links import slots
from agentsim.scenario.setup import Setup
from agentsim.support import log
from agentsim.support.errors import RunError
from agentsim.support.types import Array

_LEAST_PATIENCE, _MOST_PATIENCE = 1000, 50_000
"""The rounds for which agents must miss each other before that is taken to be for good."""
_LATEST_CHANGE = 5000
"""Faults that begin or end after this round are not waited for."""


class Mending(NamedTuple):
    late_models: bool
    """Whether agents use the models that came while they sat out."""
    every_phase: bool
    """Whether a slow agent waits as long as it takes to come back in each phase in turn."""


_known: WeakKeyDictionary[Setup, Mending] = WeakKeyDictionary()


def mending_of(setup: Setup) -> Mending:
    setup = setup.began_as or setup
    if setup not in _known:
        with log.collect(quiet=True):
            _known[setup] = _needed(setup)
    return _known[setup]


def _needed(setup: Setup) -> Mending:
    late_models, traits = setup.scenario.network.late_models, setup.method.traits
    if setup.tick:
        return Mending(late_models=False, every_phase=False)
    if not setup.faults.slowness:
        return Mending(late_models, every_phase=False)
    is_exact = traits.declared.needs_every_link or (
        traits.tracks and setup.scenario.algorithm.policy.keeps_sums
    )
    if is_exact and not late_models:
        is_cut_off = _Rehearsal(setup, in_one_round=True).is_cut_off()
        return Mending(late_models=is_cut_off, every_phase=is_cut_off)
    may_miss_phases = setup.sequence.tau > 1 and not hasattr(setup.algorithm, "advance")
    return Mending(
        late_models, may_miss_phases and _Rehearsal(setup, in_one_round=False).is_cut_off()
    )


class _Rehearsal:
    """The run's rounds without any vectors: who plays, and which links that lets carry a model."""

    def __init__(self, setup: Setup, *, in_one_round: bool) -> None:
        """A link counts if its ends have played it `in_one_round`, or else each in some round."""
        self.setup, self.graph, self.in_one_round = setup, setup.graph, in_one_round
        self.traits = setup.method.traits
        self.membership = MembershipTracker(
            self.graph, setup.sequence, setup.faults.absences, draw=None, may_owe=True
        )
        started = {agent: self._started(agent, 1) for agent in range(self.graph.size)}
        self.paces = {agent: pace for agent, pace in started.items() if pace.faults}
        self._forget()

    def is_cut_off(self) -> bool:
        """Whether for a long time those links do not suffice for the method."""
        tau = self.setup.sequence.tau
        gap = max(map(self._longest_gap, self.paces.values()), default=1)
        cycle = tau * (gap + 1)
        patience = min(max(_LEAST_PATIENCE, 20 * tau * gap**2), _MOST_PATIENCE)
        settled = self._last_change() + min(4 * cycle, _MOST_PATIENCE)
        since = 0
        for round in itertools.count(1):
            try:
                self._play(round)
            except RunError:  # no agent is left
                return False
            is_overdue = round - since >= patience
            if round % cycle and not is_overdue:
                continue
            # An agent that is away, or never wakes, is not out of step.
            if self._links_suffice(self.has_played if is_overdue else self.is_up):
                if since >= settled:
                    break
                since = round
                self._forget()
            elif is_overdue:
                return True
        return False

    def _forget(self) -> None:
        self.has_played = np.zeros(self.graph.size, dtype=bool)
        self.sent, self.heard = np.zeros((2, self.graph.ends.shape[1]), dtype=bool)

    def _started(self, agent: int, round: int) -> Pace:
        scenario = self.setup.scenario
        seeds = scenario.seed, scenario.trial
        pace = Pace(agent, self.setup.faults.slowness, seeds, self.setup.round_length)
        pace.work(round - 1, self.traits.start_evaluations, self.membership.sequence.tau)
        return pace

    def _play(self, round: int) -> None:
        if change := self.membership.update(round, ()):
            self.is_up = ~np.isin(range(self.graph.size), list(change.down))
            for agent in change.left_or_joined & self.paces.keys():
                self.paces[agent] = self._started(agent, round)
        sequence, playing = self.membership.sequence, self.is_up.copy()
        for agent, pace in self.paces.items():
            if playing[agent] and not pace.sits_out(round):
                pace.work(round, self.traits.evaluations, sequence.tau)
            else:
                playing[agent] = False
        self.has_played |= playing
        links = sequence.on_links(self.graph, (round - 1) % sequence.tau).links
        sends, hears = playing[self.graph.ends[:, links]]
        self.sent[links] |= sends & hears if self.in_one_round else sends
        self.heard[links] |= hears

    def _links_suffice(self, agents: Array) -> bool:
        needed = self.membership.sequence.used_links(self.graph) & agents[self.graph.ends].all(0)
        working = needed & self.sent
        if self.traits.kinds != {"tracker"}:  # running sums are taken in any phase
            working &= self.heard
        if self.traits.declared.needs_every_link:
            return bool(np.array_equal(working, needed))
        return self._parts(working) == self._parts(needed)

    def _parts(self, links: Array) -> int:
        size, ends = self.graph.size, self.graph.ends[:, links]
        return len(parts(sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (size, size))))

    def _longest_gap(self, pace: Pace) -> int:
        """Roughly, the most rounds from one that the agent plays to the next."""
        faults, length = [fault for fault, _ in pace.faults], self.setup.round_length
        seconds = self.traits.evaluations * sum(fault.seconds + fault.jitter for fault in faults)
        working = slots(seconds, length) if length else 1
        awake = math.prod(1 - fault.sleep_chance for fault in faults if fault.sleep_chance < 1)
        return working + math.ceil(1 / max(awake, 1e-9)) - 1

    def _last_change(self) -> int:
        faults: list[Slowness | Absence] = [
            *self.setup.faults.slowness,
            *self.setup.faults.absences,
        ]
        changes = [round for fault in faults for round in (fault.start, fault.until or 0)]
        return min(max(changes), _LATEST_CHANGE)
