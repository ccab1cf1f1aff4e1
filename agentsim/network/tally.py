"""What happened to messages: event by event within a round, and counted."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from operator import add
from typing import NamedTuple, TypeAlias, cast

from agentsim.support.types import Array

MESSAGE_FAULTS = ("dropped", "late", "duplicated", "corrupted", "resent")
DROPPED, LATE, DUPLICATED, CORRUPTED, RESENT = range(len(MESSAGE_FAULTS))
FIRST_TRY, UNUSED = len(MESSAGE_FAULTS), len(MESSAGE_FAULTS) + 1
"""Counted for each link beside the faults."""
LINK_KINDS = UNUSED + 1
MESSAGE_COLUMNS = ("sent", *MESSAGE_FAULTS)
"""The counters that the metrics give for each round, and `links.csv` for each link."""
GIVEN_UP, BACK, TOO_LATE = range(3)
"""What an agent can report of a link. `TOO_LATE` is said of an acknowledgement."""

NOT_COUNTED = -(2**62)
"""A count that an earlier release did not keep. It stays negative as the run goes on."""

Count: TypeAlias = int | Array
"""An array where it differs from trial to trial, or from link to link."""


class Counts(NamedTuple):
    """All counters of a run, for one round or for many. This is the only list of them."""

    sent: Count = 0
    """Messages, with those that were sent again."""
    dropped: Count = 0
    late: Count = 0
    duplicated: Count = 0
    corrupted: Count = 0
    resent: Count = 0
    bytes: Count = 0
    refused: Count = 0
    """Messages from the real network that were not fit to be read."""
    missing: Count = 0
    """Messages that the real network or a dead peer kept, or that are still on their way."""
    gradient_rows: Count = 0
    """How many rows' gradients were evaluated."""
    solves: Count = 0
    """Calls of `agent.prox`."""
    unused: Count = 0
    """Delivered messages whose model was thrown away, as the receiver did not make the exchange."""
    altered: Count = 0
    """Messages whose numbers an injector changed."""
    exchanges: Count = 0
    """Calls of `mix`, by all agents together."""

    @classmethod
    def of(cls, columns: Mapping[str, Count]) -> "Counts":
        return cls(**{name: columns[name] for name in cls._fields if name in columns})

    @property
    def carried(self) -> Count:
        """How many messages were on the links, copies included."""
        return self.sent + self.duplicated

    @property
    def missed(self) -> Count:
        """How many messages were of no use in their own round."""
        return self.dropped + self.late + self.corrupted + self.missing

    @property
    def delivered(self) -> Count:
        return self.carried - self.missed

    def with_faults(self, faults: Sequence["MessageFault"]) -> "Counts":
        """These counts, with the message faults counted from a list."""
        found = [0] * len(MESSAGE_FAULTS)
        for fault in faults:
            found[fault.kind] += 1
        return self._replace(**dict(zip(MESSAGE_FAULTS, found, strict=True)))

    def messages(self) -> dict[str, int]:
        """One trial's counts of messages, as a summary gives them."""
        names = ("sent", "delivered", *MESSAGE_FAULTS, "missing", "refused", "unused")
        return {name: int(getattr(self, name)) for name in names}

    def plus(self, other: "Counts") -> "Counts":
        return Counts._make(map(add, self, other))

    def of_one_run(self) -> Sequence[int]:
        """The same counts, where none is an array."""
        return cast(Sequence[int], self)

    def of_trial(self, place: int) -> "Counts":
        return Counts._make([n if isinstance(n, int) else int(n[place]) for n in self])


class MessageFault(NamedTuple):
    kind: int
    """Its place in `MESSAGE_FAULTS`."""
    sender: int
    receiver: int


class OnLinks(NamedTuple):
    """Something that happened once on each of some links."""

    kind: int
    """That of a `MessageFault`, `FIRST_TRY` or `UNUSED`."""
    links: Array
    """Their places in the graph's `ends`. In a block of trials, their lanes."""


class LinkEvent(NamedTuple):
    kind: int
    agent: int
    neighbour: int


class Skipped(NamedTuple):
    """A message that the sequence allowed, and the algorithm did not send."""

    exchange: int
    sender: int
    receiver: int


class Arrival(NamedTuple):
    """A message that was handed to its receiver. Each copy that came in time has one."""

    receiver: int
    exchange: int
    sender: int
    sent_in: int


class Traced(NamedTuple):
    """A row of `trace.csv`."""

    round: int
    exchange: int
    sender: int
    receiver: int
    attempt: int
    is_copy: int
    size: int
    delay: float
    fate: str


class RoundEvents(NamedTuple):
    """What happened to single messages, links and agents in one round."""

    message_faults: list[MessageFault]
    skipped: list[Skipped]
    unused: list[tuple[int, int]]
    """The sender and receiver of each message that came in time, and was thrown away."""
    link_events: list[LinkEvent]
    sat_out: list[int]
    """The agents that were asleep, or still at work."""
    trace: list[Traced]
    arrivals: list[Arrival]
    """On the wall clock only."""
    dead_links: list[tuple[int, int]]
    """The sender and receiver of each message that `retransmit` gave up on."""
    unheard: list[tuple[int, int]]
    """On the virtual clock, the sender and receiver of each message that a dead peer never sent."""

    @classmethod
    def none(cls) -> "RoundEvents":
        return cls([], [], [], [], [], [], [], [], [])

    @classmethod
    def joined(cls, parts: Iterable["RoundEvents"]) -> "RoundEvents":
        """From the events of several processes."""
        return cls._make([list(chain(*lists)) for lists in zip(*parts, strict=True)])
