"""Who takes part in a round, and with which sequence."""

from collections.abc import Callable, Collection, Hashable
from typing import TypeVar, cast

import numpy as np
from scipy import sparse

from agentsim.agents.protocol import GONE, PAUSED, UP
from agentsim.coordinator.membership import Membership
from agentsim.faults.plan import Absence
from agentsim.graphs.graph import Graph, parts
from agentsim.mixing.gossip import Draw
from agentsim.mixing.sequence import MixingSequence, from_edge_weights
from agentsim.mixing.static import directed, metropolis_weights
from agentsim.support import log
from agentsim.support.errors import RunError, listing, plural
from agentsim.support.types import Sparse

T = TypeVar("T")
_KNOWN_AGENTS = 100_000


class MembershipTracker:
    def __init__(
        self,
        graph: Graph,
        sequence: MixingSequence,
        absences: list[Absence],
        draw: Draw | None,
        may_owe: bool = False,
    ) -> None:
        """`may_owe` is true where a running sum can wait unread on a link whose last message
        arrived: when agents sit rounds out, or links are given up."""
        self.draw = draw
        self.graph, self.original = graph, sequence
        self.expect(absences)
        self.known: dict[Hashable, object] = {}
        """What was worked out for some members and cut links. Trials may share it."""
        self.sequence = sequence
        self.down: dict[int, str] = {}
        """The agents that are paused or gone."""
        self.absent: Collection[int] | None = None
        self.cut: frozenset[tuple[int, int]] = frozenset()
        """The links that were given up when the sequence was last chosen."""
        self.may_owe = may_owe
        self.missed: list[tuple[int, int]] = []
        """While the sequence is replaced: the sender and receiver of each message that the
        last round missed."""

    def expect(self, absences: list[Absence]) -> None:
        self.absences = absences
        self.turning_points = {round for crash in absences for round in (crash.start, crash.until)}

    @property
    def members(self) -> list[int]:
        """The agents whose data count."""
        return [k for k in range(self.graph.size) if self.down.get(k) != GONE]

    @property
    def is_replaced(self) -> bool:
        return self.sequence is not self.original and not self.draw

    def parts(self, cut: Collection[tuple[int, int]]) -> list[list[int]]:
        """Of the members, over the links that are not cut."""
        members, live = self.members, self.graph.hears - _both_ways(cut, self.graph.size)
        live.eliminate_zeros()
        return [[members[k] for k in part] for part in parts(live[members][:, members])]

    def update(
        self, round: int, absent: Collection[int], cut: frozenset[tuple[int, int]] = frozenset()
    ) -> Membership | None:
        """None if nothing has changed."""
        first, before = self.absent is None, self.down
        if absent != self.absent or round in self.turning_points:
            self.absent, self.down = absent, self._down(round, absent)
        steady = not (first or self.draw) and (self.down is before or self.down == before)
        if steady and (cut is self.cut or cut == self.cut):
            return None
        gone, was_gone = ({k for k in d if d[k] == GONE} for d in (self.down, before))
        self._announce(round, before)
        if len(gone) == self.graph.size:
            raise RunError(f"no agent is left in round {round}.")
        changed = gone ^ was_gone
        cut = frozenset(link for link in cut if changed.isdisjoint(link))
        if changed or cut != self.cut:
            self.cut, was_replaced = cut, self.is_replaced
            self.sequence = self._serving(round, cut, departure=bool(changed and gone))
            if steady and was_replaced == self.is_replaced:
                return None
        if self.draw:
            self.sequence = MixingSequence.of(self.original.rule, [self.draw(round)])
        return Membership(self.graph, self.sequence, self.down, changed, bool(self.draw))

    def restore(
        self, down: dict[int, str], cut: frozenset[tuple[int, int]], replaced: bool
    ) -> None:
        self.down, self.cut = down, cut
        if replaced:
            self.sequence = self._fallback()
        elif GONE in down.values() and not self.may_owe:  # older checkpoints do not say
            with log.collect(quiet=True):
                self.sequence = self._serving(0, cut, departure=False)

    def _down(self, round: int, absent: Collection[int]) -> dict[int, str]:
        down = dict.fromkeys(absent, GONE)
        for crash in self.absences:
            if crash.is_on(round):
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
            log.note(f"{plural('Agent', len(labels))} {listing(labels)}: {what}.", round=round)

    def _serving(
        self, round: int, cut: frozenset[tuple[int, int]], departure: bool
    ) -> MixingSequence:
        """The run's own sequence if it serves the members and live links, and else a static one."""
        pieces, serves = self._remembered(self._judge, cut)
        if len(pieces) > 1 and departure:
            log.note(
                f"The graph has split into {len(pieces)} parts, of {listing(map(len, pieces))} "
                "agents. While that lasts, each goes to the optimum of its own data.",
                round=round,
            )
        replaced = self.is_replaced
        if serves and not (replaced and self._would_strand()):
            return self.original
        if not replaced and (len(pieces) == 1 or cut) and not self.graph.directed:
            whom = (
                "live links no longer serve the sequence"
                if cut
                else "sequence no longer connects the survivors"
            )
            log.note(f"The {whom}: now Metropolis.", round=round)
        return self._remembered(self._fallback)

    def _remembered(self, work: Callable[..., T], *arguments: Hashable) -> T:
        key = (work.__name__, frozenset(k for k in self.down if self.down[k] == GONE), *arguments)
        if key not in self.known:
            if len(self.known) * self.graph.size > _KNOWN_AGENTS:
                self.known.clear()
            self.known[key] = work(*arguments)
        return cast(T, self.known[key])

    def _judge(self, cut: frozenset[tuple[int, int]]) -> tuple[list[list[int]], bool]:
        """The parts of the network, and whether the run's own sequence serves them."""
        members = self.members
        if len(members) == self.graph.size and not cut:
            return [members], True
        pieces = self.parts(cut)
        # A split by departure replaces the sequence; across cut links each side may keep it.
        groups = pieces if cut else [members]
        # Metropolis weights would turn any other kind of matrices into another experiment.
        original = self.original
        is_kept = original.has_tracker_matrices or original.is_silent
        is_kept = is_kept or not (original.keeps_agreement and original.keeps_sums)
        return pieces, is_kept or all(self._connects(each, cut) for each in groups)

    def _connects(self, agents: list[int], cut: frozenset[tuple[int, int]]) -> bool:
        dead = _both_ways(cut, self.graph.size)
        kept = [
            (m - m.multiply(dead)).tocsr()[agents][:, agents] for m in self.original.sparse_matrices
        ]
        rest = MixingSequence.of("", (m + sparse.diags_array(1 - m.sum(axis=1)) for m in kept))
        most = max(1, self.original.largest_norm) + 1e-9
        return bool(rest.epsilon < 1 - 1e-9 and rest.largest_norm <= most)

    def _would_strand(self) -> bool:
        """Whether totals may be in flight on links that the run's own sequence never uses."""
        used: Sparse = sum(map(abs, self.original.sparse_matrices))
        if self.may_owe:
            return bool(self.graph.hears.multiply(used).count_nonzero() < self.graph.hears.nnz)
        return any(not used[receiver, sender] for sender, receiver in self.missed)

    def _fallback(self) -> MixingSequence:
        """Links that were given up keep a weight, so that probes go over them."""
        if self.graph.directed:
            return directed(self.graph).damped(self.original.damping)
        members = self.members
        rest = self.graph.subgraph(members)
        edges = np.array(members)[rest.edges]
        matrix = from_edge_weights(self.graph.size, edges, metropolis_weights(rest))
        return MixingSequence.of("metropolis", [matrix]).damped(self.original.damping)


def _both_ways(edges: Collection[tuple[int, int]], size: int) -> Sparse:
    low, high = np.array(list(edges), dtype=np.int64).reshape(-1, 2).T
    one_way = sparse.csr_array((np.ones(len(low)), (low, high)), shape=(size, size))
    return one_way + one_way.T
