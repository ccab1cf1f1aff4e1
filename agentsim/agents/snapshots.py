"""The state of a run between two rounds, as a checkpoint stores it."""

from typing import TypedDict

from agentsim.faults.pace import Busy
from agentsim.network.own_clocks import AgentWork
from agentsim.network.per_agent.channel import ChannelsSnapshot
from agentsim.network.per_agent.free_links import FreeLinksSnapshot
from agentsim.network.per_agent.links import LinksSnapshot
from agentsim.network.per_agent.policies.base import PolicyState
from agentsim.support.attributes.reading import restore
from agentsim.support.attributes.writing import Written
from agentsim.support.packing import Record
from agentsim.support.types import Array, UserObject


class OwnClockSnapshot(Record):
    updates: int
    wakes_at: float
    letters: FreeLinksSnapshot


class AgentSnapshot(Record):
    state: dict[str, UserObject]
    """The algorithm's, by field."""
    policies: list[list[PolicyState]]
    """For each exchange."""
    links: LinksSnapshot
    step: float | None = None
    """That of its last round."""
    attributes: dict[str, UserObject] | None = None
    """What earlier releases kept of the algorithm's object: its numbers and arrays."""
    channels: ChannelsSnapshot | None = None
    busy: Busy | None = None
    on_self: dict[str, Written] | None = None
    """All that the algorithm keeps on itself, if that has changed."""
    cost_memory: dict[str, Array] | None = None
    own_clock: OwnClockSnapshot | None = None


class BlockSnapshot(Record):
    """The batch engine's agents, all together."""

    state: dict[str, UserObject]
    network: dict[str, object]
    """The fields of its `ArrayMixerSnapshot`."""
    steps: Array | None = None
    attributes: dict[str, UserObject] | None = None
    busy: dict[int, Busy] | None = None
    is_perfect: bool = False
    """Whether the links were, so that nothing was kept of them."""
    cost_memories: list[dict[str, Array]] | None = None
    on_self: dict[str, Written] | None = None


class Snapshot(Record):
    """What an engine holds."""

    agents: dict[int, AgentSnapshot]
    block: BlockSnapshot | None = None


class LinkOutage(TypedDict):
    """A time for which a link was given up."""

    link: list[int]
    start: int
    until: int | None


class OutagesSnapshot(Record):
    down: list[tuple[int, int]]
    spells: list[LinkOutage]
    total: int
    sat_out: dict[int, int]
    idle_since: dict[int, int]


class CoordinatorSnapshot(Record):
    round: int
    time: float
    msd: float
    start_msd: float
    counts: dict[str, int]
    links: dict[str, Array]
    """By the columns of `links.csv`."""
    down: dict[int, str]
    vectors: Array
    optimum: Array
    outages: OutagesSnapshot | None = None
    replaced: bool = False
    """Whether another sequence has taken the place of the run's own."""
    cut: list[tuple[int, int]] | None = None
    """The links that were given up when that was decided."""
    missed: list[tuple[int, int]] | None = None
    work: list[AgentWork] | None = None
    """On own clocks, each agent's so far."""


def restore_attributes(algorithm: object, saved: AgentSnapshot | BlockSnapshot) -> None:
    for name, value in (saved.attributes or {}).items():
        setattr(algorithm, name, value)
    if saved.on_self is not None:
        restore(algorithm, saved.on_self)
