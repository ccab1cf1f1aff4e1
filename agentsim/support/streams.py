"""Random numbers that depend on what they are for, never on the order they are asked in.

A stream is a 64-bit key, and its n-th number is SplitMix64 of the key and n. The same lines
work on Python integers (one message) and on uint64 arrays (a block of trials), bit for bit.
"""

from typing import overload

import numpy as np
from xxhash import xxh3_64_intdigest

from agentsim.support.types import Array


def key(*names: int | str) -> int:
    """The stream with this name, such as `key(seed, trial, "samples", agent)`."""
    return xxh3_64_intdigest("/".join(map(str, names)).encode(errors="surrogatepass"))


@overload
def uniform(stream: int, counter: int) -> float: ...
@overload
def uniform(stream: int | Array, counter: Array) -> Array: ...
@overload
def uniform(stream: int | Array, counter: int | Array) -> float | Array: ...
def uniform(stream: int | Array, counter: int | Array) -> float | Array:
    """Number `counter` of a stream, on [0, 1). Either may be a uint64 array."""
    x = (stream + (counter * 0x9E3779B97F4A7C15 & 0xFFFFFFFFFFFFFFFF)) & 0xFFFFFFFFFFFFFFFF
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 & 0xFFFFFFFFFFFFFFFF
    x = (x ^ x >> 27) * 0x94D049BB133111EB & 0xFFFFFFFFFFFFFFFF
    return ((x ^ x >> 31) >> 11) * 2.0**-53


def generator(*names: int | str) -> "np.random.Generator":
    """A NumPy generator, for what is drawn once and in one place."""
    return np.random.default_rng(key(*names))
