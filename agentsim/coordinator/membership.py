"""Who takes part from some round on, and with which sequence."""

from collections.abc import Sequence
from typing import NamedTuple

from agentsim.agents.protocol import GONE, UP, Assignment
from agentsim.graphs.graph import Graph
from agentsim.mixing.sequence import MixingSequence
from agentsim.network.per_agent.weights import weights_of_all


class Membership(NamedTuple):
    graph: Graph
    sequence: MixingSequence
    down: dict[int, str]
    """The agents that are paused or gone."""
    left_or_joined: set[int]
    is_drawn: bool = False
    """Whether the sequence is one round's draw of a random rule, which uses all links in time."""

    updates: Sequence[int] = ()
    """On own clocks, each agent's count so far."""

    def assignments(self) -> dict[int, Assignment]:
        """What each agent is told of it."""
        graph, changed = self.graph, self.left_or_joined
        gone = {k for k, status in self.down.items() if status == GONE}
        weights, assignments = weights_of_all(self.sequence, self.down), {}
        unlinked: list[list[int]] = [[] for _ in range(graph.size)]
        if not self.is_drawn:
            for sender, receiver in graph.ends[:, ~self.sequence.used_links(graph)].T.tolist():
                unlinked[sender].append(receiver)
        for k, (near, receivers) in enumerate(zip(graph.neighbours, graph.receivers, strict=True)):
            left = [n for n in receivers if n not in gone] if gone else receivers
            forget = [n for n in near if k in changed or n in changed] if changed else []
            status, updates = self.down.get(k, UP), self.updates[k] if self.updates else 0
            assignments[k] = Assignment(status, weights[k], left, unlinked[k], forget, updates)
        return assignments
