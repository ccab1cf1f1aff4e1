"""A fault of your own: a link that is down for part of every cycle."""

from dataclasses import dataclass


@dataclass
class Flapping:
    period: int = 50
    down: int = 10

    def __call__(self, packet):
        offset = packet.memory.setdefault("offset", int(packet.random() * self.period))
        if (packet.round + offset) % self.period < self.down:
            packet.dropped = True
