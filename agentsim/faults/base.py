"""What the class of a fault provides. Subclass `LinkFault` for one that acts on messages."""

from collections.abc import Callable, Sequence
from enum import Enum
from typing import Annotated, ClassVar, NamedTuple

from pydantic import Field, field_validator

from agentsim.faults.dice import Dice
from agentsim.faults.plan import FaultPlan
from agentsim.graphs.graph import Graph
from agentsim.inputs.fields import Index, Name, Section
from agentsim.network.injectors import Effects, InjectorSpec, link_number
from agentsim.support.errors import InputError, listing
from agentsim.support.types import Tables, UserObject

Link = tuple[int, int]
"""A sender and a receiver."""


class FaultContext(NamedTuple):
    """What a fault may need to know of its run."""

    graph: Graph
    tau: int
    exchanges: int
    """In a round."""
    deadline: float | None
    waits: bool
    """Whether the loss policy waits for every message."""
    update_time: float | None = None
    """Where agents follow their own clocks: roughly the seconds of the slowest one's update."""


class Search(Enum):
    """When `agentsim stress` adds a kind of fault to its schedules."""

    USUALLY = "usually"
    ON_REQUEST = "on request"
    NEVER = "never"


class Places(NamedTuple):
    """Where a fault acts, as a list that `agentsim stress` can shorten."""

    key: str
    items: list[object]
    more_keys: Tables
    """What the fault needs beside that list, to mean the same."""


class Fault(Section):
    kind: UserObject
    rounds: list[Index] | None = None
    """`[from, until]`: the first round with the fault, and the first without. `[from]` is for
    good. Without the key, always."""

    takes_time: ClassVar[bool] = False
    """Whether its effect depends on `network.deadline`."""
    needs_rounds: ClassVar[bool] = False
    """Whether it has no meaning where agents follow their own clocks."""
    mended_by_retries: ClassVar[bool] = False
    """Whether sending messages again always makes up for it."""
    uses_link_values: ClassVar[bool] = False
    """Whether it reads the delays and losses of the graph's file."""
    added_by_viewer: ClassVar[bool] = False
    """Whether the live view can add one to a run that is under way."""
    announced: ClassVar[bool] = True
    """Whether the event log says when it begins and ends."""
    code_keys: ClassVar[tuple[str, ...]] = ("kind",)
    """Those that may name the user's code."""
    searched: ClassVar[Search] = Search.NEVER
    """A fault that is searched needs `drawn`."""

    @field_validator("rounds")
    @classmethod
    def _window(cls, rounds: list[int]) -> list[int]:
        if len(rounds) not in (1, 2) or (rounds[1:] and rounds[1] <= max(1, rounds[0])):
            raise ValueError(f"{rounds} must be [from, until] with from < until, or [from].")
        return rounds

    @property
    def window(self) -> tuple[int, int | None]:
        """The first round with the fault, and the first without it; None if it lasts."""
        rounds = self.rounds or [1]
        return max(1, rounds[0]), rounds[1] if len(rounds) == 2 else None

    @property
    def gradient_seconds(self) -> float:
        """The mean time that it adds to a gradient."""
        return 0.0

    def add_to(self, plan: FaultPlan, context: FaultContext, name: str) -> None:
        """Enter what it does in the plan. `name` names its random streams."""
        raise NotImplementedError

    def cut_links(self, graph: Graph) -> set[Link]:
        """The links that the live view shows as cut."""
        return set()

    @classmethod
    def drawn(cls, dice: Dice) -> Tables:
        """The keys of a random fault of this kind, without `kind` and `rounds`."""
        raise NotImplementedError

    def places(self, graph: Graph) -> Places:
        raise NotImplementedError

    def as_outage(self, graph: Graph) -> Tables | None:
        """The keys of an outage in the same place. That is the plainest fault, so a search tries
        it instead. None if an outage would not stand for this fault."""
        raise NotImplementedError


