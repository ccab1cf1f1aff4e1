"""Who takes part in a round, and with which sequence."""

from collections.abc import Collection

import numpy as np
from scipy import sparse

from agentsim.graphs.graph import Graph, parts
from agentsim.mixing.gossip import Draw
from agentsim.mixing.sequence import DIRECTED, MixingSequence, from_edge_weights
from agentsim.mixing.static import directed, metropolis_weights
from agentsim.network.schedule import schedules
from agentsim.roles.protocol import GONE, PAUSED, UP, Order
from agentsim.scenario.faults import Crash
from agentsim.support import log
from agentsim.support.errors import RunError, listing


class Membership:
    def __init__(
        self, graph: Graph, sequence: MixingSequence, crashes: list[Crash], draw: Draw | None
    ) -> None:
        self.draw = draw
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
        first, before = self.absent is None, self.down
        if absent != self.absent or round in self.turning_points:
            self.absent, self.down = absent, self._down(round, absent)
        if not (first or self.draw) and (self.down is before or self.down == before):
            return {}
        gone, was_gone = ({k for k in d if d[k] == GONE} for d in (self.down, before))
        self._announce(round, before)
        if len(gone) == self.graph.size:
            raise RunError(f"no agent is left in round {round}.")
        if changed := gone ^ was_gone:
            self.sequence = self._connecting(round) if gone else self.original
        if self.draw:
            self.sequence = MixingSequence.of(self.original.rule, [self.draw(round)])
        rows, orders = schedules(self.sequence, self.down), {}
        for k, (near, receivers) in enumerate(
            zip(self.graph.neighbours, self.graph.receivers, strict=True)
        ):
            left = [n for n in receivers if n not in gone] if gone else receivers
            forget = [n for n in near if k in changed or n in changed] if changed else []
            orders[k] = Order(self.down.get(k, UP), rows[k], left, forget)
        return orders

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
        pieces, keeps = parts(rest.hears), self.original.rule == DIRECTED
        if keeps and len(pieces) == 1:
            return self.original
        if cut.epsilon < 1 - 1e-9 and cut.largest_norm <= max(1, self.original.largest_norm) + 1e-9:
            return self.original
        if len(pieces) > 1:
            log.warn(
                f"The graph has split into {len(pieces)} parts, of {listing(map(len, pieces))} "
                "agents. No sequence can connect them: each part converges to the optimum of its "
                "own data, while the error is measured from that of all survivors.",
                round=round,
            )
        elif not rest.directed:
            log.note("The sequence no longer connects the survivors: now Metropolis.", round=round)
        if keeps or rest.directed:
            return directed(self.graph)
        edges = np.array(members)[rest.edges]
        matrix = from_edge_weights(self.graph.size, edges, metropolis_weights(rest))
        return MixingSequence.of("metropolis", [matrix])
