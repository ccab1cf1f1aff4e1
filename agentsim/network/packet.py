"""A message on its way over a link, as an injector sees it."""

from collections.abc import Callable
from typing import Any

from agentsim.support.streams import uniform


class Packet:
    """An injector reads the first six attributes, and may change the next five.

    Every injector in scope sees every packet, even one that an earlier injector dropped, so
    adding a fault leaves the others' draws as they were.
    """

    __slots__ = (
        *("sender", "receiver", "round", "exchange", "size", "is_copy"),
        *("delay", "dropped", "duplicated", "corrupted", "memory"),
        *("_stream", "_counter"),
    )

    memory: dict[str, Any]
    """This injector's notes on this directed link. Numbers, text and lists survive a checkpoint."""
    _stream: Any
    _counter: int

    def __init__(
        self, sender: Any, receiver: Any, round: int, exchange: int, size: int, is_copy: bool
    ) -> None:
        self.sender = sender
        self.receiver = receiver
        self.round = round
        self.exchange = exchange
        self.size = size
        """Bytes, as encoded."""
        self.is_copy = is_copy
        self.delay = 0.0
        """Seconds."""
        self.dropped: Any = False
        self.duplicated = False
        self.corrupted = False

    def random(self) -> Any:
        """A number on [0, 1), fixed by the seed, trial, injector, link, round and exchange."""
        self._counter += 1 << 50
        return uniform(self._stream, self._counter)


Injector = Callable[[Packet], None]

Stage = tuple[Injector, int, float, Any, dict[str, Any]]
"""An injector on one link: its window of rounds (from, until), random stream and memory."""


def send_through(stages: list[Stage], packet: Packet, attempt: int = 0) -> Packet:
    round = packet.round
    counter = round + ((packet.exchange + 16 * (packet.is_copy + 2 * attempt)) << 32)
    for injector, start, until, stream, memory in stages:
        if start <= round < until:
            packet._stream, packet._counter, packet.memory = stream, counter, memory
            injector(packet)
    return packet
