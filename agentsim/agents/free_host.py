"""The agents of one process, each on its own clock.

An update happens at one instant, and the agent's next one after the time that its gradients take.
One heap orders the wake-ups, with ties broken by index. Like `Host`, this touches no socket and no
event loop. On the wall clock an engine says what time it is.
"""

import heapq
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass

from agentsim.agents.agent import Agent
from agentsim.agents.host import Host
from agentsim.agents.protocol import (
    AgentData,
    Assignment,
    FaultUpdate,
    OrphanFrame,
    RoundReport,
    RunConfig,
)
from agentsim.agents.snapshots import AgentSnapshot, OwnClockSnapshot
from agentsim.faults.pace import Pace
from agentsim.network.codec import encode
from agentsim.network.own_clocks import AgentWork, LinkUse, OwnClocksReport, Turn, nanoseconds
from agentsim.network.per_agent.free_links import FreeLinks, Letter
from agentsim.network.per_agent.free_mixer import FreeChannelMixer, FreeMixer
from agentsim.network.per_agent.mixer import NoPause
from agentsim.support.errors import RunError


@dataclass(slots=True)
class Runner:
    """An agent with its clock."""

    agent: Agent
    mixer: FreeMixer
    pace: Pace
    wakes_at: float
    reported: int
    """Its count of updates at the last report."""


