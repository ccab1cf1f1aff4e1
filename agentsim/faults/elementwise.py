"""What an injector needs to work alike on one packet and on an array of them."""

from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np

from agentsim.network.packet import Packet
from agentsim.support.streams import normal
from agentsim.support.types import Array

T = TypeVar("T")


def where(condition: bool | Array, yes: T, no: T) -> T:
    """`yes if condition else no`, entry by entry."""
    if isinstance(condition, np.ndarray):
        return cast(T, np.where(condition, cast(float, yes), cast(float, no)))
    return yes if condition else no


def for_each(function: Callable[[float], float], values: float | Array) -> float:
    """A function of the standard library, entry by entry. NumPy's own can round otherwise, and the
    engines would then differ in their times."""
    if isinstance(values, np.ndarray):
        return cast(float, np.fromiter(map(function, values.tolist()), float, len(values)))
    return function(values)


def normal_like_payload(packet: Packet) -> Array:
    """A draw from N(0, 1) for each number in the packet, by Box and Muller's method."""
    stream = np.array(packet.random() * 2**53, np.uint64)[..., None]
    counters = np.arange(packet.payload.shape[-1], dtype=np.uint64)
    return normal(stream, counters)
