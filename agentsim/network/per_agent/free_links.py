"""The links into an agent that follows its own clock, and their replay from a record.

A frame meets its faults as soon as it is sent, and is held here until it is due. Of those that
are due, only each sender's newest is kept. Times are whole nanoseconds, so that ties are exact.
"""

import heapq
from collections import defaultdict
from collections.abc import Collection, Iterable

from msgspec import field

from agentsim.network.codec import decode
from agentsim.network.own_clocks import Taken, nanoseconds
from agentsim.network.packet import Packet
from agentsim.network.payloads import Payloads
from agentsim.network.per_agent.injectors import Injectors
from agentsim.network.per_agent.links import IN_FLIGHT, LinkRules, Links
from agentsim.network.per_agent.tally import Tally
from agentsim.network.tally import DROPPED, MessageFault
from agentsim.support.packing import Record


class Letter(Record, order=True, gc=False):
    """A message, from when it is sent until it is used."""

    due: float
    update: int
    """The sender's count."""
    sender: int
    exchange: int
    sent_at: float
    seen: int
    """The receiver's count at that time."""
    payload: bytes

    @property
    def name(self) -> Taken:
        return Taken(self.exchange, self.sender, self.update, self.seen)


class Lane(Record):
    """One sender's messages for one exchange."""

    flying: list[Letter] = field(default_factory=list)
    """A heap."""
    arrived: Letter | None = None
    """Since the receiver's last update."""
    newest: int = 0
    """The highest count that has arrived."""


class FreeLinksSnapshot(Record):
    lanes: list[dict[int, Lane]]
    unused: list[dict[int, Letter]]


