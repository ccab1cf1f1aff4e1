"""All that is known of a method: what it declares, and what it was seen to do."""

from dataclasses import dataclass, field

from agentsim.algorithms.interface import Exchange, Traits
from agentsim.problems.regulariser import Regulariser


@dataclass
class MethodTraits:
    declared: Traits = field(default_factory=Traits)
    is_own: bool = False
    """Whether it is the user's."""
    exchanges: list[Exchange] = field(default_factory=list)
    """All that a round can have, in order. An agent sits out those that it does not make."""
    fields: tuple[str, ...] = ()
    """Those of the state."""
    longest: int = 0
    """The most entries seen in a vector."""
    uses: set[str] = field(default_factory=set)
    """`grad`, and the names of `agent` that it looks at."""
    attributes: list[str] = field(default_factory=list)
    """Those of its own that it was seen to change."""
    generators: list[str] = field(default_factory=list)
    """Those of them that are random generators."""
    start_evaluations: int = 0
    evaluations: int = 0
    """The gradients and local solves of `start`, and of a round."""
    sits_out: bool = False
    """Whether some round has no exchange."""
    remembers: bool = False
    """Whether an object that has been played gives other results than a fresh one."""
    repeats: bool = True
    """Whether two fresh ones give the same."""
    narrow: bool = False
    """Whether it sends numbers that are not float64."""

    @property
    def kinds(self) -> set[str]:
        return {exchange.kind for exchange in self.exchanges}

    @property
    def takes_gradients(self) -> bool:
        return bool(self.uses & {"grad", "row_gradients"})

    def takes(self, regulariser: Regulariser) -> bool:
        return bool(self.uses & regulariser.met_through)

    @property
    def uses_step(self) -> bool:
        """What it does outweighs what it says: a changed copy of a file may say what is old."""
        return self.takes_gradients or self.declared.has_step

    @property
    def mixes_trackers(self) -> bool:
        return bool(self.kinds & {"tracker", "both"})

    @property
    def tracks(self) -> bool:
        return {"tracker", "gradient"} <= set(self.fields)
