"""Vectors as the bytes that travel.

The policies keep vectors in this form. Joining a few byte strings and viewing them as one matrix
is several times faster than stacking as many small arrays, and nothing is copied to be sent.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from numpy import ndarray

from agentsim.support.types import Array

Payloads = dict[int, bytes]
"""By neighbour."""

_FLOAT = np.dtype("<f8")
_LONG = 4096
"""From this many entries, copying a vector costs more than a call to NumPy."""


def payload(vector: Array) -> bytes:
    return vector.astype(_FLOAT, copy=False).tobytes()


def stacked(payloads: Iterable[bytes], shape: tuple[int, int]) -> Array:
    """A matrix with these vectors as its rows."""
    return ndarray(shape, _FLOAT, b"".join(payloads))


def differences(plus: list[bytes], minus: list[bytes], size: int) -> Array:
    """A matrix with each of `plus`, less its partner in `minus`, as a row."""
    shape = len(plus), size
    if size < _LONG:
        short: Array = ndarray(shape, _FLOAT, b"".join(plus))
        return np.asarray(short - ndarray(shape, _FLOAT, b"".join(minus)))
    matrix = np.empty(shape)
    for row, one, other in zip(matrix, plus, minus, strict=True):
        np.subtract(np.frombuffer(one, _FLOAT), np.frombuffer(other, _FLOAT), row)
    return matrix


@lru_cache(4)
def zeros(size: int) -> bytes:
    return bytes(8 * size)
