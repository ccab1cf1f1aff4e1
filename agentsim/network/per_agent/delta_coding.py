"""Compression that survives loss, for one link and exchange.

The sender compresses the difference from the newest reconstruction that the receiver has
acknowledged, and names that base. Both ends then hold the same bits, whatever was lost, late or
doubled, and the error of compression shrinks as the vectors settle.
"""

from msgspec import field
from numpy import frombuffer

from agentsim.network.envelope import Enclosed, Envelope
from agentsim.network.payloads import payload
from agentsim.support.packing import Record

WINDOW = 64
"""Each end keeps so many reconstructions at most, beside its base."""


class DeltaCoder(Record):
    serial: int = 0
    """Of the last frame sent."""
    base: int = 0
    sent: dict[int, bytes] = field(default_factory=dict)
    """The reconstructions of the base and of later frames, by serial."""
    newest: int = 0
    """The serial of the last frame taken."""
    taken: dict[int, bytes] = field(default_factory=dict)

    def send(
        self, envelope: Envelope, data: bytes, contents: Enclosed, exchange: int, seed: int = 0
    ) -> bytes:
        """Put these numbers into the envelope. Returns what the receiver will make of it."""
        numbers, self.serial = frombuffer(data), self.serial + 1
        base = self.base if len(self.sent.get(self.base, b"")) == len(data) else 0
        start = frombuffer(self.sent[base]) if base else 0.0
        envelope.serial, envelope.base, envelope.size = self.serial, base, len(numbers)
        envelope.body = contents.compressed(exchange, numbers - start, seed)
        self.sent[self.serial] = made = payload(start + contents.numbers(exchange, envelope))
        if self.serial - WINDOW != self.base:
            self.sent.pop(self.serial - WINDOW, None)
        return made

    def acknowledge(self, serial: int) -> bool:
        """False if that came too late to be of use."""
        if serial > self.base and serial in self.sent:
            for older in range(self.base, serial):
                self.sent.pop(older, None)
            self.base = serial
        return serial <= self.base

    def take(self, envelope: Envelope, contents: Enclosed, exchange: int) -> bytes | None:
        base, taken = envelope.base, self.taken
        if envelope.serial <= self.newest or (base and base not in taken):
            return None
        start = frombuffer(taken[base]) if base else 0.0
        self.newest = envelope.serial
        taken[self.newest] = made = payload(start + contents.numbers(exchange, envelope))
        # The sender will name no base but this one, and those that it still keeps.
        oldest = max(base, self.newest - WINDOW)
        self.taken = {n: v for n, v in taken.items() if n == base or n > oldest}
        return made
