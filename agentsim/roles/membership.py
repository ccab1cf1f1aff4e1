"""Who takes part in a round, and with which sequence."""

from collections.abc import Collection

import numpy as np
from scipy import sparse

from agentsim.graphs.graph import Graph, parts
from agentsim.mixing.sequence import MixingSequence, from_edge_weights
from agentsim.mixing.static import metropolis_weights
from agentsim.network.schedule import schedules
from agentsim.roles.protocol import GONE, PAUSED, UP, Order
from agentsim.scenario.faults import Crash
from agentsim.support import log
from agentsim.support.errors import RunError, listing


class Membership:
    def __init__(self, graph: Graph, sequence: MixingSequence, crashes: list[Crash]) -> None:
        self.graph, self.original, self.crashes = graph, sequence, crashes
        self.turning_points = {round for crash in crashes for round in (crash.start, crash.until)}
        self.sequence = sequence
        self.down: dict[int, str] = {}
        """The agents that are paused or gone."""
        self.absent: Collection[int] | None = None

    @property
    def members(self) -> list[int]:
        """The agents whose data count."""
        return [k for k in range(self.graph.size) if self.down.get(k) != GONE]

    def update(self, round: int, absent: Collection[int]) -> dict[int, Order]:
        """The orders for this round; none if nothing has changed."""
        first = self.absent is None
        if absent == self.absent and round not in self.turning_points:
            return {}
        self.absent = absent
        before, self.down = self.down, self._down(round, absent)
        if self.down == before and not first:
            return {}
        gone, was_gone = ({k for k in d if d[k] == GONE} for d in (self.down, before))
        self._announce(round, before)
        if len(gone) == self.graph.size:
            raise RunError(f"no agent is left in round {round}.")
        if gone != was_gone:
            self.sequence = self._connecting(round) if gone else self.original
        rows = schedules(self.sequence.sparse_matrices, self.down)
        changed = gone ^ was_gone
        return {
            k: Order(self.down.get(k, UP), rows[k], [n for n in near if changed & {k, n}])
            for k, near in enumerate(self.graph.neighbours)
        }

    def restore(self, down: dict[int, str]) -> None:
        self.down = down
        if GONE in down.values():
            with log.collect(quiet=True):
                self.sequence = self._connecting(0)

    def _down(self, round: int, absent: Collection[int]) -> dict[int, str]:
        down = dict.fromkeys(absent, GONE)
        for crash in self.crashes:
            if crash.start <= round and (crash.until is None or round < crash.until):
                for k in crash.agents:
                    down[k] = PAUSED if crash.keeps_state and down.get(k) != GONE else GONE
        return down

    def _announce(self, round: int, before: dict[int, str]) -> None:
        news: dict[str, list[str]] = {}
        for k in sorted({*before, *self.down}):
            old, new = before.get(k, UP), self.down.get(k, UP)
            back = "back without state" if old == GONE else "back with state"
            if old != new:
                what = {GONE: "left", PAUSED: "down, keeping state", UP: back}[new]
                news.setdefault(what, []).append(self.graph.name_of(k))
        for what, labels in news.items():
            log.note(f"Agent{'s' * (len(labels) > 1)} {listing(labels)}: {what}.", round=round)

    def _connecting(self, round: int) -> MixingSequence:
        """The run's own sequence if it still serves the members, and else Metropolis weights."""
        members = self.members
        rest = self.graph.subgraph(members)
        kept = [matrix[members][:, members] for matrix in self.original.sparse_matrices]
        cut = MixingSequence.of("", (m + sparse.diags_array(1 - m.sum(axis=1)) for m in kept))
        if cut.epsilon < 1 - 1e-9 and cut.largest_norm <= max(1, self.original.largest_norm) + 1e-9:
            return self.original
        if len(pieces := parts(rest.adjacency)) > 1:
            log.warn(
                f"The graph has split into {len(pieces)} parts, of {listing(map(len, pieces))} "
                "agents. No sequence can connect them: each part converges to the optimum of its "
                "own data, while the error is measured from that of all survivors.",
                round=round,
            )
        else:
            log.note("The sequence no longer connects the survivors: now Metropolis.", round=round)
        edges = np.array(members)[rest.edges]
        matrix = from_edge_weights(self.graph.size, edges, metropolis_weights(rest))
        return MixingSequence.of("metropolis", [matrix])
