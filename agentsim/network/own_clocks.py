"""What agents that follow their own clocks report of a round."""

from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple


class AgentWork(NamedTuple):
    """What one agent did."""

    agent: int
    updates: int
    used: int
    """How many messages its method was given."""
    total_age: float
    """The seconds from their sending to their use, summed."""
    oldest: float


class LinkUse(NamedTuple):
    sender: int
    receiver: int
    frames: int


class Taken(NamedTuple):
    """A message that had arrived when an update began."""

    exchange: int
    sender: int
    update: int
    """The sender's count."""
    seen: int
    """The receiver's count when it was sent."""


class Turn(NamedTuple):
    """One update on the wall clock."""

    agent: int
    is_early: bool
    """Whether it came after the last round's report, but before the news of this round."""
    taken: list[Taken]


class OwnClocksReport(NamedTuple):
    work: list[AgentWork]
    sent: list[LinkUse]
    came: list[LinkUse]
    """On the wall clock: the frames that reached their link's faults."""
    turns: list[Turn]
    """On the wall clock. Those of one agent are in order."""

    @classmethod
    def joined(cls, parts: Iterable["OwnClocksReport"]) -> "OwnClocksReport":
        """From the reports of several processes."""
        return cls._make([list(chain(*lists)) for lists in zip(*parts, strict=True)])


def nanoseconds(seconds: float) -> float:
    """A whole number of them. Sums of these are exact, so 0.1 s three times is 0.3 s."""
    return (seconds * 1e9 + 0.5) // 1
