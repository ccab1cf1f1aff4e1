"""What the coordinator asks of a site, and what the site answers. No answer holds a row."""

from typing import Protocol, TypeVar

from agentsim.inputs.data.layout import Layout
from agentsim.problems.evaluator import Scores
from agentsim.problems.scaling import Scaling, Sums
from agentsim.support.packing import Record
from agentsim.support.types import Array, Tables

T = TypeVar("T")


class Terms(Record):
    """What the survey has settled so far."""

    problem: Tables
    """The keys of `[problem]` that a site needs."""
    seed: int
    trial: int
    layout: Layout | None = None
    labels: list[float] | None = None
    """The targets that occur at any site, if they may be classes."""
    scaling: Scaling | None = None


class Question(Record):
    topic: str
    """The name of the `Site`'s method that answers."""
    terms: Terms | None = None
    """During the survey."""
    model: Array | None = None


class Totals(Record):
    features: list[str]
    sums: Sums | None
    """None for images that a neural network takes as they are."""
    labels: list[float] | None


class Facts(Record):
    """Of a site that is ready to train."""

    rows: int
    test_rows: int
    fingerprint: str
    """Of its file."""
    warnings: list[str]
    form: "Form"
    start: Array
    """The model's usual one, which does not depend on the rows."""


class Form(Record):
    """Of the model and its cost. It is the same at every site."""

    name: str
    size: int
    cost: str
    cost_arguments: Tables
    can: dict[str, bool]
    """What the cost says of itself."""
    classes: list[str]
    class_labels: list[str | float] | None
    image: tuple[int, ...]
    in_bytes: bool
    channels_moved: bool


class Measurement(Record):
    """At one model."""

    loss: float
    gradient: Array
    """Both are means over the site's training rows."""
    test: Scores | None


class Sites(Protocol):
    """The coordinator's way to all sites."""

    def meet(self, labels: tuple[str, ...]) -> "Sites":
        """Wait until each of these agents has a site. Returns those to ask in one trial."""

    @property
    def names(self) -> list[str]: ...

    def ask(self, question: Question, form: type[T]) -> dict[int, T]:
        """By agent, the answers of those that are there."""

    def turn_away(self, agents: list[int], reason: str) -> bool:
        """Whether better ones may come in their place."""

    def release(self, status: str, reason: str | None) -> None:
        """The run is over."""
