"""The fault `compute`."""

from agentsim.faults.base import AgentFault, FaultContext, Search
from agentsim.faults.dice import Dice
from agentsim.faults.plan import FaultPlan, Slowness
from agentsim.inputs.fields import Duration, Name
from agentsim.support import units
from agentsim.support.types import Tables


class Compute(AgentFault):
    """[Gradients take time](faults.md#slow-and-sleeping-agents). Entries add up."""

    time: Duration = "10ms"
    """Of one gradient or local solve."""
    jitter: Duration = "0ms"
    """Half the width of a uniform spread."""
    agents: list[Name] | None = None
    """By index or label. By default all."""

    searched = Search.USUALLY
    takes_time = True

    @property
    def gradient_seconds(self) -> float:
        return units.seconds(self.time)

    def add_to(self, plan: FaultPlan, context: FaultContext, name: str) -> None:
        slowness = Slowness(
            name,
            *self.window,
            agents=self.indices(context.graph),
            seconds=self.gradient_seconds,
            jitter=units.seconds(self.jitter),
        )
        plan.slowness.append(slowness)

    @classmethod
    def drawn(cls, dice: Dice) -> Tables:
        return {"agents": dice.agents(), "time": dice.slots(dice.exchanges, 6 * dice.exchanges)}
