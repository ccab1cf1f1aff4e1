"""Vectors as the bytes that travel.

The policies keep vectors in this form. Joining a few byte strings and viewing them as one matrix
is several times faster than stacking as many small arrays, and nothing is copied to be sent.
"""

from collections.abc import Iterable
from functools import cache, lru_cache

import numpy as np
from numpy import ndarray

from agentsim.support.types import Array

Payloads = dict[int, bytes]
"""By neighbour."""

_FLOAT = np.dtype("<f8")
_join = bytearray().join
"""NumPy views a `bytearray` faster than `bytes`."""
_ones = cache(np.ones)
LONG = 4096
"""From this many entries, copying a vector costs more than a call to NumPy."""


def payload(vector: Array) -> bytes:
    return (vector if vector.dtype is _FLOAT else vector.astype(_FLOAT)).tobytes()


def stacked(payloads: Iterable[bytes], shape: tuple[int, int]) -> Array:
    """A matrix with these vectors as its rows."""
    return ndarray(shape, _FLOAT, _join(payloads))


def sum_of_differences(plus: list[bytes], minus: list[bytes], size: int) -> Array:
    """Of each of `plus`, less its partner in `minus`."""
    shape = len(plus), size
    if size < LONG:
        matrix = ndarray(shape, _FLOAT, _join(plus)) - ndarray(shape, _FLOAT, _join(minus))
    else:
        matrix = np.empty(shape)
        for row, one, other in zip(matrix, plus, minus, strict=True):
            np.subtract(np.frombuffer(one, _FLOAT), np.frombuffer(other, _FLOAT), row)
    total: Array = _ones(len(plus)).dot(matrix)
    return total


@lru_cache(4)
def zeros(size: int) -> bytes:
    return bytes(8 * size)
