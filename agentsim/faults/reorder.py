"""The fault `reorder`."""

from agentsim.faults.base import FaultContext, LinkFault, Search
from agentsim.faults.dice import Dice
from agentsim.faults.elementwise import where
from agentsim.inputs.fields import Duration, Share
from agentsim.network.injectors import Effects
from agentsim.network.packet import Packet
from agentsim.support import units
from agentsim.support.errors import InputError
from agentsim.support.types import Tables


class Reorder(LinkFault):
    """A message is held back, and later ones overtake it. Needs `network.deadline`, or own
    clocks."""

    rate: Share = 0.1
    """The chance of being held."""
    time: Duration | None = None
    """For how long. By default tau + 1 rounds, within which every link is used again."""

    searched = Search.USUALLY
    mended_by_retries = True
    takes_time = True

    def arguments(self, context: FaultContext) -> Tables:
        if context.deadline:
            usual = (context.tau + 1) * context.exchanges * context.deadline
        elif context.update_time:
            usual = (context.tau + 1) * context.update_time
        else:
            raise InputError(
                "reorder needs network.deadline: without one, an exchange waits for every "
                'message and none can overtake. Set it, for example to "100ms".'
            )
        return {"rate": self.rate, "time": units.seconds(self.time) if self.time else usual}

    @staticmethod
    def inject(rate: float, time: float, packet: Packet) -> None:
        packet.delay += where(packet.random() < rate, time, 0.0)

    def effects(self, context: FaultContext, arguments: Tables) -> Effects:
        return Effects(loses=True)

    @classmethod
    def drawn(cls, dice: Dice) -> Tables:
        return {"rate": dice.between(0.05, 0.8), **dice.place()}