class FreeLinks(Links):
    def __init__(
        self, agent: int, rules: LinkRules, faults: Injectors, tally: Tally, uses_late: list[bool]
    ) -> None:
        super().__init__(agent, rules, faults, tally, uses_late)
        self.lanes: list[dict[int, Lane]] = [defaultdict(Lane) for _ in uses_late]
        self.unused: list[dict[int, Letter]] = [{} for _ in uses_late]
        """For each exchange and sender, the newest message that the method has not been given."""
        self.wanted: list[Collection[int] | None] = []
        """For each exchange of this update, the senders that it can use; None for all."""
        self.cumulative = [False] * len(uses_late)
        """For each exchange, whether a message makes up for all that came before it."""
        self.updates, self.now = 0, 0.0
        """The agent's count, and the time of its latest update."""
        self.ages: dict[int, int] = {}
        """Of what `collect` last gave: the updates that the agent has finished since."""
        self.used, self.total_age, self.oldest = 0, 0.0, 0.0
        """Of the messages used since these were set to zero."""
        self.reset_in: dict[int, int] = {}
        """The round in which each link last began a new epoch."""
        self._round, self._sent_at = 0, 0.0

    def admit(self, frame: bytes, round: int, now: float) -> None:
        """`round` is the coordinator's, in which the frame was sent."""
        sender, update, exchange, payload = message = decode(frame)
        lane, copies = self.lanes[exchange][sender], [(0.0, payload)]
        if not self.perfect:
            self._round, self._sent_at = round, now
            copies = self._transmit(message, frame)
        for delay, carried in copies:
            due = now + nanoseconds(delay)
            letter = Letter(due, update, sender, exchange, now, self.updates, carried)
            self._land(lane, now)
            if len(lane.flying) < IN_FLIGHT:
                heapq.heappush(lane.flying, letter)
            else:
                self.tally.events.message_faults.append(MessageFault(DROPPED, sender, self.agent))

    def arrivals(self, now: float) -> list[Letter]:
        """For each exchange, each sender's newest message since the last call."""
        found = []
        for lanes in self.lanes:
            for lane in lanes.values():
                self._land(lane, now)
                if lane.arrived:
                    found.append(lane.arrived)
                    lane.arrived = None
        return found

    def keep(self, letter: Letter) -> None:
        """Until the method next mixes over its link."""
        unused = self.unused[letter.exchange]
        if letter.sender in unused:
            self._note_unused(letter)
        unused[letter.sender] = letter

    def collect(self, round: int, exchange: int, frames: list[bytes]) -> tuple[Payloads, Payloads]:
        unused, wanted = self.unused[exchange], self.wanted[exchange]
        fresh, self.ages = {}, {}
        for sender in sorted(unused) if wanted is None else wanted:
            if letter := unused.pop(sender, None):
                fresh[sender] = letter.payload
                self.ages[sender] = self.updates - 1 - letter.seen
                age = self.now - letter.sent_at
                self.total_age += age
                self.oldest = max(self.oldest, age)
        self.used += len(fresh)
        return fresh, {}

    def discard(self, neighbour: int) -> None:
        """What has come from it, and has not been used."""
        for unused in self.unused:
            unused.pop(neighbour, None)

    def forget(self, neighbour: int, round: int) -> None:
        self.reset_in[neighbour] = round
        self.discard(neighbour)
        for lanes in self.lanes:
            lanes.pop(neighbour, None)

    def held_letters(self) -> FreeLinksSnapshot:
        return FreeLinksSnapshot([dict(lanes) for lanes in self.lanes], self.unused)

    def restore_letters(self, saved: FreeLinksSnapshot) -> None:
        self.lanes = [defaultdict(Lane, lanes) for lanes in saved.lanes]
        self.unused = saved.unused

    def restart(self, now: float) -> None:
        """On the wall clock, what was on its way is lost when the processes end."""
        for lanes, unused in zip(self.lanes, self.unused, strict=True):
            lanes.clear()
            for letter in unused.values():
                letter.sent_at = now

    def new_packet(self, sender: int, update: int, exchange: int, size: int, copy: bool) -> Packet:
        packet = Packet(sender, self.agent, self._round, exchange, size, copy)
        packet.update, packet.sent_at = update, self._sent_at / 1e9
        return packet

    def _land(self, lane: Lane, now: float) -> None:
        flying = lane.flying
        while flying and flying[0].due <= now:
            letter = heapq.heappop(flying)
            if letter.update <= lane.newest or lane.arrived:
                self._note_unused(letter)
            if letter.update > lane.newest:
                lane.newest, lane.arrived = letter.update, letter

    def _note_unused(self, letter: Letter) -> None:
        if not self.cumulative[letter.exchange]:
            self.tally.events.unused.append((letter.sender, self.agent))


class FreeReplayLinks(FreeLinks):
    """Keeps every message, until the record names it or a newer one."""

    def __init__(
        self, agent: int, rules: LinkRules, faults: Injectors, tally: Tally, uses_late: list[bool]
    ) -> None:
        super().__init__(agent, rules, faults, tally, uses_late)
        self.kept: dict[tuple[int, int], dict[int, bytes]] = defaultdict(dict)
        """By exchange and sender, and then by the sender's count."""

    def admit(self, frame: bytes, round: int, now: float) -> None:
        sender, update, exchange, payload = message = decode(frame)
        if self.faults.can_alter:  # the record says what arrived, but not what was altered
            self._round = round
            _, payload = min(self._transmit(message, frame), default=(0, payload))
        self.kept[exchange, sender][update] = payload

    def add_as_taken(self, frame: bytes) -> None:
        sender, update, exchange, payload = decode(frame)
        self.kept[exchange, sender][update] = payload

    def has_all(self, names: Iterable[Taken]) -> bool:
        return all(each.update in self.kept[each.exchange, each.sender] for each in names)

    def take(self, name: Taken) -> Letter:
        exchange, sender, update, seen = name
        kept = self.kept[exchange, sender]
        self.kept[exchange, sender] = {later: kept[later] for later in kept if later > update}
        return Letter(0.0, update, sender, exchange, 0.0, seen, kept[update])

    def forget(self, neighbour: int, round: int) -> None:
        super().forget(neighbour, round)
        for exchange in range(len(self.lanes)):
            self.kept.pop((exchange, neighbour), None)
