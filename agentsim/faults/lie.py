"""The fault `lie`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from agentsim.faults import attacks
from agentsim.faults.base import FaultContext, InjectedFault, Link, links_from
from agentsim.faults.elementwise import normal_like_payload
from agentsim.faults.plan import FaultPlan
from agentsim.graphs.graph import Graph
from agentsim.inputs.fields import Name, one_of
from agentsim.network.injectors import Effects
from agentsim.network.packet import Packet
from agentsim.support import plugins
from agentsim.support.types import Tables, UserObject

_BLIND = ("flip", "scale", "random")
"""These act on each message alone."""


class Lie(InjectedFault):
    """[Agents send false vectors](faults.md#noise-and-lies). They never count in the errors."""

    agents: Annotated[list[Name], Field(min_length=1)]
    """By index or label."""
    how: Annotated[UserObject, one_of(*_BLIND, *attacks.BUILT_IN, own=True)] = "flip"
    """`flip` the sign, `scale` by `factor`, or send `random` numbers from N(0, factor²). `alie`,
    `dissensus` and your own function [see the honest vectors](faults.md#attacks)."""
    factor: Annotated[float, Field(ge=-1e100, le=1e100)] = 10.0
    """The size of the lie. For `alie` and `dissensus` it is 1.5 by default."""

    code_keys = ("how",)

    @model_validator(mode="before")
    @classmethod
    def _small_by_default(cls, keys: Tables) -> Tables:
        is_subtle = str(keys.get("how")).strip().lower() in attacks.BUILT_IN
        return {"factor": 1.5} | keys if is_subtle else keys

    @model_validator(mode="after")
    def _uses_its_factor(self) -> Self:
        if self.how == "flip" and self.factor != 10:
            raise ValueError('`factor` has no effect on a flip. Set how = "scale".')
        if plugins.is_own(self.how) and self.factor != 10:
            raise ValueError("`factor` has no effect on your own function. Remove it.")
        return self

    def add_to(self, plan: FaultPlan, context: FaultContext, name: str) -> None:
        if self.how not in _BLIND:
            attacks.make_attack(self.how, self.factor)  # so that bad code shows before the run
        super().add_to(plan, context, name)
        plan.liars.update(map(context.graph.agent, self.agents))

    def scope(self, graph: Graph) -> set[Link]:
        return links_from(self.agents, graph)

    def arguments(self, context: FaultContext) -> Tables:
        return {"how": self.how, "factor": self.factor}

    @staticmethod
    def inject(how: UserObject, factor: float, packet: Packet) -> None:
        if how == "random":
            packet.payload = factor * normal_like_payload(packet)
        elif how in _BLIND:
            packet.payload *= -1 if how == "flip" else factor

    def effects(self, context: FaultContext, arguments: Tables) -> Effects:
        return Effects(alters=True, lies=True, sees_honest=self.how not in _BLIND)
