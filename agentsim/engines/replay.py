"""A wall-clock run played again in one process, from its record of what arrived when."""

from collections.abc import Collection, Iterator
from typing import Any

from agentsim.engines.asyncio_engine import AsyncioEngine
from agentsim.network.codec import decode
from agentsim.network.wall import ReplayLinks
from agentsim.roles.protocol import Order, Report
from agentsim.scenario.build import Setup
from agentsim.support.errors import RunError

_RECORDED = ("agents", "sent", "bytes", "mishaps", "arrivals", "refused", "orphans")


def record_of(absent: Collection[int], report: Report, seconds: float) -> dict[str, Any]:
    """One round's entry."""
    entry = {name: getattr(report, name) for name in _RECORDED}
    return entry | {"absent": sorted(absent), "seconds": seconds}


class ReplayEngine(AsyncioEngine):
    links = ReplayLinks

    def __init__(self, setup: Setup, record: Iterator[dict[str, Any]]) -> None:
        super().__init__(setup)
        self.brief = self.brief._replace(wall_clock=False)
        self.record = record

    def absent(self) -> Collection[int]:
        self.entry = next(self.record, {})
        if not self.entry:
            raise RunError("the record of arrivals ends before the run does.")
        absent: list[int] = self.entry.pop("absent")
        return absent

    async def play(self, round: int, orders: dict[int, Order]) -> Report:
        host, entry = self.host, self.entry
        host.obey(round, orders)
        # An agent that died in this round never said what it had heard, so it cannot be played.
        # The record has the frames that it still got out.
        for dead in host.agents.keys() - entry["agents"]:
            del host.agents[dead]
            host.playing.pop(dead, None)
        for receiver, frame in entry["orphans"]:
            host.mail[decode(frame)[2]][receiver].append(frame)
        scripts: dict[int, list[tuple[int, int, int]]] = {k: [] for k in host.agents}
        for receiver, exchange, sender, sent_in in entry["arrivals"]:
            scripts[receiver].append((exchange, sender, sent_in))
        for index, agent in host.agents.items():
            assert isinstance(agent.mixer.links, ReplayLinks)
            agent.mixer.links.script = scripts[index]
        return (await super().play(round, {}))._replace(**entry)
