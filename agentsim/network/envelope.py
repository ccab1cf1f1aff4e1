"""A frame's payload under `network.link_timeout` or `network.compress`: the msgpack array

    [epoch, state, serial, base, acknowledged, size, body]

The body has `size` numbers, or none in a probe. It is float64, or a list with the compressed
bytes of each vector. Where `serial` is not zero, it is the difference from the frame `base`.
"""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct, msgpack
from msgspec.structs import replace

from agentsim.algorithms.interface import Exchange
from agentsim.network.compressors import Compressor
from agentsim.network.payloads import payload
from agentsim.support.types import Array


class Envelope(Struct, array_like=True, gc=False):
    epoch: int
    state: int
    serial: int = 0
    base: int = 0
    acknowledged: Sequence[int] = ()
    """For each exchange, the newest serial that has come the other way."""
    size: int = 0
    body: bytes | list[bytes] = b""


seal = msgpack.Encoder().encode
unseal = msgpack.Decoder(Envelope).decode


class Contents:
    """The numbers in a plain payload, as an injector sees them."""

    def read(self, exchange: int, data: bytes) -> Array:
        return np.frombuffer(data).copy()

    def rewritten(self, data: bytes, numbers: Array) -> bytes:
        return payload(numbers)


class Enclosed(Contents):
    """The numbers in an envelope."""

    def __init__(self, plan: Sequence[Exchange], compressor: Compressor | None) -> None:
        self.plan, self.compressor = plan, compressor
        self.draws = bool(compressor and compressor.is_random)

    def read(self, exchange: int, data: bytes) -> Array:
        return self.numbers(exchange, unseal(data)).copy()

    def rewritten(self, data: bytes, numbers: Array) -> bytes:
        return seal(replace(unseal(data), body=payload(numbers)))

    def compressed(self, exchange: int, numbers: Array, seed: int) -> list[bytes]:
        assert self.compressor
        sizes = self.plan[exchange].sizes
        if len(sizes) < 2:
            return [self.compressor.encode(numbers, seed)]
        first, second = numbers[: sizes[0]], numbers[sizes[0] :]
        return [self.compressor.encode(first, seed), self.compressor.encode(second, seed + 1)]

    def numbers(self, exchange: int, envelope: Envelope) -> Array:
        if isinstance(envelope.body, bytes):
            return np.frombuffer(envelope.body)
        assert self.compressor
        if len(envelope.body) == 1:
            return self.compressor.decode(envelope.body[0], envelope.size)
        sizes = self.plan[exchange].sizes
        return np.concatenate(list(map(self.compressor.decode, envelope.body, sizes)))
