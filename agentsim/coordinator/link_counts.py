"""The counts of each directed link: sent + duplicated = delivered + dropped + late + corrupted
+ missing. Of the delivered, some may be `unused`."""

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from agentsim.agents.protocol import RoundReport
from agentsim.algorithms.interface import Advance
from agentsim.coordinator.membership_tracker import MembershipTracker
from agentsim.network.own_clocks import OwnClocksReport
from agentsim.network.tally import (
    DUPLICATED,
    FIRST_TRY,
    LINK_KINDS,
    MESSAGE_COLUMNS,
    MESSAGE_FAULTS,
    RESENT,
    UNUSED,
    Counts,
    MessageFault,
    OnLinks,
)
from agentsim.support.types import Array

LATER_COLUMNS = ("delivered", "missing", "unused")
"""Those that not every release has counted."""
LINK_COLUMNS = ("sender", "receiver", *MESSAGE_COLUMNS, *LATER_COLUMNS)
_DELIVERED = LINK_KINDS
"""Counted on the wall clock, where a message is missing until it is heard of."""
_MISSING = LINK_KINDS + 1
"""Counted on the virtual clock, where it is delivered unless something is heard of."""
_CAME = LINK_KINDS + 2
"""Counted for own clocks on the wall clock: the frames that reached their link's faults."""
_WAITING = 2**15
"""The most entries that wait to be added to the table."""


