"""What happened to the messages of one round."""

from collections.abc import Mapping
from typing import Any

MISHAPS = ("dropped", "late", "duplicated", "corrupted", "resent")
DROPPED, LATE, DUPLICATED, CORRUPTED, RESENT = range(len(MISHAPS))


def carried(counts: Mapping[str, Any]) -> Any:
    """How many messages were on the links, copies included."""
    return counts["sent"] + counts["duplicated"]


def missed(counts: Mapping[str, Any]) -> Any:
    """How many messages were of no use in their own round."""
    return counts["dropped"] + counts["late"] + counts["corrupted"]


class Tally:
    """Shared by the agents of one process, and emptied by each report."""

    def __init__(self, exchanges: int) -> None:
        self.exchanges = exchanges
        self.now = 0.0
        """On the wall clock: when the current exchange ended."""
        self.last_due = 0.0
        """On the wall clock: when the slowest message admitted so far is through."""
        self.clear()

    def clear(self) -> None:
        self.sent = 0
        self.bytes = 0
        self.refused = 0
        self.mishaps: list[tuple[int, int, int]] = []
        """Kind, sender and receiver."""
        self.slowest = [0.0] * self.exchanges
        """The longest delay of a delivered message, in each exchange."""
        self.trace: list[tuple[Any, ...]] = []
        self.arrivals: list[tuple[int, int, int, int]] = []
        """On the wall clock: receiver, exchange, sender and round of each message handed over."""
        self.dead_links: list[tuple[int, int]] = []
