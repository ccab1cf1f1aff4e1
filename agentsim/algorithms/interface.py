"""What an algorithm is given and what it must provide."""

import inspect
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol, TypeAlias, TypeVar, cast

from agentsim.support.errors import InputError, RunError
from agentsim.support.types import Array, Tables, UserObject

__all__ = [
    "UNCONSTRAINED",
    "Agent",
    "Array",
    "Grad",
    "InputError",
    "Mix",
    "Plain",
    "Tracking",
    "Traits",
    "start_plain",
    "start_tracking",
]
"""What the built-in methods import. Users copy those files, so these names are here to stay."""

T = TypeVar("T")
Sent = TypeVar("Sent", Array, bytes)
Grad = Callable[[Array], Array]
State: TypeAlias = UserObject
"""The named tuple that an algorithm chooses, with a field `model`."""


class Mix(Protocol):
    """Each call is one exchange of messages, and gives weighted sums over the neighbours."""

    def __call__(self, model: Array) -> Awaitable[Array]:
        """Mix a vector on which the agents should come to agree."""

    def tracker(self, tracker: Array) -> Awaitable[Array]:
        """Mix a vector whose sum over the agents must be kept."""

    def both(self, model: Array, tracker: Array) -> Awaitable[tuple[Array, Array]]:
        """Mix one of each, in one message."""

    def each(self, vectors: Mapping[int, Sent]) -> Awaitable[dict[int, Sent]]:
        """Send each of these neighbours its own vector or bytes, over this round's links. Gives
        what came, by sender. Late ones are among them only with `network.late_models`."""

    @property
    def ages(self) -> dict[int, int]:
        """For each vector that the last `each` gave, how many rounds ago it was sent."""


class Agent(Protocol):
    """What `start` and `update` are also given, if they name a parameter `agent`."""

    index: int
    count: int
    round: int
    """From 1. In `start`, the first that the agent will play."""
    neighbours: tuple[int, ...]
    """Those that it can send to: they have not left, and the link is not given up."""
    partners: tuple[int, ...]
    """The neighbours to which the mixing sequence links it in some round."""
    rows: int
    """Of its data."""
    l1: float

    @property
    def weights(self) -> dict[int, float]:
        """Those that `mix` gives in this round to each sender and to the agent itself."""

    def random(self, shape: int | tuple[int, ...] = (), *, shared: bool = False) -> Array:
        """Seeded numbers on [0, 1). All agents get the same `shared` ones."""

    def loss(self, model: Array) -> float:
        """Its own cost f, on all its rows, with l2 and l1."""

    def prox(self, centre: Array, reach: float) -> Array:
        """The minimiser of f(x) + |x - centre|^2 / (2 reach)."""

    def shrink(self, centre: Array, reach: float) -> Array:
        """The same for the l1 term or the constraint alone, which `grad` leaves out."""

    def project(self, model: Array) -> Array:
        """The nearest model that `problem.constraint` allows."""

    def encode(self, vector: Array) -> bytes:
        """By `network.compress`, or without that as float64."""

    def decode(self, data: bytes) -> Array:
        """The vector, of the model's length, that `encode` gave these bytes for."""

    def sample(self) -> Array:
        """The numbers of the rows in a new batch."""

    def row_gradients(self, model: Array, rows: Array) -> Array:
        """What `grad` would give on each of these rows alone."""


class _Unconstrained:
    def project(self, model: Array) -> Array:
        return model


UNCONSTRAINED = cast(Agent, _Unconstrained())
"""A default for `agent`, in a method that asks it only to project."""


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What a method says of itself, in an attribute `traits`. None stands for "not known"."""

    biased: bool | None = None
    """Whether it stops short of the optimum on perfect links too, where agents' data differ."""
    symmetric: bool = False
    """Whether it is made for one symmetric matrix, and so needs two-way links."""
    needs_every_message: bool | None = None
    """Whether it is exact because some sum over the agents stays zero, which no loss policy keeps:
    one missed message then moves its end point for good."""
    needs_every_link: bool = False
    """Whether it keeps something for each partner, which is wrong unless both hear each other."""
    resists_lies: bool = False
    """Whether it bounds what one lying neighbour can do."""
    fewest_neighbours: int = 0
    """An agent that hears fewer uses none of their vectors."""
    needs_tree: bool = False
    """Whether the graph must have no cycle. It is then given a spanning tree."""
    centralized: bool = False
    """Whether it has no network: `mix` gives the mean over all agents, and costs nothing."""
    has_step: bool = True
    only_averages: bool = False
    """Whether it ignores the cost, and finds the mean of the starting models."""
    keeps_row_gradients: bool = False
    """Whether it stores a gradient for every row of its data."""
    on_blocks: bool | None = None
    """Whether its code also works on arrays of many agents and trials."""
    linear: bool | None = None
    """Whether every round is the same linear map, so that it can be analysed."""
    exchanges: Sequence[str | tuple[str, int]] | None = None
    """All that a round can have, in order: "model", "tracker", "both", "each", or "bytes" for
    an `each` of those. A pair also gives the length of the vectors, where that is not the
    model's."""

    @property
    def has_own_network(self) -> bool:
        return self.centralized or self.needs_tree


