"""What the coordinator knows of links that were given up, and of agents that sat rounds out."""

from collections import Counter
from collections.abc import Collection, Sequence

from agentsim.agents.snapshots import LinkOutage, OutagesSnapshot
from agentsim.graphs.graph import Graph
from agentsim.network.per_agent.delta_coding import WINDOW
from agentsim.network.tally import BACK, GIVEN_UP, LinkEvent
from agentsim.support import log

Edge = tuple[int, int]
"""The lower agent first."""

_MOST_SPELLS = 2000
_MOST_NOTES = 50


class Outages:
    def __init__(self, graph: Graph, *, own_clocks: bool = False) -> None:
        self.graph = graph
        self.remedy = "Run without it." if own_clocks else "Lengthen network.deadline."
        self.down: set[tuple[int, int]] = set()
        """Each agent and neighbour whose link it does not take for up."""
        self.spells: list[LinkOutage] = []
        self.total = 0
        """Of the spells, of which only the first are kept."""
        self.sat_out: Counter[int] = Counter()
        self.idle_since: dict[int, int] = {}
        """Of those that sat the last round out."""
        self.cut: frozenset[Edge] = frozenset()
        """The links that either end has given up."""
        self._warned = False

    def add_idle(self, round: int, agents: Sequence[int]) -> None:
        self.sat_out.update(agents)
        self.idle_since = {k: self.idle_since.get(k, round) for k in agents}

    def add_events(self, round: int, events: Sequence[LinkEvent]) -> None:
        for kind, agent, neighbour in events:
            if kind == GIVEN_UP:
                self.down.add((agent, neighbour))
            elif kind == BACK:
                self.down.discard((agent, neighbour))
            elif not self._warned:
                self._warned = True
                log.warn(
                    f"Acknowledgements come more than {WINDOW} uses of a link late, too late for "
                    f"network.compress, so its error may stay. {self.remedy}",
                    round=round,
                    unless_exact=True,
                )
        self._note_changes(round)

    def forget(self, agents: Collection[int], round: int) -> None:
        """Their links start afresh."""
        self.down = {ends for ends in self.down if ends[0] not in agents and ends[1] not in agents}
        self._note_changes(round, quiet=True)

    def snapshot(self) -> OutagesSnapshot:
        return OutagesSnapshot(
            sorted(self.down), self.spells, self.total, dict(self.sat_out), self.idle_since
        )

    def restore(self, saved: OutagesSnapshot) -> None:
        self.down, self.spells, self.total = set(saved.down), saved.spells, saved.total
        self.sat_out, self.cut = Counter(saved.sat_out), self._edges()
        self.idle_since = saved.idle_since

    def _edges(self) -> frozenset[Edge]:
        return frozenset((min(ends), max(ends)) for ends in self.down)

    def _note_changes(self, round: int, *, quiet: bool = False) -> None:
        before, self.cut = self.cut, self._edges()
        for a, b in sorted(before ^ self.cut):
            lost = (a, b) in self.cut
            self.total += lost
            if lost and len(self.spells) < _MOST_SPELLS:
                self.spells.append(LinkOutage(link=[a, b], start=round, until=None))
            for spell in () if lost else self.spells:
                if spell["until"] is None and spell["link"] == [a, b]:
                    spell["until"] = round
            if self.total <= _MOST_NOTES and not quiet:
                ends = f"{self.graph.labels[a]} and {self.graph.labels[b]}"
                log.note(
                    f"The link between {ends} is {'given up' if lost else 'back'}.", round=round
                )
