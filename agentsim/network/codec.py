"""The wire format of a vector: the msgpack array

    [version, sender, round, exchange, checksum, payload]

The payload is little-endian float64. The checksum is its XXH3-64, seeded with the three numbers
before it, so it covers them too. The receiver is not named: one frame can go to many.
"""

from collections.abc import Callable

from msgpack import Packer, packb, unpackb
from xxhash import xxh3_64_digest

VERSION = 1
HEADER_LIMIT = 64
"""No frame is longer than its payload by more than this."""

Message = tuple[int, int, int, bytes]
"""Sender, round, exchange and payload."""
Encode = Callable[[int, int, int, bytes], bytes]


class BadMessage(ValueError):
    """A frame was damaged, or was not made by this version of agentsim."""


def encoder() -> Encode:
    """For one thread: it keeps its buffer from frame to frame."""
    pack: Callable[[object], bytes] = Packer(buf_size=1024).pack

    def encode(sender: int, round: int, exchange: int, payload: bytes) -> bytes:
        checksum = xxh3_64_digest(payload, (round << 28) + (exchange << 24) + sender)
        return pack((VERSION, sender, round, exchange, checksum, payload))

    return encode


def decode(frame: bytes) -> Message:
    try:
        version, sender, round, exchange, checksum, payload = unpackb(frame)
        intact = checksum == xxh3_64_digest(payload, (round << 28) + (exchange << 24) + sender)
    except Exception as error:  # arbitrary bytes fail in many ways, all of which mean the same
        raise BadMessage("malformed") from error
    if version != VERSION:
        raise BadMessage("wrong version")
    if not intact:
        raise BadMessage("wrong checksum")
    return sender, round, exchange, payload


def frame_size(sender: int, exchange: int, values: int) -> int:
    """The length of a frame in round 1."""
    return len(encoder()(sender, 1, exchange, bytes(8 * values)))


def growth(round: int) -> int:
    """How much longer the round's number makes a frame than it is in round 1."""
    return len(packb(round)) - 1
