"""Vectors in fewer bytes. What a compressor leaves out is sent later, so it may be crude."""

import inspect
import math
import re
import struct
from abc import ABC, abstractmethod
from array import array
from contextlib import suppress
from typing import cast

import numpy as np

from agentsim.network.bits import look_up, numbers_in_bytes, pack_bits, unpack_bits
from agentsim.support import streams
from agentsim.support.errors import InputError, RunError
from agentsim.support.types import Array, UserObject

CHOICES = '"float32", "8bit" down to "2bit", "4bit:256", "top:10%", "rand:10%", "qsgd:4"'
OVERHEAD = 256
"""A compressed vector takes at most twice its float64 bytes and this many."""
_FLOAT32, _LEAST_NORMAL = struct.Struct("<f"), 2.0**-126
_LONG = 512
"""From this many entries, it pays to sort only those that are kept."""


class Compressor(ABC):
    is_random = False

    @abstractmethod
    def encode(self, vector: Array, seed: int = 0) -> bytes:
        """The seed, below 2^54, fixes all that it draws."""

    @abstractmethod
    def decode(self, data: bytes, size: int) -> Array: ...

    def rebuilt(self, rows: Array, seeds: Array) -> tuple[Array, int | Array]:
        """What decoding makes of each row of a matrix, and the length of its bytes. A subclass can
        do that without the bytes, and much faster."""
        encoded = list(map(self.encode, rows, seeds.tolist()))
        made = np.array([self.decode(data, rows.shape[1]) for data in encoded], float)
        return made.reshape(rows.shape), np.array(list(map(len, encoded)), dtype=np.int64)


class OwnCompressor(Compressor):
    def __init__(self, own: UserObject) -> None:
        self.own = own
        with suppress(TypeError, ValueError):  # a compiled one has no signature
            self.is_random = "random" in inspect.signature(own.encode).parameters

    def encode(self, vector: Array, seed: int = 0) -> bytes:
        more = {"random": np.random.default_rng(seed)} if self.is_random else {}
        data = self.own.encode(vector, **more)
        if not isinstance(data, bytes) or len(data) > 16 * len(vector) + OVERHEAD:
            raise RunError("a compressor's `encode` must return bytes, at most 16 an entry.")
        return data

    def decode(self, data: bytes, size: int) -> Array:
        return cast(Array, self.own.decode(data, size))


class Float32(Compressor):
    def encode(self, vector: Array, seed: int = 0) -> bytes:
        return vector.astype("<f4").tobytes()

    def decode(self, data: bytes, size: int) -> Array:
        return np.frombuffer(data, "<f4").astype(float)

    def rebuilt(self, rows: Array, seeds: Array) -> tuple[Array, int]:
        return rows.astype("<f4").astype(float), 4 * rows.shape[1]


class Quantised(Compressor):
    """For each block of entries its largest magnitude m as a float32, and then for each entry the
    nearest of 2^bits even levels from -m to m. Without a `block`, the vector is one."""

    def __init__(self, bits: int, block: int | None = None) -> None:
        self.bits, self.block, self.half = bits, block, (2**bits - 1) / 2
        self._one, self._half = np.array(1.0), np.array(self.half)  # faster than floats in NumPy
        self._of_bytes = None if 8 % bits else numbers_in_bytes(bits) / self.half - 1
        """For each byte, the values of its levels where m is 1."""

    def encode(self, vector: Array, seed: int = 0) -> bytes:
        if self.block is None:
            # With one m, plain floats serve, and no level needs clipping if m has all its digits.
            one_largest = array("f", [abs(vector.item(abs(vector).argmax()))])
            if one_largest[0] > _LEAST_NORMAL or not one_largest[0]:
                levels = (vector / np.array(one_largest[0] or 1.0) + self._one) * self._half
                return one_largest.tobytes() + pack_bits(np.rint(levels), self.bits)
        largest = self._largest(vector)
        return largest.tobytes() + pack_bits(self._levels(vector, largest), self.bits)

    def decode(self, data: bytes, size: int) -> Array:
        if self.block is None and self._of_bytes is not None:
            values: Array = look_up(self._of_bytes, data[4:], size) * _FLOAT32.unpack_from(data)[0]
            return values
        largest = np.frombuffer(data, "<f4", math.ceil(size / (self.block or size)))
        return self._values(unpack_bits(data[largest.nbytes :], self.bits, size), largest)

    def rebuilt(self, rows: Array, seeds: Array) -> tuple[Array, int]:
        largest = self._largest(rows)
        length = 4 * largest.shape[1] + math.ceil(rows.shape[1] * self.bits / 8)
        return self._values(self._levels(rows, largest), largest), length

    def _largest(self, vector: Array) -> Array:
        size = vector.shape[-1]
        starts = np.arange(0, size, self.block or size)
        return np.asarray(np.maximum.reduceat(abs(vector), starts, axis=-1), "<f4")

    def _for_entries(self, of_blocks: Array, size: int) -> Array:
        if self.block is None or self.block >= size:
            return of_blocks.astype(float)
        return np.repeat(of_blocks.astype(float), self.block, axis=-1)[..., :size]

    def _levels(self, vector: Array, largest: Array) -> Array:
        levels: Array = vector / self._for_entries(largest + (largest == 0), vector.shape[-1])
        levels += 1
        levels *= self.half
        return np.asarray(np.rint(levels, levels).clip(0, 2 * self.half, levels))

    def _values(self, levels: Array, largest: Array) -> Array:
        values: Array = levels / self.half
        values -= 1
        values *= self._for_entries(largest, levels.shape[-1])
        return values


