"""The counts of each directed link."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from agentsim.network.tally import MISHAPS, RESENT, Mishap
from agentsim.roles.membership import Membership
from agentsim.support.types import Array

LINK_COLUMNS = ("sender", "receiver", "sent", *MISHAPS)


class LinkCounts:
    """Who sends to whom follows from the sequence, so no agent needs to count by link."""

    def __init__(self, membership: Membership, exchanges: int) -> None:
        self.membership, self.exchanges = membership, exchanges
        self.mishaps: Counter[Mishap] = Counter()
        self.first_tries: Counter[tuple[int, int]] = Counter()
        self.counted = 0
        """The last round that `first_tries` covers."""
        self.sequence, self.down = membership.sequence, membership.down
        """As they have been since then."""

    def count_up_to(self, round: int) -> None:
        """To be called whenever the membership has changed, with the last round before."""
        tau, down = self.sequence.tau, self.down
        for phase, matrix in enumerate(self.sequence.sparse_matrices):
            if uses := (round - phase - 1) // tau - (self.counted - phase - 1) // tau:
                for receiver, sender in np.transpose(matrix.nonzero()).tolist():
                    if receiver != sender and receiver not in down and sender not in down:
                        self.first_tries[sender, receiver] += uses * self.exchanges
        self.counted = round
        self.sequence, self.down = self.membership.sequence, self.membership.down

    def columns(self, round: int) -> dict[str, Array]:
        """With a row for each link that was used."""
        self.count_up_to(round)
        rows = {link: [0] * len(MISHAPS) for link in self.first_tries}
        for (kind, sender, receiver), number in self.mishaps.items():
            if (sender, receiver) in rows:
                rows[sender, receiver][kind] = number
        return link_columns(
            [
                [*link, self.first_tries[link] + mishaps[RESENT], *mishaps]
                for link, mishaps in sorted(rows.items())
            ]
        )

    def restore(self, columns: dict[str, Array], round: int) -> None:
        self.counted = round
        self.sequence, self.down = self.membership.sequence, self.membership.down
        rows = zip(*(columns[name].tolist() for name in LINK_COLUMNS), strict=True)
        for sender, receiver, sent, *mishaps in rows:
            self.first_tries[sender, receiver] = sent - mishaps[RESENT]
            self.mishaps.update(
                {Mishap(kind, sender, receiver): n for kind, n in enumerate(mishaps) if n}
            )


def link_columns(rows: Sequence[Sequence[int | str]]) -> dict[str, Array]:
    table = np.array(rows, dtype=np.int64).reshape(-1, len(LINK_COLUMNS))
    return dict(zip(LINK_COLUMNS, table.T, strict=True))
