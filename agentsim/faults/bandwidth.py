"""The fault `bandwidth`."""

from typing import Annotated

from pydantic import Field

from agentsim.faults.base import FaultContext, LinkFault, Search
from agentsim.faults.dice import Dice
from agentsim.faults.elementwise import where
from agentsim.inputs.fields import DataRate
from agentsim.network.injectors import Effects
from agentsim.network.packet import Packet
from agentsim.support import units
from agentsim.support.types import Tables


class Bandwidth(LinkFault):
    """Messages queue on each directed link and leave at a fixed rate, by their encoded size."""

    rate: DataRate = "1Mbit/s"
    """As `10Mbit/s` or `1MB/s`."""
    queue: Annotated[int, Field(ge=1, le=10**6)] = 1000
    """How many messages can wait. More are dropped."""

    searched = Search.USUALLY
    mended_by_retries = True
    takes_time = True

    def arguments(self, context: FaultContext) -> Tables:
        return {
            "rate": units.bytes_per_second(self.rate),
            "queue": self.queue,
            "slot": None if context.waits else context.deadline,
            "exchanges": context.exchanges,
            "own_clocks": context.update_time is not None,
        }

    @staticmethod
    def inject(
        rate: float,
        queue: int,
        slot: float | None,
        exchanges: int,
        own_clocks: bool,
        packet: Packet,
    ) -> None:
        """Without slots, an exchange lasts until its packets are through, so the next exchange
        finds the link idle."""
        memory = packet.memory
        now: float = packet.round * exchanges + packet.exchange
        if own_clocks:
            now, slot = packet.sent_at, 1.0
        last = memory.get("slot", now)
        was_busy = memory.get("busy", 0.0)  # seconds of work that the link had in slot `last`
        left = was_busy - abs(now - last) * slot if slot else where(now == last, was_busy, 0.0)
        busy = where(left > 0, left, 0.0)
        duration = packet.size / rate
        lost_before = packet.dropped  # such a packet never reaches the queue
        packet.dropped = refused = lost_before | (busy - packet.delay >= queue * duration)
        leaves = where(busy > packet.delay, busy, packet.delay) + duration
        packet.delay = where(refused, packet.delay, leaves)
        memory["slot"] = where(lost_before, last, now)
        memory["busy"] = where(lost_before, was_busy, where(refused, busy, leaves))

    def effects(self, context: FaultContext, arguments: Tables) -> Effects:
        return Effects(loses=context.deadline is not None)

    @classmethod
    def drawn(cls, dice: Dice) -> Tables:
        frame = 8 * dice.size + 20
        rate = frame / dice.slot / dice.between(0.7, 6)
        return {"rate": f"{rate:.3g}B/s", "queue": round(dice.between(1, 8)), **dice.place()}
