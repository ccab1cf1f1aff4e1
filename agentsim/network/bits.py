"""Small whole numbers, packed into as many bits as they need."""

from functools import cache

import numpy as np

from agentsim.support.types import Array

_BYTE = np.dtype("u1")
_PLACE_VALUES = {bits: 2.0 ** np.arange(0, 8, bits) for bits in (2, 4, 8)}
"""For the widths that fill a byte exactly, which need no work on single bits."""


def pack_bits(numbers: Array, bits: int) -> bytes:
    """Each in so many bits, the lowest first."""
    if bits in _PLACE_VALUES:
        in_a_byte = 8 // bits
        if spare := -len(numbers) % in_a_byte:
            numbers = np.concatenate([numbers, np.zeros(spare)])
        whole: Array = numbers.reshape(-1, in_a_byte).dot(_PLACE_VALUES[bits])
        return whole.astype(_BYTE).tobytes()
    cells = numbers.astype("u1" if bits <= 8 else "<u4")[:, None].view("u1")
    return np.packbits(np.unpackbits(cells, 1, bits, "little"), bitorder="little").tobytes()


def unpack_bits(data: bytes, bits: int, count: int) -> Array:
    if bits in _PLACE_VALUES:
        return look_up(numbers_in_bytes(bits), data, count)
    cells = np.unpackbits(np.frombuffer(data, _BYTE), count=bits * count, bitorder="little")
    return np.asarray(cells.reshape(count, bits) @ (1 << np.arange(bits)))


@cache
def numbers_in_bytes(bits: int) -> Array:
    """A row for each of the 256 bytes, with the numbers that it holds. `bits` divides 8."""
    return np.asarray(np.arange(256)[:, None] >> np.arange(0, 8, bits) & 2**bits - 1, _BYTE)


def look_up(table: Array, data: bytes, count: int) -> Array:
    """The first so many entries of the table's rows for these bytes, end to end."""
    return table.take(np.frombuffer(data, _BYTE), 0).ravel()[:count]
