"""The coordinator opens each round, keeps the clock and gathers metrics. It never relays or
averages a vector for the agents, and it knows nothing of how they are run."""

import math
from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np

from agentsim.network.links import slots
from agentsim.network.tally import MISHAPS, RESENT, carried, missed
from agentsim.roles import metrics
from agentsim.roles.membership import Membership
from agentsim.roles.protocol import NotFinite, Order, Report
from agentsim.scenario.build import Setup
from agentsim.support import log
from agentsim.support.errors import RunError

_NO_MISHAPS = (0,) * len(MISHAPS)
_SAVED = (
    *("round", "time", "msd", "start_msd", "vectors", "optimum"),
    *("sent", "bytes", "refused", "delivered", "totals"),
)


class Coordinator:
    def __init__(self, setup: Setup) -> None:
        self.setup, self.step, self.deadline = setup, setup.step, setup.deadline
        self.wall_clock = setup.scenario.network.clock == "wall"
        self.waits = setup.scenario.algorithm.on_loss == "retransmit"
        self.membership = Membership(setup.graph, setup.sequence, setup.faults.crashes)
        self.members = list(range(setup.graph.size))
        self.optimum = setup.problem.solution.model
        self.limit = float(metrics.divergence_limit(self.optimum))
        self.msd = self.start_msd = float(self.optimum @ self.optimum)
        self.round, self.time = 0, 0.0
        self.vectors = np.zeros((setup.graph.size, 1, setup.problem.size))
        """Each agent's last model, tracker and gradient."""
        self.sent = self.bytes = self.refused = self.delivered = 0
        self.totals = [0] * len(MISHAPS)
        self._mishaps: Counter[tuple[int, ...]] = Counter()
        self._link_sent: Counter[tuple[int, int]] = Counter()
        self._counted = 0
        self._news: dict[int | None, list[str]] = {}
        for kind, start, until in setup.faults.windows:
            if kind != "crash":
                self._news.setdefault(start, []).append(f"Fault begins: {kind}.")
                self._news.setdefault(until, []).append(f"Fault ends: {kind}.")

    def open_round(self, absent: Collection[int]) -> dict[int, Order]:
        round = self.round + 1
        for message in self._news.get(round, ()):
            log.note(message, round=round)
        sequence, down = self.membership.sequence, self.membership.down
        orders = self.membership.update(round, absent)
        if orders:
            self._count_sent(sequence.sparse_matrices, down)
            if (members := self.membership.members) != self.members:
                self.members, solution = members, self.setup.problem.solve(members)
                self.optimum = solution.model
                if not (solution.exists and solution.unique) and self.setup.problem.solution.unique:
                    log.warn("The survivors have no single optimum. Set problem.l2.", round=round)
        return orders

    def close_round(self, report: Report, seconds: float) -> tuple[Any, ...]:
        """The round's row of metrics. A round that raises leaves no mark."""
        if report.dead_links:
            sender, receiver = (self.setup.graph.labels[k] for k in min(report.dead_links))
            raise RunError(
                f"the link from {sender} to {receiver} is dead: in round {self.round + 1} a "
                f"message was lost {self.setup.scenario.network.max_tries} times. Raise "
                'network.max_tries, or use on_loss = "running-sum", which waits for none.'
            )
        vectors = told = np.frombuffer(report.vectors).reshape(
            len(report.agents), -1, len(self.optimum)
        )
        if len(told) < len(self.vectors):
            vectors = np.zeros((len(self.vectors), *told.shape[1:])) + self.vectors
            vectors[report.agents] = told
        present = vectors if len(self.members) == len(vectors) else vectors[self.members]
        centroid, consensus = map(float, metrics.errors(present[:, 0], self.optimum))
        tracking = None
        if present.shape[1] == 3:
            tracking = metrics.tracking_error(present[:, 1], present[:, 2], self.step)
        if not math.isfinite(centroid + consensus + (tracking or 0)):
            raise NotFinite

        self.round, self.vectors, self.msd = self.round + 1, vectors, centroid + consensus
        self.time += seconds if self.wall_clock else self._duration(report.slowest)
        self.sent += report.sent
        self.bytes += report.bytes
        self.refused += report.refused
        counts: Any = _NO_MISHAPS
        if report.mishaps:
            counts = list(counts)
            self._mishaps.update(map(tuple, report.mishaps))
            for kind, _, _ in report.mishaps:
                counts[kind] += 1
                self.totals[kind] += 1
        if self.wall_clock:  # where a message can vanish without a mishap
            self.delivered += sum(arrival[-1] == self.round for arrival in report.arrivals)
        else:
            named = dict(zip(MISHAPS, counts, strict=True), sent=report.sent)
            self.delivered += carried(named) - missed(named)
        errors = (self.msd, centroid, consensus, tracking)
        return (self.round, self.time, *errors, len(self.members), report.sent, *counts, self.bytes)

    @property
    def diverged(self) -> bool:
        if self.round == self.setup.scenario.rounds:
            return bool(self.msd > metrics.divergence_limit(self.optimum, self.round))
        return self.msd > self.limit

    def link_totals(self) -> list[tuple[int, ...]]:
        """Sender, receiver, messages sent and each kind of mishap, for each link that was used."""
        self._count_sent(self.membership.sequence.sparse_matrices, self.membership.down)
        mishaps, kinds = self._mishaps, range(len(MISHAPS))
        return [
            (*link, sent + mishaps[RESENT, *link], *(mishaps[kind, *link] for kind in kinds))
            for link, sent in sorted(self._link_sent.items())
        ]

    def snapshot(self) -> dict[str, Any]:
        saved = {name: getattr(self, name) for name in _SAVED}
        links = np.array(self.link_totals(), dtype=np.int64)
        return saved | {"down": self.membership.down, "links": links}

    def restore(self, saved: dict[str, Any]) -> None:
        for name in _SAVED:
            setattr(self, name, saved[name])
        self.membership.restore(saved["down"])
        self._counted = self.round
        self.members = self.membership.members
        for sender, receiver, sent, *counts in saved["links"].tolist():
            self._link_sent[sender, receiver] = sent - counts[RESENT]
            self._mishaps.update(
                {(kind, sender, receiver): n for kind, n in enumerate(counts) if n}
            )

    def _duration(self, slowest: list[float]) -> float:
        if self.deadline is None:
            return sum(slowest)
        if self.waits:
            return self.deadline * sum(slots(delay, self.deadline) for delay in slowest)
        return self.deadline * len(slowest)

    def _count_sent(self, matrices: tuple[Any, ...], down: Collection[int]) -> None:
        """Who sends to whom follows from the sequence, so no agent needs to count by link."""
        tau, exchanges = len(matrices), len(self.setup.exchanges)
        for phase, matrix in enumerate(matrices):
            if uses := (self.round - phase - 1) // tau - (self._counted - phase - 1) // tau:
                for receiver, sender in np.transpose(matrix.nonzero()).tolist():
                    if receiver != sender and receiver not in down and sender not in down:
                        self._link_sent[sender, receiver] += uses * exchanges
        self._counted = self.round
