"""What passes between the coordinator and the agents, whatever the engine."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple, Protocol

from agentsim.network.faults import Fault
from agentsim.network.links import LinkRules
from agentsim.network.schedule import Row
from agentsim.support.types import Array

UP, PAUSED, GONE = "up", "paused", "gone"
"""A paused agent keeps its state and its share of the problem. One that is gone has neither."""


class Brief(NamedTuple):
    """What every agent of a run is told."""

    algorithm: tuple[Any, dict[str, Any]]
    cost: tuple[Any, dict[str, Any]]
    size: int
    step: float
    l2: float
    batch: int | None
    seed: int
    on_loss: str
    exchanges: list[str]
    wall_clock: bool
    rules: LinkRules
    faults: list[Fault]


Holding = tuple[Array, Array, float]
"""What one agent alone is told: its features, targets and scale."""


class Order(NamedTuple):
    """Sent to every agent before the first round, and whenever the membership changes."""

    status: str
    schedule: list[Row]
    forget: list[int]
    """Neighbours whose links start a new epoch."""


class Report(NamedTuple):
    """The end of a round. Most fields are those of a `Tally`."""

    agents: list[int]
    vectors: bytes
    """As float64: each agent's model, and its tracker and gradient where it has them."""
    sent: int
    bytes: int
    mishaps: Sequence[Sequence[int]]
    slowest: list[float]
    trace: Sequence[Any] = ()
    arrivals: Sequence[Any] = ()
    dead_links: Sequence[Any] = ()
    refused: int = 0
    """Messages from the real network that were not fit to be read."""
    orphans: Sequence[Any] = ()
    """Receiver and frame of this round's messages from agents that died in it."""
    seconds: float | None = None
    """How long the round really took, where a record says so."""


class NotFinite(ArithmeticError):
    """An agent's numbers overflowed in the middle of a round."""


class Engine(Protocol):
    async def start(self, saved: dict[int, Any] | None) -> None:
        """Make the agents, from a snapshot if there is one."""

    def absent(self) -> Collection[int]:
        """The agents that have no process. Asked once before each round."""

    async def play(self, round: int, orders: dict[int, Order]) -> Report: ...

    async def snapshot(self) -> dict[int, Any]:
        """The state of each agent that has one, between rounds."""

    async def stop(self) -> None:
        """Release everything. Called even when `start` failed."""