class AgentFault(Fault):
    """It acts on agents, which a subclass takes in the key `agents`."""

    def indices(self, graph: Graph) -> list[int] | None:
        """Its agents; None for all."""
        names = dict(self)["agents"]
        return None if names is None else list(map(graph.agent, names))

    def places(self, graph: Graph) -> Places:
        return Places("agents", dict(self)["agents"], {})

    def as_outage(self, graph: Graph) -> Tables | None:
        return self.model_dump(include={"agents"})


class InjectedFault(Fault):
    """It acts on the packets of some links, through `inject`."""

    inject: ClassVar[Callable[..., None]]
    """A static method that takes the `arguments` and then a `Packet`, which it may change.

    The batch engine calls it with a packet whose attributes are arrays, with an entry for each
    link and trial. So it must not branch on them; `elementwise.py` has what it can use instead.
    """

    def arguments(self, context: FaultContext) -> Tables:
        """What `inject` is given, by name. They are sent to peers, so they must be plain values."""
        return {}

    def effects(self, context: FaultContext, arguments: Tables) -> Effects:
        raise NotImplementedError

    def scope(self, graph: Graph) -> set[Link] | None:
        """The links that it acts on; None for all."""
        raise NotImplementedError

    def add_to(self, plan: FaultPlan, context: FaultContext, name: str) -> None:
        if earlier := plan.earlier.get(name):
            injector = earlier._replace(until=self.window[1])
        else:
            injector = self.injector(context, name)
        plan.injectors.append(injector)
        if injector.effects.loses and not context.waits:
            plan.loses_messages = True

    def injector(self, context: FaultContext, name: str) -> InjectorSpec:
        arguments, scope = self.arguments(context), self.scope(context.graph)
        links = None if scope is None else sorted(link_number(*link) for link in scope)
        effects = self.effects(context, arguments)
        return InjectorSpec(self.kind, arguments, name, *self.window, links, effects)

    def links_in_order(self, graph: Graph) -> list[Link]:
        """The graph's directed links that it acts on."""
        scope, every = self.scope(graph), [(a, b) for a, b in graph.ends.T.tolist()]
        return every if scope is None else [link for link in every if link in scope]

    def places(self, graph: Graph) -> Places:
        return Places(
            "links", [list(link) for link in self.links_in_order(graph)], {"one_way": True}
        )

    def as_outage(self, graph: Graph) -> Tables | None:
        return {"links": [list(link) for link in self.links_in_order(graph)], "one_way": True}


class LinkFault(InjectedFault):
    """It acts on all links, or on those that its keys choose."""

    links: list[Annotated[list[Name], Field(min_length=2, max_length=2)]] | None = None
    """Only these links, as pairs of agents: `[[0, 1], ["Denver", "Seattle"]]`."""
    agents: list[Name] | None = None
    """Only the links of these agents, by index or label."""
    one_way: bool = False
    """Only from the first of each pair to the second, or away from the `agents`."""

    def scope(self, graph: Graph) -> set[Link] | None:
        if self.links is None and self.agents is None:
            if self.one_way:
                raise InputError("one_way needs `links` or `agents` to say which way.")
            return None
        chosen = links_from(self.agents or [], graph)
        chosen.update(_named_link(first, second, graph) for first, second in self.links or [])
        return chosen if self.one_way else chosen | {(b, a) for a, b in chosen}

    def as_outage(self, graph: Graph) -> Tables | None:
        return self.model_dump(include={"links", "agents", "one_way"}, exclude_unset=True)


def links_from(agents: Sequence[int | str], graph: Graph) -> set[Link]:
    return {(k, other) for k in map(graph.agent, agents) for other in graph.neighbours[k]}


def _named_link(first: int | str, second: int | str, graph: Graph) -> Link:
    a, b = graph.agent(first), graph.agent(second)
    if b not in graph.neighbours[a]:
        near = (k if isinstance(second, int) else graph.labels[k] for k in graph.neighbours[a])
        raise InputError(
            f"there is no link from {first!r} to {second!r}; the neighbours of {first!r} "
            f"are {listing(near)}."
        )
    return a, b
