"""An injector as both link layers know it: where and when it acts, and what it can do."""

from typing import NamedTuple, TypeVar

from agentsim.support.types import Array, Tables, UserObject

Whole = TypeVar("Whole", int, Array)


class Effects(NamedTuple):
    """What an injector can do to a message, given its arguments."""

    loses: bool = False
    """It can keep a message from arriving in its round."""
    cuts: bool = False
    """It loses every message."""
    only_drops: bool = False
    """It does nothing but drop messages, by their random numbers alone."""
    alters: bool = False
    """It can change the numbers in a message."""
    lies: bool = False
    """It does so on behalf of agents that do not count in the error."""
    sees_honest: bool = False
    """Its lies depend on the honest messages, so they are made when all of those have come."""
    reads_ends: bool = False
    """It looks at `packet.sender` or `packet.receiver`."""
    on_arrays: bool = True
    """It works on a packet whose attributes are arrays, as the batch engine needs."""


class InjectorSpec(NamedTuple):
    """All that a peer needs to make an injector."""

    source: UserObject
    """The kind of a built-in fault, an import path, or the user's object."""
    arguments: Tables
    name: str
    """Names its random streams."""
    start: int
    until: int | None
    links: list[int] | None
    """Each directed link's `link_number`; None for all."""
    effects: Effects

    def is_on(self, round: int) -> bool:
        return self.start <= round and (self.until is None or round < self.until)

    def stream_names(self, seed: int, trial: int) -> tuple[int | str, ...]:
        """With a link's number behind them, these name its random stream on that link."""
        return seed, trial, "fault", self.name


class Series(NamedTuple):
    """One link's delays and chances of loss, and the rounds from which each holds."""

    rounds: list[int]
    delays: list[float]
    losses: list[float]


def link_number(sender: Whole, receiver: Whole) -> Whole:
    number: Whole = sender << 24 | receiver
    return number
