"""A wall-clock run played again in one process, from its record of what arrived when."""

from collections.abc import Collection, Iterator, Sequence

from agentsim.agents.protocol import OrphanFrame, RoundReport, RunConfig
from agentsim.coordinator.coordinator import PlayedRound
from agentsim.coordinator.membership import Membership
from agentsim.engines.asyncio_engine import AsyncioEngine
from agentsim.network.codec import decode
from agentsim.network.own_clocks import OwnClocksReport
from agentsim.network.per_agent.wall_clock import ReplayLinks
from agentsim.network.tally import Arrival, Counts, MessageFault
from agentsim.scenario.setup import Setup
from agentsim.support.errors import RunError
from agentsim.support.packing import Record


class RoundRecord(Record):
    """What the real network and the real clock made of one round."""

    agents: list[int]
    sent: int
    bytes: int
    mishaps: Sequence[MessageFault]
    """The message faults, under the name that stored records have."""
    arrivals: Sequence[Arrival]
    refused: int
    orphans: Sequence[OrphanFrame]
    absent: list[int]
    seconds: float
    own_clocks: OwnClocksReport | None = None
    unused: Sequence[tuple[int, int]] = ()
    """On own clocks. In common rounds a replay finds them itself."""

    @classmethod
    def of(cls, played: PlayedRound) -> "RoundRecord":
        report = played.report
        counts = Counts._make(report.counts)
        return cls(
            agents=report.agents,
            sent=int(counts.sent),
            bytes=int(counts.bytes),
            mishaps=report.events.message_faults,
            arrivals=report.events.arrivals,
            refused=int(counts.refused),
            orphans=report.orphans,
            absent=sorted(played.absent),
            seconds=played.seconds,
            own_clocks=report.own_clocks,
            unused=report.events.unused if report.own_clocks else (),
        )

    def laid_over(self, report: RoundReport) -> RoundReport:
        """The report of a replayed round, with what only the real network could tell."""
        counts = Counts._make(report.counts).with_faults(self.mishaps)
        counts = counts._replace(sent=self.sent, bytes=self.bytes, refused=self.refused)
        events = report.events._replace(
            message_faults=list(self.mishaps), arrivals=list(self.arrivals), dead_links=[]
        )
        if self.own_clocks:
            counts = counts._replace(unused=len(self.unused))
            events = events._replace(unused=list(self.unused))
        return report._replace(
            counts=counts.of_one_run(),
            events=events,
            orphans=self.orphans,
            seconds=self.seconds,
            own_clocks=self.own_clocks,
        )


class FollowsRecord:
    """What both replays add to their engine: each round's record, and who had no process."""

    config: RunConfig

    def follow(self, records: Iterator[RoundRecord]) -> None:
        self.config = self.config._replace(wall_clock=False)
        self.records = records

    def absent(self) -> Collection[int]:
        if (record := next(self.records, None)) is None:
            raise RunError("the record of arrivals ends before the run does.")
        self.record = record
        return record.absent


class ReplayEngine(FollowsRecord, AsyncioEngine):
    name = "replay"
    links = ReplayLinks

    def __init__(self, setup: Setup, records: Iterator[RoundRecord]) -> None:
        super().__init__(setup)
        self.follow(records)

    async def play(self, round: int, change: Membership | None, measured: bool) -> RoundReport:
        assignments = change.assignments() if change else {}
        host, record = self.host, self.record
        host.obey(round, assignments)
        # An agent that died in this round never said what it had heard, so it cannot be played.
        # The record has the frames that it still got out.
        host.keep_only(record.agents)
        for receiver, frame in record.orphans:
            _, _, exchange, _ = decode(frame)
            host.mail[exchange][receiver].append(frame)
        scripts: dict[int, list[Arrival]] = {k: [] for k in host.agents}
        for arrival in record.arrivals:
            scripts[arrival.receiver].append(arrival)
        for index, agent in host.agents.items():
            assert isinstance(agent.mixer.links, ReplayLinks)
            agent.mixer.links.script = scripts[index]
        return record.laid_over(await super().play(round, None, measured))
