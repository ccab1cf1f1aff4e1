"""The asyncio engine for agents on their own clocks, and the replay of such a run.

Nobody waits inside an update, so no agent needs a task: the host calls each when it is due.
"""

import asyncio
import time
from collections import defaultdict, deque
from collections.abc import Collection, Iterator

from agentsim.agents.free_host import FreeHost
from agentsim.agents.protocol import Assignment, FaultUpdate, Outcome, RoundReport
from agentsim.agents.snapshots import Snapshot
from agentsim.coordinator import briefing
from agentsim.coordinator.engine import Engine
from agentsim.coordinator.membership import Membership
from agentsim.engines.replay import FollowsRecord, RoundRecord
from agentsim.network.own_clocks import Turn, nanoseconds
from agentsim.network.per_agent.free_links import FreeLinks, FreeReplayLinks
from agentsim.scenario.setup import Setup
from agentsim.support.errors import RunError


class OwnClocksEngine(Engine):
    name = "asyncio"
    links: type[FreeLinks] = FreeLinks

    def __init__(self, setup: Setup) -> None:
        assert setup.tick
        self.setup, self.config, self.tick = setup, briefing.config(setup), nanoseconds(setup.tick)

    async def start(self, saved: Snapshot | None) -> None:
        agent_data = briefing.agent_data(self.setup, range(self.setup.graph.size))
        self.host = FreeHost(self.config, agent_data, saved.agents if saved else {}, self.links)

    def absent(self) -> Collection[int]:
        return ()

    async def play(self, round: int, change: Membership | None, measured: bool) -> RoundReport:
        host, assignments = self.host, change.assignments() if change else {}
        if self.config.wall_clock:
            host.open(round, assignments, time.monotonic_ns())
            await self._play_until(host.now + self.tick)
        else:
            host.open(round, assignments, (round - 1) * self.tick)
            await host.play_until(round * self.tick)
        return host.report(measured)

    async def amend(self, setup: Setup) -> None:
        self.host.amend(FaultUpdate(setup.faults.injectors, setup.faults.slowness))

    async def snapshot(self) -> Snapshot:
        return Snapshot(self.host.snapshot())

    async def stop(self, outcome: Outcome) -> None:
        pass

    async def _play_until(self, end: float) -> None:
        while (now := time.monotonic_ns()) < end:
            if (idle := self.host.idle_for(now)) > 0:
                await asyncio.sleep(min(idle, (end - now) / 1e9))
            else:
                await self.host.play_next(time.monotonic_ns)


class OwnClocksReplay(FollowsRecord, OwnClocksEngine):
    """The record gives each agent's updates in order, and what each had taken. An update is
    played as soon as all of that has been sent."""

    name = "replay"
    links = FreeReplayLinks

    def __init__(self, setup: Setup, records: Iterator[RoundRecord]) -> None:
        super().__init__(setup)
        self.follow(records)

    async def play(self, round: int, change: Membership | None, measured: bool) -> RoundReport:
        host, record = self.host, self.record
        assert record.own_clocks
        turns: dict[int, deque[Turn]] = defaultdict(deque)
        for turn in record.own_clocks.turns:
            turns[turn.agent].append(turn)
        news = change.assignments() if change else {}
        host.round = round
        # The others hear the news only after their early updates.
        host.obey(round, {k: news.pop(k) for k in list(news) if k not in host.agents})
        for receiver, frame in record.orphans:
            self._links(receiver).add_as_taken(frame)
        while any(turns.values()):
            if not sum([await self._play_turns(own, news, round) for own in turns.values()]):
                raise RunError(f"the record of round {round} names a message that nobody sent.")
        host.obey(round, news)
        host.keep_only(record.agents)
        return record.laid_over(host.report(measured))

    async def _play_turns(self, turns: deque[Turn], news: dict[int, Assignment], round: int) -> int:
        """As many of one agent's as can be played yet. Returns how many."""
        waiting = len(turns)
        while turns:
            agent, is_early, taken = turns[0]
            if not is_early and agent in news:
                self.host.obey(round, {agent: news.pop(agent)})
            if not (links := self._links(agent)).has_all(taken):
                break
            await self.host.update(self.host.runners[agent], list(map(links.take, taken)))
            turns.popleft()
        return waiting - len(turns)

    def _links(self, agent: int) -> FreeReplayLinks:
        links = self.host.runners[agent].mixer.links
        assert isinstance(links, FreeReplayLinks)
        return links