class FreeHost(Host):
    plain_mixer, channel_mixer = FreeMixer, FreeChannelMixer
    pause = NoPause()

    def __init__(
        self,
        config: RunConfig,
        agent_data: dict[int, AgentData],
        saved: dict[int, AgentSnapshot],
        links: type[FreeLinks] = FreeLinks,
    ) -> None:
        super().__init__(config, agent_data, saved, links)
        self.runners: dict[int, Runner] = {}
        """Also those that have left since the last report."""
        self.wake_ups: list[tuple[float, int]] = []
        self.now = 0.0
        """In nanoseconds."""
        self.round = self.opened = 0
        """The round in whose report the present work will be, and the last that was opened."""
        self.outbox: list[tuple[int, bytes]] = []
        """The receiver and frame of each message for another process."""
        self.sent, self.came = Counter[tuple[int, int]](), Counter[tuple[int, int]]()
        self.turns: list[Turn] = []
        self.taken: list[tuple[int, Letter]] = []
        self.taken_before: list[tuple[int, Letter]] = []
        """From other processes, by receiver: in this round, and in the one last reported."""

    def open(self, round: int, assignments: dict[int, Assignment], now: float) -> None:
        self.round, self.opened, self.now = round, round, now
        self.obey(round, assignments)
        if assignments:
            for index in self.playing:  # one that was paused is overdue
                self.runners[index].wakes_at = max(self.runners[index].wakes_at, now)
            self.wake_ups = sorted((self.runners[k].wakes_at, k) for k in self.playing)

    async def play_until(self, end: float) -> None:
        """On the virtual clock."""
        wake_ups = self.wake_ups
        while wake_ups and wake_ups[0][0] < end:
            self.now, index = wake_ups[0]
            runner = self.runners[index]
            seconds = await self.update(runner, runner.mixer.links.arrivals(self.now))
            if not (seconds or runner.pace.takes_time(self.round)):
                raise RunError(f"the updates of agent {index} take no time. Keep a compute fault.")
            runner.wakes_at = self.now + nanoseconds(seconds)
            heapq.heapreplace(wake_ups, (runner.wakes_at, index))

    def idle_for(self, now: float) -> float:
        """The seconds until the next update is due."""
        return (self.wake_ups[0][0] - now) / 1e9 if self.wake_ups else float("inf")

    async def play_next(self, clock: Callable[[], float]) -> None:
        """On the wall clock, which gives nanoseconds."""
        self.now, index = clock(), self.wake_ups[0][1]
        runner = self.runners[index]
        arrivals = runner.mixer.links.arrivals(self.now)
        self.turns.append(Turn(index, self.round > self.opened, [each.name for each in arrivals]))
        self.taken += [(index, each) for each in arrivals if each.sender not in self.agent_data]
        seconds = await self.update(runner, arrivals)
        runner.wakes_at = clock() + nanoseconds(seconds)
        heapq.heapreplace(self.wake_ups, (runner.wakes_at, index))

    async def update(self, runner: Runner, arrivals: list[Letter]) -> float:
        """Returns the seconds until the agent's next. One without a gradient counts as one."""
        agent, mixer, links = runner.agent, runner.mixer, runner.mixer.links
        links.updates, links.now = links.updates + 1, self.now
        if mixer.attacks:
            mixer.attacks.round = self.round
        mixer.open(agent.phases(links.updates), arrivals)
        before = agent.evaluations()
        await agent.play(links.updates)
        for inboxes, phase in zip(self.mail, mixer.phases, strict=True):
            for receiver in phase.receivers:
                if inbox := inboxes[receiver]:
                    self.sent[agent.index, receiver] += 1
                    self.deliver(agent.index, receiver, inbox.pop(), self.round)
        gradients = max(1, agent.evaluations() - before)
        return gradients * runner.pace.gradient_seconds(self.round, links.updates)

    def deliver(self, sender: int, receiver: int, frame: bytes, round: int) -> None:
        """`round` is that in which it was sent."""
        if receiver not in self.agent_data:
            self.outbox.append((receiver, frame))
        elif receiver in self.agents:
            links = self.runners[receiver].mixer.links
            if self.config.wall_clock:
                # Its sender may not yet have known that the link begins a new epoch in that round.
                if round <= links.reset_in.get(sender, 0):
                    return
                self.came[sender, receiver] += 1
            links.admit(frame, round, self.now)

    def amend(self, update: FaultUpdate) -> None:
        super().amend(update)
        for runner in self.runners.values():
            runner.pace.take(update.slowness)

    def report(self, measured: bool) -> RoundReport:
        report = super().report(measured)
        own_clocks = OwnClocksReport(
            work=list(map(_take_work, self.runners.values())),
            sent=[LinkUse(*link, frames) for link, frames in self.sent.items()],
            came=[LinkUse(*link, frames) for link, frames in self.came.items()],
            turns=self.turns,
        )
        self.sent.clear()
        self.came.clear()
        self.turns, self.taken, self.taken_before = [], [], self.taken
        self.runners = {index: self.runners[index] for index in self.agents}
        self.round += 1
        return report._replace(own_clocks=own_clocks)

    def heard_from(self, agents: Collection[int]) -> list[OrphanFrame]:
        """What was taken from these agents in the round that was last reported."""
        return [
            OrphanFrame(receiver, encode(each.sender, each.update, each.exchange, each.payload))
            for receiver, each in self.taken_before
            if each.sender in agents
        ]

    def snapshot(self) -> dict[int, AgentSnapshot]:
        found = super().snapshot()
        for index in self.agents:
            runner, links = self.runners[index], self.runners[index].mixer.links
            clock = OwnClockSnapshot(links.updates, runner.wakes_at, links.held_letters())
            found[index].own_clock = clock
        return found

    def _started(self, index: int, assignment: Assignment, round: int) -> Agent:
        config, saved = self.config, self.saved.get(index)
        agent = super()._started(index, assignment, assignment.updates + 1)
        mixer = agent.mixer
        assert isinstance(mixer, FreeMixer)
        links, wakes_at = mixer.links, self.now
        links.updates = assignment.updates
        links.cumulative = [policy.is_cumulative for policy in mixer.policies]
        if saved and saved.own_clock:
            links.updates = saved.own_clock.updates
            links.restore_letters(saved.own_clock.letters)
            if config.wall_clock:
                links.restart(self.now)
            else:
                wakes_at = saved.own_clock.wakes_at
        pace = Pace(index, config.slowness, (config.seed, config.rules.trial), None)
        self.runners[index] = Runner(agent, mixer, pace, wakes_at, links.updates)
        return agent

    def _updates_made(self) -> int:
        return sum(each.mixer.links.updates - each.reported for each in self.runners.values())

    def _pace(self, index: int) -> None:
        """No agent sits a round out. Its `Runner` has the pace."""


def _take_work(runner: Runner) -> AgentWork:
    links = runner.mixer.links
    work = AgentWork(
        agent=runner.agent.index,
        updates=links.updates - runner.reported,
        used=links.used,
        total_age=links.total_age / 1e9,
        oldest=links.oldest / 1e9,
    )
    runner.reported, links.used, links.total_age, links.oldest = links.updates, 0, 0.0, 0.0
    return work
