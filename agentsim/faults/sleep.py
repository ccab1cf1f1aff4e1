"""The fault `sleep`."""

from agentsim.faults.base import AgentFault, FaultContext, Search
from agentsim.faults.dice import Dice
from agentsim.faults.plan import FaultPlan, Slowness
from agentsim.inputs.fields import Name, Share
from agentsim.support.types import Tables


class Sleep(AgentFault):
    """Agents sit rounds out at random: they compute and send nothing, and nobody is told."""

    rate: Share = 0.1
    """The chance for each agent and round."""
    agents: list[Name] | None = None
    """By index or label. By default all."""

    needs_rounds = True
    searched = Search.USUALLY

    def add_to(self, plan: FaultPlan, context: FaultContext, name: str) -> None:
        agents = self.indices(context.graph)
        plan.slowness.append(Slowness(name, *self.window, agents, sleep_chance=self.rate))
        plan.loses_messages = True

    @classmethod
    def drawn(cls, dice: Dice) -> Tables:
        return {"rate": dice.between(0.05, 0.9), "agents": dice.agents()}
