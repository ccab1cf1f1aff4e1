"""The links into one agent on the wall clock, and their replay from a record."""

import heapq
from typing import Any

from agentsim.network.codec import decode
from agentsim.network.links import Links
from agentsim.network.policies import Payloads
from agentsim.network.tally import LATE


class WallLinks(Links):
    """The engine admits frames as they come, and sets the tally's `now` to end an exchange."""

    def admit(self, frame: bytes, now: float) -> None:
        sender, round, exchange, payload = message = decode(frame)
        for delay in self._transmit(message, frame):
            if self._has_room(exchange):
                heapq.heappush(self.held[exchange], (now + delay, sender, round, payload))
            else:
                self.tally.mishaps.append((LATE, sender, self.agent))
            self.tally.last_due = max(self.tally.last_due, now + delay)

    def collect(self, round: int, exchange: int, frames: list[bytes]) -> tuple[Payloads, Payloads]:
        held, fresh, older = self.held[exchange], {}, []
        while held and held[0][0] <= self.tally.now:
            _, sender, sent_in, payload = heapq.heappop(held)
            if sent_in == round:
                fresh[sender] = payload
            else:
                older.append((sender, sent_in, payload))
                self.tally.mishaps.append((LATE, sender, self.agent))
        late = self._useful(round, exchange, fresh, older)
        late = {sender: payload for sender, payload in late.items() if self.uses_late[exchange]}
        newest = self.newest[exchange]
        self.tally.arrivals += [(self.agent, exchange, k, newest[k]) for k in (*fresh, *late)]
        return fresh, late

    def snapshot(self) -> Any:
        """What is in flight is lost when the processes end, as on a real network."""
        memories, held, newest = super().snapshot()
        return [memories, [[] for _ in held], newest]


class ReplayLinks(Links):
    """Hands over exactly the messages that the record names."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.kept: dict[tuple[int, int], dict[int, bytes]] = {}
        self.script: list[tuple[int, int, int]] = []
        """Exchange, sender and round of each message to hand over in this round."""

    def collect(self, round: int, exchange: int, frames: list[bytes]) -> tuple[Payloads, Payloads]:
        for sender, sent_in, _, payload in map(decode, frames):
            self.kept.setdefault((exchange, sender), {})[sent_in] = payload
        fresh: Payloads = {}
        late: Payloads = {}
        for sender, sent_in in (entry[1:] for entry in self.script if entry[0] == exchange):
            kept = self.kept.get((exchange, sender), {})
            if sent_in in kept:
                (fresh if sent_in == round else late)[sender] = kept[sent_in]
            self.kept[exchange, sender] = {r: p for r, p in kept.items() if r > sent_in}
        return fresh, late
