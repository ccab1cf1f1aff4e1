"""Random numbers that depend on what they are for, never on the order they are asked in.

A stream is a 64-bit key, and its n-th number is SplitMix64 of the key and n. Python integers
(one message) and uint64 arrays (a block of trials) give the same bits.
"""

from collections.abc import Iterable
from typing import overload

import numpy as np
from xxhash import xxh3_64_intdigest

from agentsim.support.types import Array


def key(*names: int | str) -> int:
    """The stream with this name, such as `key(seed, trial, "samples", agent)`."""
    return xxh3_64_intdigest("/".join(map(str, names)).encode(errors="surrogatepass"))


def keys(names: tuple[int | str, ...], last: Iterable[int]) -> Array:
    """`key(*names, n)` for each n."""
    start = "/".join(map(str, names)).encode(errors="surrogatepass")
    return np.array([xxh3_64_intdigest(b"%s/%d" % (start, n)) for n in last], dtype=np.uint64)


@overload
def uniform(stream: int, counter: int) -> float: ...
@overload
def uniform(stream: int | Array, counter: Array) -> Array: ...
@overload
def uniform(stream: int | Array, counter: int | Array) -> float | Array: ...
def uniform(stream: int | Array, counter: int | Array) -> float | Array:
    """Number `counter` of a stream, on [0, 1). Either may be a uint64 array."""
    x = stream + (counter * 0x9E3779B97F4A7C15 & 0xFFFFFFFFFFFFFFFF)
    if not isinstance(x, int):
        return _in_place(x)
    x &= 0xFFFFFFFFFFFFFFFF
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 & 0xFFFFFFFFFFFFFFFF
    x = (x ^ x >> 27) * 0x94D049BB133111EB & 0xFFFFFFFFFFFFFFFF
    return ((x ^ x >> 31) >> 11) * 2.0**-53


_STEPS = [np.array(n, np.uint64) for n in (30, 0xBF58476D1CE4E5B9, 27, 0x94D049BB133111EB, 31, 11)]


def _in_place(x: Array) -> Array:
    """The steps of `uniform` on a uint64 array, which overflows without the need for masks."""
    shift_1, factor_1, shift_2, factor_2, shift_3, spare_bits = _STEPS
    x ^= x >> shift_1
    x *= factor_1
    x ^= x >> shift_2
    x *= factor_2
    x ^= x >> shift_3
    x >>= spare_bits
    return x.view(np.int64) * 2.0**-53


def generator(*names: int | str) -> "np.random.Generator":
    """A NumPy generator, for what is drawn once and in one place."""
    return np.random.default_rng(key(*names))


def normal(stream: int | Array, counters: Array) -> Array:
    """Draws from N(0, 1), by Box and Muller's method. Each takes two numbers of the stream."""
    radius, angle = uniform(stream, 2 * counters), uniform(stream, 2 * counters + 1)
    return np.asarray(np.sqrt(-2 * np.log1p(-radius)) * np.cos(2 * np.pi * angle))


def branch(stream: int | Array, counter: int) -> Array:
    """A stream of its own for one counter of a stream, as a uint64 array."""
    return np.array(uniform(stream, counter) * 2**53, np.uint64)
