"""The fault `drop`."""

from agentsim.faults.base import FaultContext, LinkFault, Search
from agentsim.faults.dice import Dice
from agentsim.inputs.fields import Share
from agentsim.network.injectors import Effects
from agentsim.network.packet import Packet
from agentsim.support.types import Tables


class Drop(LinkFault):
    """Messages are lost independently."""

    rate: Share = 0.1
    """The chance of loss."""

    searched = Search.USUALLY
    mended_by_retries = True
    added_by_viewer = True

    def arguments(self, context: FaultContext) -> Tables:
        return {"rate": self.rate}

    @staticmethod
    def inject(rate: float, packet: Packet) -> None:
        packet.dropped |= packet.random() < rate

    def effects(self, context: FaultContext, arguments: Tables) -> Effects:
        return Effects(loses=self.rate > 0, cuts=self.rate == 1, only_drops=True)

    @classmethod
    def drawn(cls, dice: Dice) -> Tables:
        return {"rate": dice.between(0.02, 0.9), **dice.place()}