class LinkCounts:
    """Who sends to whom follows from the sequence, so no agent needs to count by link."""

    def __init__(
        self,
        membership: MembershipTracker,
        exchanges: int,
        wall_clock: bool,
        advance: Advance | None,
        own_clocks: bool = False,
    ) -> None:
        self.own_clocks = own_clocks
        self.advance, self.graph = advance, membership.graph
        self.membership, self.exchanges, self.wall_clock = membership, exchanges, wall_clock
        self.table = np.zeros((_CAME + 1, self.graph.ends.shape[1]), dtype=np.int64)
        """By kind and link."""
        self.recent: Counter[tuple[int, int, int]] = Counter()
        """By kind, sender and receiver: what has yet to be added to the table."""
        self.on_links: list[OnLinks] = []
        """The same from the batch engine. NumPy adds many of these as fast as one."""
        self.counted = 0
        """The last round whose first tries are counted."""
        self.sequence, self.down = membership.sequence, membership.down
        """As they have been since then."""

    def add(self, round: int, report: RoundReport, dead: Collection[int]) -> Counts:
        """The round's counts. What the agents that died in it were due to send counts as sent."""
        counts, events = Counts._make(report.counts), report.events
        missing = list(events.unheard)
        if events.message_faults:
            self.recent.update(events.message_faults)
        if events.unused:
            self.recent.update((UNUSED, *link) for link in events.unused)
        if report.own_clocks:
            return self._add_own_clocks(round, counts, report.own_clocks)
        if report.on_links is not None:
            self.counted = round
            self.on_links += report.on_links
            if len(self.on_links) * self.table.shape[1] > _WAITING:
                self._add_on_links()
            return counts
        skipped = [(FIRST_TRY, sender, receiver) for _, sender, receiver in events.skipped]
        if skipped:
            self.recent.subtract(skipped)
        if dead:
            ends = np.repeat(self.graph.ends, self._due(round - 1, round), axis=1).T.tolist()
            due = list((Counter((FIRST_TRY, a, b) for a, b in ends) - Counter(skipped)).elements())
            counts = counts._replace(sent=counts.sent + sum(sender in dead for _, sender, _ in due))
            missing += [(sender, receiver) for _, sender, receiver in due if receiver in dead]
        if self.wall_clock:
            in_time = [
                (_DELIVERED, a.sender, a.receiver) for a in events.arrivals if a.sent_in == round
            ]
            self.recent.update(in_time)
            return counts._replace(missing=counts.delivered - len(in_time))
        if missing:
            self.recent.update((_MISSING, *link) for link in missing)
            return counts._replace(missing=len(missing))
        return counts

    def missed_in(
        self, message_faults: Sequence[MessageFault], on_links: Sequence[OnLinks]
    ) -> list[tuple[int, int]]:
        """The sender and receiver of each message that met with harm."""
        missed = [
            (each.sender, each.receiver) for each in message_faults if each.kind != DUPLICATED
        ]
        for kind, links in on_links:
            if kind not in (DUPLICATED, FIRST_TRY, UNUSED):
                missed += zip(*self.graph.ends[:, links].tolist(), strict=True)
        return missed

    def in_round(self, round: int, report: RoundReport) -> Array:
        """By kind and link: the message faults and first tries of the round that was last added."""
        table = np.zeros((LINK_KINDS, self.table.shape[1]), dtype=np.int64)
        if report.on_links is not None:
            for kind, links in report.on_links:
                table[kind][links] += 1
            return table
        if not report.own_clocks:
            table[FIRST_TRY] = self._due(round - 1, round)
        elif report.own_clocks.sent:
            *ends, frames = np.array(report.own_clocks.sent).T
            table[FIRST_TRY, self.graph.link_places(*ends)] = frames
        if report.events.message_faults:
            kinds, *ends = np.array(report.events.message_faults).T
            np.add.at(table, (kinds, self.graph.link_places(*ends)), 1)
        if report.events.skipped and not report.own_clocks:
            _, *ends = np.array(report.events.skipped).T
            np.subtract.at(table[FIRST_TRY], self.graph.link_places(*ends), 1)
        return table

    def count_up_to(self, round: int) -> None:
        """To be called whenever the membership has changed, with the last round before."""
        if round > self.counted:
            self.table[FIRST_TRY] += self._due(self.counted, round)
        self.counted = round
        self.sequence, self.down = self.membership.sequence, self.membership.down

    def columns(self, round: int) -> dict[str, Array]:
        """With a row for each link that was used."""
        self.count_up_to(round)
        self._add_on_links()
        if self.recent:
            kinds, senders, receivers = np.array(list(self.recent)).T
            links = self.graph.link_places(senders, receivers)
            self.table[kinds, links] += list(self.recent.values())
            self.recent.clear()
        used = self.table[FIRST_TRY] + self.table[_CAME] > 0
        table, (senders, receivers) = self.table[:, used], self.graph.ends[:, used]
        columns = {"sender": senders, "receiver": receivers}
        columns["sent"] = table[FIRST_TRY] + table[RESENT]
        columns |= zip(MESSAGE_FAULTS, table[:FIRST_TRY], strict=True)
        unharmed = Counts.of(columns).delivered
        delivered = table[_DELIVERED] if self.wall_clock else unharmed - table[_MISSING]
        if self.wall_clock and self.own_clocks:
            delivered = unharmed - (table[FIRST_TRY] - table[_CAME])
        return columns | {
            "delivered": delivered,
            "missing": unharmed - delivered,
            "unused": table[UNUSED],
        }

    def restore(self, columns: dict[str, Array], round: int) -> None:
        self.counted = round
        self.sequence, self.down = self.membership.sequence, self.membership.down
        links = self.graph.link_places(columns["sender"], columns["receiver"])
        first_tries = columns["sent"] - columns["resent"]
        message_faults = [columns[name] for name in MESSAGE_FAULTS]
        self.table[:, links] = (
            *message_faults,
            first_tries,
            columns["unused"],
            columns["delivered"],
            columns["missing"],
            first_tries - columns["missing"],
        )

    def take(self, table: Array, round: int) -> None:
        """Of one trial in a block, which counts the message faults and first tries itself."""
        self.table[:LINK_KINDS], self.counted = table, round

    def _add_on_links(self) -> None:
        for kind in {each.kind for each in self.on_links}:
            links = np.concatenate([each.links for each in self.on_links if each.kind == kind])
            self.table[kind] += np.bincount(links, minlength=self.table.shape[1])
        self.on_links.clear()

    def _add_own_clocks(self, round: int, counts: Counts, told: OwnClocksReport) -> Counts:
        """Here the agents do count by link, as only they know which matrices they have used."""
        self.counted = round
        for sender, receiver, frames in told.sent:
            self.recent[FIRST_TRY, sender, receiver] += frames
        if not self.wall_clock:
            return counts
        for sender, receiver, frames in told.came:
            self.recent[_CAME, sender, receiver] += frames
        return counts._replace(missing=counts.sent - sum(each.frames for each in told.came))

    def _due(self, after: int, last: int) -> Array:
        """For each link, the messages that the sequence allows in these rounds."""
        tau, exchanges = self.sequence.tau, range(self.exchanges)
        if self.advance:
            rounds = range(after + 1, last + 1)
            uses = Counter(self.advance(r, e) % tau for r in rounds for e in exchanges)
        else:
            times = ((last - p - 1) // tau - (after - p - 1) // tau for p in range(tau))
            uses = Counter({phase: n * self.exchanges for phase, n in enumerate(times)})
        due = np.zeros(self.table.shape[1], dtype=np.int64)
        for phase, number in (+uses).items():
            due[self.sequence.on_links(self.graph, phase).links] += number
        return due * ~np.isin(self.graph.ends, list(self.down)).any(axis=0) if self.down else due
