"""The links into one agent, on the virtual clock.

Faults act at the receiving end: every frame really travels, and then meets its link's injectors.
So a receiver always knows what to wait for, real loss is never taken for injected loss, and all
that is in flight between rounds is held here, where a checkpoint finds it.
"""

import heapq
import math
from collections.abc import Collection
from functools import partial
from typing import NamedTuple

import numpy as np

from agentsim.network.codec import BadMessage, Message, decode
from agentsim.network.envelope import Contents
from agentsim.network.packet import Memory, Packet, Stage, send_through
from agentsim.network.payloads import Payloads
from agentsim.network.per_agent.injectors import Injectors
from agentsim.network.per_agent.tally import Tally
from agentsim.network.tally import (
    CORRUPTED,
    DROPPED,
    DUPLICATED,
    LATE,
    RESENT,
    MessageFault,
    Traced,
)
from agentsim.support.errors import RunError
from agentsim.support.packing import Record
from agentsim.support.types import Array

TRACE_COLUMNS = ("round", "exchange", "sender", "receiver", "try", "copy", "bytes", "delay", "fate")
IN_FLIGHT = 1000
"""A receiver holds this many late messages for each of its links, pooled. More never arrive."""


class LinkRules(NamedTuple):
    trial: int
    deadline: float | None
    """The length of a slot, after which a message is late. None under `retransmit`."""
    tries: int | None
    """Under `retransmit`, how often a message is sent at most."""
    retry_after: float
    trace: bool
    timeout: int | None = None
    """The uses without a frame after which a link is given up."""


class LateMessage(Record, order=True, gc=False):
    """A message in flight."""

    due: float
    """A slot, or on the wall clock a time."""
    sender: int
    round: int
    payload: bytes


class LinksSnapshot(Record):
    memories: dict[int, list[Memory]]
    """By sender, those of the link's injectors."""
    held: list[list[LateMessage]]
    newest: list[dict[int, int]]


