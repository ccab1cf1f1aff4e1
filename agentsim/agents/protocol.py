"""What passes between the coordinator and the agents, whatever the engine."""

from collections.abc import Sequence
from typing import NamedTuple

from agentsim.algorithms.interface import BYTES, Exchange
from agentsim.faults.plan import Slowness
from agentsim.network.injectors import InjectorSpec
from agentsim.network.loss_policies import VectorPolicy
from agentsim.network.own_clocks import OwnClocksReport
from agentsim.network.per_agent.links import LinkRules
from agentsim.network.per_agent.weights import Weights
from agentsim.network.tally import (
    OnLinks,
    RoundEvents,
)
from agentsim.problems.cost import CostRecipe
from agentsim.support.plugins import Part
from agentsim.support.types import Array, UserObject

UP, PAUSED, GONE = "up", "paused", "gone"
"""A paused agent keeps its state and its share of the problem. One that is gone has neither."""


class RunConfig(NamedTuple):
    """What every agent of a run is told."""

    algorithm: Part
    lends_algorithm: bool
    """Whether the user's object can be played without changing a later run."""
    cost: CostRecipe | None
    """None where each agent holds its own."""
    shares_cost: bool
    """Whether one object can serve all agents."""
    schedule: Part
    agents: int
    size: int
    step: float
    l2: float
    regulariser: dict[str, UserObject]
    """Its keys."""
    batch: int | None
    seed: int
    exchanges: list[Exchange]
    policies: list[list[VectorPolicy]]
    """For each exchange, the loss policy of each vector in a message."""
    longest: int
    """The most entries that `mix.each` may send."""
    needs_agent: bool
    """Whether the algorithm is to be given `agent`, if it names that."""
    algorithm_is_own: bool
    """Whether it is the user's, so that what it keeps on itself belongs in a checkpoint."""
    wall_clock: bool
    rules: LinkRules
    faults: list[InjectorSpec]
    slowness: list[Slowness]
    every_phase: bool
    """See `Busy.again`."""
    compressor: Part | None
    liars: list[int]
    """An attack sees the vectors of all others."""
    tick: float | None
    """The seconds of a round, if the agents follow their own clocks."""

    @property
    def links_compress(self) -> bool:
        """A method that packs its own bytes is left to use the compressor itself."""
        return self.compressor is not None and BYTES not in self.exchanges

    @property
    def has_envelopes(self) -> bool:
        return bool(self.links_compress or self.rules.timeout)


class FaultUpdate(NamedTuple):
    """In place of the `RunConfig`'s. Some may now end sooner, and new injectors are the last."""

    faults: list[InjectorSpec]
    slowness: list[Slowness]


class AgentData(NamedTuple):
    """What one agent alone is told."""

    features: object
    """An array, dense or sparse."""
    targets: Array
    scale: float
    start: Array | None
    """None for zero."""
    neighbours: list[int]
    cost: CostRecipe | None
    """None where all agents have the same."""
    centre: Array | None
    """What is taken from every sparse row."""


class Assignment(NamedTuple):
    """Sent to every agent before the first round, and whenever the membership changes."""

    status: str
    weights: list[Weights]
    """The agent's row and column of each matrix of the sequence."""
    neighbours: list[int]
    """Those that it can send to, and that are not gone."""
    unlinked: list[int]
    """Neighbours to which no matrix of the sequence links it."""
    forget: list[int]
    """Neighbours whose links start a new epoch."""
    updates: int = 0
    """On own clocks: the count from which it goes on, if it has no state."""


class OrphanFrame(NamedTuple):
    """A message from an agent that died in the round in which it sent it."""

    receiver: int
    frame: bytes


class RoundReport(NamedTuple):
    """What the agents tell the coordinator at the end of a round."""

    agents: list[int]
    vectors: bytes
    """As float64: each agent's model, and its tracker and gradient where it has them.
    Empty in a round that is not measured."""
    counts: Sequence[int]
    """The fields of a `Counts`, in a form that can be checked when it comes from a peer."""
    events: RoundEvents
    slowest: list[float]
    """The longest delay of a delivered message, in each exchange."""
    longest_work: float
    """The longest computation that the round waited for, in seconds."""
    orphans: Sequence[OrphanFrame] = ()
    seconds: float | None = None
    """How long the round really took, where a record says so."""
    on_links: Sequence[OnLinks] | None = None
    """From the batch engine, in place of the events `message_faults` and `skipped`."""
    own_clocks: OwnClocksReport | None = None


class PeerProcess(NamedTuple):
    """A process that holds agents."""

    name: str
    agents: range
    is_there: bool


class Outcome(NamedTuple):
    """How a run ended."""

    status: str
    reason: str | None = None


class NotFinite(ArithmeticError):
    """An agent's numbers overflowed in the middle of a round."""