_LOOSE_TRAITS = ("biased", "symmetric", "on_blocks", "linear")
"""These may also be plain attributes of a method."""


def declared_traits(algorithm: "Algorithm") -> Traits:
    given = getattr(algorithm, "traits", None)
    loose: Tables = {
        name: bool(getattr(algorithm, name)) for name in _LOOSE_TRAITS if hasattr(algorithm, name)
    }
    return replace(given if isinstance(given, Traits) else Traits(), **loose)


ONLY_MIX = "an algorithm's `update` may await only `mix`."


class Exchange(NamedTuple):
    kind: str
    """`model`, `tracker`, `both` or `each`."""
    sizes: tuple[int, ...]
    """Of the vectors in a message. Those of `each` may be of any."""


VECTORS, BYTES = Exchange("each", ()), Exchange("each", (0,))
"""The two forms of `mix.each`. Plans hold no others of that kind."""


def form_of_each(
    sent: Mapping[int, object], plan: Sequence[Exchange | None], start: int
) -> Exchange:
    """An agent that sends nothing makes whichever form comes next in the plan."""
    if not sent:
        return next((each for each in plan[start:] if each in (VECTORS, BYTES) and each), VECTORS)
    return BYTES if any(isinstance(each, bytes) for each in sent.values()) else VECTORS


def next_place(plan: Sequence[Exchange | None], start: int, exchange: Exchange) -> int:
    """Where in a round's `plan` an exchange belongs. Those before it are sat out."""
    try:
        return plan.index(exchange, start)
    except ValueError:
        raise RunError(
            f"the algorithm made an exchange ({exchange.kind}, of shape {exchange.sizes}) that "
            "it did not make when it was tried out. Declare all that a round can have, in their "
            'order, as in `traits = agentsim.Traits(exchanges=["model", "tracker"])`.'
        ) from None


def places_in(plan: Sequence[Exchange], made: Sequence[Exchange]) -> list[int]:
    """Where in a plan these exchanges belong, for as many of them as it has room for."""
    places = [-1]
    for exchange in made:
        if exchange not in plan[places[-1] + 1 :]:
            break
        places.append(plan.index(exchange, places[-1] + 1))
    return places[1:]


class Algorithm(Protocol):
    def start(self, model: Array, grad: Grad, step: float) -> State: ...

    async def update(self, state: State, mix: Mix, grad: Grad, step: float) -> State: ...


class Plain(NamedTuple):
    """The state of a method without a tracker."""

    model: Array


class Tracking(NamedTuple):
    """The state of a tracking method, which keeps sum(tracker) = step * sum(gradient)."""

    model: Array
    tracker: Array
    gradient: Array


def start_plain(model: Array, grad: Grad, step: float) -> Plain:
    return Plain(model)


def start_tracking(model: Array, grad: Grad, step: float) -> Tracking:
    gradient = grad(model)
    return Tracking(model, step * gradient, gradient)


def tracks(state: State) -> bool:
    return hasattr(state, "tracker") and hasattr(state, "gradient")


def summed_field(state: State) -> str:
    """The field whose sum over the agents is to be kept, if the state has it."""
    return "tracker" if tracks(state) else "mass"


def with_agent(function: Callable[..., T], agent: object) -> Callable[..., T]:
    """`start` or `update`, with the usual arguments only."""
    return partial(function, agent=agent) if agent and _names_agent(function) else function


def takes_agent(algorithm: Algorithm) -> bool:
    return _names_agent(algorithm.start) or _names_agent(algorithm.update)


def _names_agent(function: Callable[..., object]) -> bool:
    code = getattr(function, "__code__", None)
    if code and not hasattr(function, "__wrapped__"):  # much faster, for very many agents
        return "agent" in code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return "agent" in inspect.signature(function).parameters


Advance = Callable[[int, int], int]
"""From a round and an exchange to the number of a matrix, counted from 0 without end."""


def advance_of(algorithm: Algorithm, exchanges: int) -> Advance | None:
    """None if, as usual, the sequence moves on with each round."""
    declared: Advance | str = getattr(algorithm, "advance", "round")
    if callable(declared):
        return declared
    if declared not in ("round", "exchange"):
        raise InputError('`advance` must be "round", "exchange", or a function of both.')
    if declared == "round":
        return None
    return lambda round, exchange: (round - 1) * exchanges + exchange