class Links:
    def __init__(
        self, agent: int, rules: LinkRules, faults: Injectors, tally: Tally, uses_late: list[bool]
    ) -> None:
        self.agent = agent
        self.rules = rules
        self.faults = faults
        self.tally = tally
        self.uses_late = uses_late
        self.contents = Contents()
        self.packed: Collection[int] = ()
        """The exchanges in which the method sends bytes of its own."""
        self.patience: dict[int, int] = {}
        """Under `retransmit` with a timeout: each sender's tries; 0 for a link that is not up."""
        self.given_up: set[tuple[int, int]] = set()
        """The exchange and sender of messages that have used those up."""
        self.perfect = not faults.made and not rules.trace
        self.stages: dict[int, list[Stage]] = {}
        self.held: list[list[LateMessage]] = [[] for _ in uses_late]
        """For each exchange, a heap of late messages."""
        self.newest: list[dict[int, int]] = [{} for _ in uses_late]
        """For each exchange and sender, the round up to which messages are of no more use."""

    def collect(self, round: int, exchange: int, frames: list[bytes]) -> tuple[Payloads, Payloads]:
        """This exchange's fresh payloads, and late ones that are newer than any before them."""
        fresh = {}
        if self.perfect:
            for sender, _, _, payload in map(decode, frames):
                fresh[sender] = payload
            return fresh, {}
        deadline, slowest = self.rules.deadline, self.tally.slowest
        slot = round * len(slowest) + exchange
        holds = self.uses_late[exchange] and self._has_room(exchange)
        for frame in frames:
            sender, _, _, _ = message = decode(frame)
            for delay, payload in self._transmit(message, frame):
                if deadline is None or delay <= deadline * (1 + 1e-9):
                    fresh[sender] = payload
                    if delay > slowest[exchange]:
                        slowest[exchange] = delay
                    continue
                self.tally.events.message_faults.append(MessageFault(LATE, sender, self.agent))
                if holds:
                    due = slot + slots(delay, deadline) - 1
                    heapq.heappush(self.held[exchange], LateMessage(due, sender, round, payload))
        if deadline is None:
            return fresh, {}
        held, due_now = self.held[exchange], []
        while held and held[0].due <= slot:
            due_now.append(heapq.heappop(held))
        return fresh, self._useful(round, exchange, fresh, due_now)

    def forget(self, neighbour: int, round: int) -> None:
        """Start a new epoch on the link: nothing sent before this round gets through."""
        for newest in self.newest:
            newest[neighbour] = round - 1

    def amend(self, faults: Injectors) -> None:
        self.faults, self.perfect = faults, self.perfect and not faults.made
        self._remember(self._memories())

    def snapshot(self) -> LinksSnapshot:
        return LinksSnapshot(self._memories(), self.held, self.newest)

    def restore(self, saved: LinksSnapshot) -> None:
        self.held, self.newest = saved.held, saved.newest
        self._remember(saved.memories)

    def new_packet(self, sender: int, update: int, exchange: int, size: int, copy: bool) -> Packet:
        """Under the coordinator's clock, an agent's count of updates is the round."""
        return Packet(sender, self.agent, update, exchange, size, copy)

    def _memories(self) -> dict[int, list[Memory]]:
        return {k: [stage.memory for stage in stages] for k, stages in self.stages.items()}

    def _remember(self, memories: dict[int, list[Memory]]) -> None:
        """Injectors that were added since have none."""
        for sender, own in memories.items():
            for stage, memory in zip(self._open(sender), own, strict=False):
                stage.memory = memory

    def _useful(
        self, round: int, exchange: int, fresh: Payloads, older: list[LateMessage]
    ) -> Payloads:
        """Duplicates and overtaken messages are recognised by their round."""
        newest, late = self.newest[exchange], {}
        for sender in fresh:
            newest[sender] = round
        for message in older:
            if message.round > newest.get(message.sender, 0):
                newest[message.sender], late[message.sender] = message.round, message.payload
        return late

    def _has_room(self, exchange: int) -> bool:
        return len(self.held[exchange]) <= IN_FLIGHT * len(self.stages)

    def _open(self, sender: int) -> list[Stage]:
        self.stages[sender] = self.faults.on(sender, self.agent, self.rules.trial)
        return self.stages[sender]

    def _transmit(self, message: Message, frame: bytes) -> list[tuple[float, bytes]]:
        """The delay and the payload of each copy that gets through."""
        sender, round, exchange, payload = message
        stages = self.stages[sender] if sender in self.stages else self._open(sender)
        rules = self.rules
        tally = self.tally
        copies = []
        attempt = 0
        while True:
            for is_copy in (False, True):
                packet = self.new_packet(sender, round, exchange, len(frame), is_copy)
                packet.delay = attempt * rules.retry_after
                if self.faults.can_alter:
                    carried = self._altered(stages, packet, attempt, payload)
                else:
                    send_through(stages, packet, attempt)
                    carried = payload
                message_fault = DROPPED if packet.dropped else None
                if packet.corrupted and not packet.dropped and _is_caught(frame, packet):
                    message_fault = CORRUPTED
                if message_fault is None:
                    copies.append((packet.delay, carried))
                else:
                    tally.events.message_faults.append(
                        MessageFault(message_fault, sender, self.agent)
                    )
                if rules.trace:
                    self._trace(packet, attempt, message_fault)
                if is_copy or not packet.duplicated:
                    break
                tally.events.message_faults.append(MessageFault(DUPLICATED, sender, self.agent))
            attempt += 1
            if copies or rules.tries is None or self._gives_up(sender, exchange, attempt):
                return copies
            tally.events.message_faults.append(MessageFault(RESENT, sender, self.agent))
            tally.sent += 1
            tally.bytes += len(frame)

    def _altered(self, stages: list[Stage], packet: Packet, attempt: int, payload: bytes) -> bytes:
        read = _no_numbers if packet.exchange in self.packed else self.contents.read
        packet._read, packet._numbers = partial(read, packet.exchange, payload), None
        numbers = send_through(stages, packet, attempt)._numbers
        if numbers is None:
            return payload
        if not np.array_equal(numbers, packet._read(), equal_nan=True):
            self.tally.altered += 1
        return self.contents.rewritten(payload, numbers)

    def _gives_up(self, sender: int, exchange: int, attempts: int) -> bool:
        rules, slowest = self.rules, self.tally.slowest
        assert rules.tries
        if rules.timeout is None:
            if attempts == rules.tries:
                self.tally.events.dead_links.append((sender, self.agent))
            return attempts == rules.tries
        patience = min(rules.tries, self.patience.get(sender, rules.timeout))
        if patience and attempts >= patience:
            self.given_up.add((exchange, sender))
            slowest[exchange] = max(slowest[exchange], attempts * rules.retry_after)
        return attempts >= patience

    def _trace(self, packet: Packet, attempt: int, message_fault: int | None) -> None:
        late = self.rules.deadline and slots(packet.delay, self.rules.deadline) > 1
        fate = {DROPPED: "dropped", CORRUPTED: "corrupted", None: "late" if late else "delivered"}
        row = Traced(
            round=packet.round,
            exchange=packet.exchange,
            sender=packet.sender,
            receiver=packet.receiver,
            attempt=attempt + 1,
            is_copy=int(packet.is_copy),
            size=packet.size,
            delay=float(packet.delay),
            fate=fate[message_fault],
        )
        self.tally.events.trace.append(row)


def _no_numbers(exchange: int, payload: bytes) -> Array:
    raise RunError("packet.payload has no numbers, as the method sends bytes of its own.")


def slots(delay: float, deadline: float) -> int:
    """How many slots a delay takes. One that equals the deadline is on time, even as a sum."""
    return max(1, math.ceil(min(delay / deadline / (1 + 1e-9), 2.0**53)))


def slots_of(delays: Array, deadline: float) -> Array:
    """`slots` of each."""
    return np.asarray(np.ceil((delays / deadline / (1 + 1e-9)).clip(1, 2.0**53)), np.int64)


def _is_caught(frame: bytes, packet: Packet) -> bool:
    """Flip one bit, and let the decoder have the result."""
    byte, bit = divmod(int(packet.random() * 8 * len(frame)), 8)
    try:
        decode(frame[:byte] + bytes([frame[byte] ^ 1 << bit]) + frame[byte + 1 :])
    except BadMessage:
        return True
    return False