class Top(Compressor):
    """The largest entries as float32, and then their places."""

    def __init__(self, share: float) -> None:
        self.share = share

    def encode(self, vector: Array, seed: int = 0) -> bytes:
        places = self._places(vector)
        return vector[places].astype("<f4").tobytes() + pack_bits(places, _width(len(vector)))

    def decode(self, data: bytes, size: int) -> Array:
        kept, vector = self._kept(size), np.zeros(size)
        vector[unpack_bits(data[4 * kept :], _width(size), kept)] = np.frombuffer(data, "<f4", kept)
        return vector

    def rebuilt(self, rows: Array, seeds: Array) -> tuple[Array, int]:
        made, size = _only(rows, self._places(rows)), rows.shape[1]
        return made, 4 * self._kept(size) + math.ceil(self._kept(size) * _width(size) / 8)

    def _places(self, vector: Array) -> Array:
        return _smallest(-abs(vector), self._kept(vector.shape[-1]))

    def _kept(self, size: int) -> int:
        return max(1, math.ceil(self.share * size - 1e-9))


class Rand(Top):
    """Entries chosen at random, as float32, behind the seed from which their places follow."""

    is_random = True

    def encode(self, vector: Array, seed: int = 0) -> bytes:
        values = vector[self._drawn(np.array(seed, np.uint64), len(vector))]
        return seed.to_bytes(8, "little") + values.astype("<f4").tobytes()

    def decode(self, data: bytes, size: int) -> Array:
        vector = np.zeros(size)
        vector[self._drawn(np.frombuffer(data, "<u8", 1)[0, ...], size)] = np.frombuffer(
            data, "<f4", offset=8
        )
        return vector

    def rebuilt(self, rows: Array, seeds: Array) -> tuple[Array, int]:
        size = rows.shape[1]
        return _only(rows, self._drawn(seeds, size)), 8 + 4 * self._kept(size)

    def _drawn(self, seeds: Array, size: int) -> Array:
        return _smallest(_uniform(seeds, size), self._kept(size))


class Qsgd(Compressor):
    """The vector's length as a float32, and for each entry its sign and one of 2^bits levels from
    zero to that length. The level is rounded up or down at random, so that its mean is right. As in
    CHOCO, the result is then shrunk until its error is shorter than the vector."""

    is_random = True

    def __init__(self, bits: int) -> None:
        self.bits, self.top = bits, 2**bits - 1

    def encode(self, vector: Array, seed: int = 0) -> bytes:
        length, levels = self._levels(vector, np.array(seed, np.uint64))
        return length.tobytes() + pack_bits(levels + self.top, self.bits + 1)

    def decode(self, data: bytes, size: int) -> Array:
        levels = unpack_bits(data[4:], self.bits + 1, size).astype(float) - self.top
        return self._values(np.frombuffer(data, "<f4", 1), levels)

    def rebuilt(self, rows: Array, seeds: Array) -> tuple[Array, int]:
        length = 4 + math.ceil(rows.shape[1] * (self.bits + 1) / 8)
        return self._values(*self._levels(rows, seeds)), length

    def _levels(self, vector: Array, seeds: Array) -> tuple[Array, Array]:
        length = np.sqrt(np.vecdot(vector, vector))[..., None].astype("<f4")
        exact = self.top * abs(vector) / (length + (length == 0)).astype(float)
        levels = np.minimum(np.floor(exact + _uniform(seeds, vector.shape[-1])), self.top)
        return length, np.sign(vector) * levels

    def _values(self, length: Array, levels: Array) -> Array:
        size = levels.shape[-1]
        variance = min(size / self.top**2, math.sqrt(size) / self.top)
        return np.asarray(levels * (length.astype(float) / self.top / (1 + variance)))


def seed_of(stream: int | Array, round: int, exchange: int) -> Array:
    """Of one message, from the stream of its link."""
    return streams.branch(stream, round + (exchange << 32))


def _uniform(seeds: Array, size: int) -> Array:
    return streams.uniform(seeds[..., None], np.arange(size, dtype=np.uint64))


def _smallest(keys: Array, count: int) -> Array:
    """The places of so many of the smallest in each row, in order. Of equal ones, the first
    wins."""
    if keys.shape[-1] < _LONG or not keys.size:
        return np.argsort(keys, kind="stable")[..., :count]
    if keys.ndim > 1:
        return np.array([_smallest(row, count) for row in keys])
    (near,) = np.nonzero(~(keys > np.partition(keys, count - 1)[count - 1]))  # NaN stays in
    return np.asarray(near[np.argsort(keys[near], kind="stable")[:count]])


def _only(rows: Array, places: Array) -> Array:
    """Each row with zeros but at its places, which keep the digits of a float32."""
    made = np.zeros(rows.shape)
    np.put_along_axis(made, places, np.take_along_axis(rows, places, 1).astype("<f4"), 1)
    return made


def built_in(name: str) -> Compressor:
    word = name.strip().lower()
    if word == "float32":
        return Float32()
    if bits := re.fullmatch(r"([2-8])[ -]?bits?(?::([1-9]\d{0,8}))?", word):
        return Quantised(int(bits[1]), int(bits[2]) if bits[2] else None)
    if bits := re.fullmatch(r"qsgd:([1-9]|1[0-6])", word):
        return Qsgd(int(bits[1]))
    some = re.fullmatch(r"(top|rand):(\d*\.?\d+)(%?)", word)
    if some and 0 < (share := float(some[2]) / (100 if some[3] else 1)) <= 1:
        return Top(share) if some[1] == "top" else Rand(share)
    raise InputError(f"{name!r} is not a compressor. Write {CHOICES}, or file.py:name.")


def _width(size: int) -> int:
    return max(1, (size - 1).bit_length())
