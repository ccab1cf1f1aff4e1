"""What an agent sends in an exchange, and what it makes of the payloads that did or did not come.

`fresh` payloads are of this round; `late` ones are older, but the newest so far. Sums run in order
of agent index, so they do not depend on the order of arrival.
"""

from itertools import repeat

from agentsim.network.payloads import Payloads, payload, stacked
from agentsim.network.per_agent.weights import MatrixSlice
from agentsim.support.packing import Record
from agentsim.support.types import Array


class PolicyState(Record):
    """What a policy remembers of its links. It is the policy's part of a checkpoint."""

    sent: Payloads
    received: Payloads
    waiting: Payloads | None = None
    refund: Array | None = None
    rounds: dict[int, int] | None = None
    """In which the `waiting` vectors of `mix.each` were sent."""


class Policy:
    """`self`: a missing vector counts as the receiver's own."""

    uses_late = False
    keeps_unread = False
    """Whether a vector that comes while its receiver sits out is kept for later."""
    is_cumulative = False
    """Whether a payload makes up for all before it, and counts whatever the matrix."""

    def __init__(self, size: int, of_tracker: bool = False) -> None:
        self.size, self.of_tracker = size, of_tracker
        self.own = b""

    @classmethod
    def for_long_vectors(cls) -> type["Policy"]:
        """A faster form of this policy for them, if it has one."""
        return cls

    def send(self, phase: MatrixSlice, vector: Array) -> bytes | list[bytes]:
        """One payload for all receivers, or one for each."""
        self.own = own = payload(vector)
        return own

    def combine(self, phase: MatrixSlice, fresh: Payloads, late: Payloads) -> Array:
        heard = map(fresh.get, phase.heard, repeat(self.own))
        weights = phase.pushed if self.of_tracker else phase.weights
        mixed: Array = weights.dot(stacked(heard, (len(phase.heard), self.size)))
        return mixed

    def with_late(self, phase: MatrixSlice, fresh: Payloads, late: Payloads) -> Payloads:
        """The vectors that `mix.each` hands to the algorithm."""
        return fresh

    def note_rounds(self, rounds: dict[int, int]) -> None:
        """By sender, the round in which the vector that has just come for `mix.each` was sent."""

    def sent_in(self, sender: int) -> int:
        """That round, for a vector that `with_late` has added."""
        raise NotImplementedError

    def sit_out(self, payloads: Payloads) -> None:
        """These came in an exchange that the agent did not make."""

    def revise(self, phase: MatrixSlice, carried: Payloads) -> None:
        """After `send`: what each receiver will get instead, through compression."""

    def settle(self, neighbour: int) -> None:
        """Undo all that has passed over a link."""
        self.forget(neighbour)

    def forget(self, neighbour: int) -> Array | float:
        """Reset a link. Returns what the agent has gained over it, which must leave its tracker."""
        return 0.0

    def snapshot(self) -> list[PolicyState]:
        """One for each vector in a message."""
        return [PolicyState({}, {})]

    def restore(self, saved: list[PolicyState]) -> None:
        pass


class Remembering(Policy):
    """A policy that keeps a vector for each link, and so has a use for late messages."""

    uses_late = keeps_unread = True

    def __init__(self, size: int, of_tracker: bool = False) -> None:
        super().__init__(size, of_tracker)
        self.sent: Payloads = {}
        self.received: Payloads = {}
        self.waiting: Payloads = {}
        """What came while the agent sat out. It is late in the next exchange that it makes."""

    def sit_out(self, payloads: Payloads) -> None:
        self.waiting |= payloads

    def snapshot(self) -> list[PolicyState]:
        return [PolicyState(self.sent, self.received, self.waiting)]

    def restore(self, saved: list[PolicyState]) -> None:
        (kept,) = saved
        self.sent, self.received, self.waiting = kept.sent, kept.received, kept.waiting or {}
