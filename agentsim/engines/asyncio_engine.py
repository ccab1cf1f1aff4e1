"""The asyncio engine: every agent is a coroutine in this process."""

import asyncio
import time
from collections.abc import Collection

from agentsim.agents.host import Host
from agentsim.agents.protocol import FaultUpdate, Outcome, RoundReport
from agentsim.agents.snapshots import Snapshot
from agentsim.coordinator import briefing
from agentsim.coordinator.engine import Engine
from agentsim.coordinator.membership import Membership
from agentsim.network.per_agent.links import Links
from agentsim.scenario.setup import Setup


class AsyncioEngine(Engine):
    """An exchange is over when the last agent has posted its messages; on the wall clock, when the
    slot or the delays are over as well."""

    name = "asyncio"
    links: type[Links] | None = None

    def __init__(self, setup: Setup) -> None:
        self.setup, self.config = setup, briefing.config(setup)

    async def start(self, saved: Snapshot | None) -> None:
        agents = range(self.setup.graph.size)
        agent_data = briefing.agent_data(self.setup, agents)
        self.host = Host(self.config, agent_data, saved.agents if saved else {}, self.links)

    def absent(self) -> Collection[int]:
        return ()

    async def play(self, round: int, change: Membership | None, measured: bool) -> RoundReport:
        assignments = change.assignments() if change else {}
        self.host.obey(round, assignments)
        for exchange in self.host.play(round):
            if self.config.wall_clock and self.host.playing:
                await self._let_time_pass(exchange)
        return self.host.report(measured)

    async def amend(self, setup: Setup) -> None:
        self.host.amend(FaultUpdate(setup.faults.injectors, setup.faults.slowness))

    async def snapshot(self) -> Snapshot:
        return Snapshot(self.host.snapshot())

    async def stop(self, outcome: Outcome) -> None:
        pass

    async def _let_time_pass(self, exchange: int) -> None:
        began = time.monotonic()
        self.host.admit(exchange, began)
        end = self.host.exchange_end(began)
        while (now := time.monotonic()) < end:
            await asyncio.sleep(max(end - now, 0.001))
        self.host.tally.now = now
