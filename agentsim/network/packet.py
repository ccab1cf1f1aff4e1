"""A message on its way over a link, as an injector sees it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agentsim.support.streams import uniform
from agentsim.support.types import Array, UserObject

Memory = dict[UserObject, UserObject]


class Packet:
    """An injector reads the first six attributes, and may change the next five and `payload`.

    Every injector in scope sees every packet, even one that an earlier injector dropped, so
    adding a fault leaves the others' draws as they were.
    """

    __slots__ = (
        *("sender", "receiver", "round", "exchange", "size", "is_copy"),
        *("update", "sent_at"),
        *("delay", "dropped", "duplicated", "corrupted", "memory"),
        *("_stream", "_counter", "_read", "_numbers"),
    )

    memory: Memory
    """This injector's notes on this directed link. Numbers, text and lists survive a checkpoint."""
    sent_at: float
    """Seconds. It is set only where agents follow their own clocks."""
    _stream: int
    _counter: int
    _read: Callable[[], Array]
    _numbers: Array | None
    """The payload, once an injector has looked at it."""

    def __init__(
        self, sender: int, receiver: int, round: int, exchange: int, size: int, is_copy: bool
    ) -> None:
        self.sender = sender
        self.receiver = receiver
        self.round = round
        self.update = round
        """The sender's count, which on own clocks is not the round."""
        self.exchange = exchange
        self.size = size
        """Bytes, as encoded."""
        self.is_copy = is_copy
        self.delay = 0.0
        """Seconds."""
        self.dropped = False
        self.duplicated = False
        self.corrupted = False

    @property
    def payload(self) -> Array:
        """The numbers that the message carries. No checksum notices a change to them."""
        if self._numbers is None:
            self._numbers = self._read()
        return self._numbers

    @payload.setter
    def payload(self, numbers: Array) -> None:
        if np.shape(numbers) != self.payload.shape:
            raise ValueError(f"packet.payload must keep its shape, {self.payload.shape}.")
        self._numbers = np.array(numbers, float)

    def random(self) -> float:
        """A number on [0, 1), fixed by the seed, trial, injector, link, update and exchange."""
        self._counter += 1 << 50
        return uniform(self._stream, self._counter)


Injector = Callable[[Packet], None]


@dataclass(slots=True)
class Stage:
    """An injector on one link, with a random stream and a memory of its own."""

    injector: Injector
    start: int
    until: float
    stream: int
    memory: Memory


def send_through(stages: list[Stage], packet: Packet, attempt: int = 0) -> Packet:
    round = packet.round
    # The counter's bits: the update from 0, the exchange from 32, the copy at 36, the attempt from
    # 37, and the draw from 50. Only 16 exchanges fit there, so the rest of its number takes 60.
    sixteens, exchange = divmod(packet.exchange, 16)
    counter = packet.update + (exchange << 32) + (attempt << 37) + (sixteens << 60)
    if packet.is_copy:
        counter += 1 << 36
    for stage in stages:
        if stage.start <= round < stage.until:
            packet._stream, packet._counter, packet.memory = stage.stream, counter, stage.memory
            stage.injector(packet)
    return packet
