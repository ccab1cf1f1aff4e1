"""Vectors in fewer bytes. What a compressor leaves out is sent later, so it may be crude."""

import math
import re
from typing import Protocol

import numpy as np

from agentsim.support.errors import InputError
from agentsim.support.types import Array

CHOICES = '"float32", "8bit" down to "2bit", "top:10%"'


class Compressor(Protocol):
    def encode(self, vector: Array) -> bytes: ...

    def decode(self, data: bytes, size: int) -> Array: ...


class Float32:
    def encode(self, vector: Array) -> bytes:
        return vector.astype("<f4").tobytes()

    def decode(self, data: bytes, size: int) -> Array:
        return np.frombuffer(data, "<f4").astype(float)


class Quantised:
    """The largest magnitude m as a float32, and for each entry the nearest of 2^bits even levels
    from -m to m."""

    def __init__(self, bits: int) -> None:
        self.bits, self.half = bits, (2**bits - 1) / 2

    def encode(self, vector: Array) -> bytes:
        largest = np.array(abs(vector).max(), "<f4")
        levels = np.rint((vector / (float(largest) or 1) + 1) * self.half)
        return largest.tobytes() + pack_bits(levels.clip(0, 2 * self.half), self.bits)

    def decode(self, data: bytes, size: int) -> Array:
        largest = float(np.frombuffer(data, "<f4", 1)[0])
        return np.asarray((unpack_bits(data[4:], self.bits, size) / self.half - 1) * largest)


class Top:
    """The largest entries as float32, and then their places."""

    def __init__(self, share: float) -> None:
        self.share = share

    def encode(self, vector: Array) -> bytes:
        places = np.argsort(-abs(vector), kind="stable")[: self._kept(len(vector))]
        return vector[places].astype("<f4").tobytes() + pack_bits(places, _width(len(vector)))

    def decode(self, data: bytes, size: int) -> Array:
        kept, vector = self._kept(size), np.zeros(size)
        vector[unpack_bits(data[4 * kept :], _width(size), kept)] = np.frombuffer(data, "<f4", kept)
        return vector

    def _kept(self, size: int) -> int:
        return max(1, math.ceil(self.share * size - 1e-9))


def built_in(name: str) -> Compressor:
    word = name.strip().lower()
    if word == "float32":
        return Float32()
    if bits := re.fullmatch(r"([2-8])[ -]?bits?", word):
        return Quantised(int(bits[1]))
    top = re.fullmatch(r"top:(\d*\.?\d+)(%?)", word)
    if top and 0 < (share := float(top[1]) / (100 if top[2] else 1)) <= 1:
        return Top(share)
    raise InputError(f"{name!r} is not a compressor. Write {CHOICES}, or file.py:name.")


def pack_bits(numbers: Array, bits: int) -> bytes:
    """Each in so many bits, the lowest first."""
    cells = numbers.astype("u1" if bits <= 8 else "<u4")[:, None].view("u1")
    return np.packbits(np.unpackbits(cells, 1, bits, "little"), bitorder="little").tobytes()


def unpack_bits(data: bytes, bits: int, count: int) -> Array:
    cells = np.unpackbits(np.frombuffer(data, "u1"), count=bits * count, bitorder="little")
    return np.asarray(cells.reshape(count, bits) @ (1 << np.arange(bits)))


def _width(size: int) -> int:
    return max(1, (size - 1).bit_length())
