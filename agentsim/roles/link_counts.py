"""The counts of each directed link: sent + duplicated = delivered + dropped + late + corrupted
+ missing."""

from collections import Counter
from collections.abc import Collection, Iterable

import numpy as np

from agentsim.algorithms.interface import Advance
from agentsim.network.tally import MISHAPS, RESENT, Counts, Mishap
from agentsim.roles.membership import Membership
from agentsim.roles.protocol import Report
from agentsim.support.types import Array, Sparse

LINK_COLUMNS = ("sender", "receiver", "sent", *MISHAPS, "delivered", "missing")

Link = tuple[int, int]
"""Sender and receiver."""


class LinkCounts:
    """Who sends to whom follows from the sequence, so no agent needs to count by link."""

    def __init__(
        self, membership: Membership, exchanges: int, wall_clock: bool, advance: Advance | None
    ) -> None:
        self.advance = advance
        self.membership, self.exchanges, self.wall_clock = membership, exchanges, wall_clock
        self.mishaps: Counter[Mishap] = Counter()
        self.delivered: Counter[Link] = Counter()
        """On the wall clock, where a message is missing until it is heard of."""
        self.missing: Counter[Link] = Counter()
        """On the virtual clock, where it is delivered unless something is heard of."""
        self.first_tries: Counter[Link] = Counter()
        self.counted = 0
        """The last round that `first_tries` covers."""
        self.sequence, self.down = membership.sequence, membership.down
        """As they have been since then."""

    def add(self, round: int, report: Report, dead: Collection[int]) -> Counts:
        """The round's counts. What the agents that died in it were due to send counts as sent."""
        sent, mishaps, missing = report.sent, [0] * len(MISHAPS), list(report.unheard)
        if report.mishaps:
            self.mishaps.update(report.mishaps)
            for mishap in report.mishaps:
                mishaps[mishap.kind] += 1
        skipped = [(sender, receiver) for _, sender, receiver in report.skipped]
        if skipped:
            self.first_tries.subtract(skipped)
        if dead:
            due = list((self._due(round - 1, round) - Counter(skipped)).elements())
            sent += sum(sender in dead for sender, _ in due)
            missing += [link for link in due if link[1] in dead]
        work = report.gradient_rows, report.solves
        counts = Counts._make((sent, *mishaps, report.size, report.refused, 0, *work))
        if self.wall_clock:
            in_time = [(a.sender, a.receiver) for a in report.arrivals if a.sent_in == round]
            self.delivered.update(in_time)
            return counts._replace(missing=counts.delivered - len(in_time))
        if missing:
            self.missing.update(missing)
            return counts._replace(missing=len(missing))
        return counts

    def count_up_to(self, round: int) -> None:
        """To be called whenever the membership has changed, with the last round before."""
        self.first_tries.update(self._due(self.counted, round))
        self.counted = round
        self.sequence, self.down = self.membership.sequence, self.membership.down

    def columns(self, round: int) -> dict[str, Array]:
        """With a row for each link that was used."""
        self.count_up_to(round)
        links = sorted(+self.first_tries)
        columns = {"sender": _column(a for a, _ in links), "receiver": _column(b for _, b in links)}
        columns["sent"] = _column(self.first_tries[link] for link in links)
        row_of = {link: row for row, link in enumerate(links)}
        table = np.zeros((len(MISHAPS), len(links)), dtype=np.int64)
        for (kind, sender, receiver), number in self.mishaps.items():
            if (sender, receiver) in row_of:
                table[kind, row_of[sender, receiver]] = number
        columns["sent"] += table[RESENT]
        columns |= zip(MISHAPS, table, strict=True)
        unharmed = Counts.of(columns).delivered
        if self.wall_clock:
            delivered = _column(self.delivered.get(link, 0) for link in links)
        else:
            delivered = unharmed - _column(self.missing.get(link, 0) for link in links)
        return columns | {"delivered": delivered, "missing": unharmed - delivered}

    def restore(self, columns: dict[str, Array], round: int) -> None:
        self.counted = round
        self.sequence, self.down = self.membership.sequence, self.membership.down
        rows = zip(*(columns[name].tolist() for name in LINK_COLUMNS), strict=True)
        for sender, receiver, sent, *mishaps, delivered, missing in rows:
            link = sender, receiver
            self.first_tries[link] = sent - mishaps[RESENT]
            self.delivered[link], self.missing[link] = delivered, missing
            self.mishaps.update({Mishap(kind, *link): n for kind, n in enumerate(mishaps) if n})

    def _due(self, after: int, last: int) -> Counter[Link]:
        """The messages that the sequence allows in these rounds."""
        tau, exchanges, due = self.sequence.tau, range(self.exchanges), Counter[Link]()
        if self.advance:
            rounds = range(after + 1, last + 1)
            uses = Counter(self.advance(r, e) % tau for r in rounds for e in exchanges)
        else:
            times = ((last - p - 1) // tau - (after - p - 1) // tau for p in range(tau))
            uses = Counter({phase: n * self.exchanges for phase, n in enumerate(times)})
        for phase, number in (+uses).items():
            due.update(dict.fromkeys(self._links(self.sequence.sparse_matrices[phase]), number))
        return due

    def _links(self, matrix: Sparse) -> list[Link]:
        down, entries = self.down, np.transpose(matrix.nonzero()).tolist()
        return [(a, b) for b, a in entries if a != b and a not in down and b not in down]


def _column(numbers: Iterable[int]) -> Array:
    return np.fromiter(numbers, np.int64)
