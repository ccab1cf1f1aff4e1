"""The built-in faults. Most have netem's meanings; `reorder` and Pareto delay do not.

`drop` and `burst` do not branch, so the batch engine runs them on arrays of links and trials.
"""

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from agentsim.network.packet import Packet
from agentsim.support.types import Array

_PARETO_SHAPE = 3.0


class Series(NamedTuple):
    """One link's delays and chances of loss, and the rounds from which each holds."""

    rounds: list[int]
    delays: list[float]
    losses: list[float]


def drop(packet: Packet, rate: float) -> None:
    packet.dropped |= packet.random() < rate


def burst(packet: Packet, p: float, r: float, loss_bad: float, loss_good: float) -> None:
    """Gilbert-Elliott: a chain for each directed link that steps once a packet, from good to bad
    with chance p and back with chance r. It starts in its long-run distribution."""
    was_bad = packet.memory.get("bad", p / (p + r))
    bad = packet.memory["bad"] = packet.random() < p + was_bad * (1 - r - p)
    packet.dropped |= packet.random() < loss_good + bad * (loss_bad - loss_good)


def delay(packet: Packet, time: float, jitter: float, distribution: str) -> None:
    """The mean is `time`. Jitter is the half-width if uniform, and else the standard deviation."""
    if jitter:
        time += jitter * _SHAPES[distribution](packet.random())
    if time > 0:
        packet.delay += time


def _normal(u: float) -> float:
    from statistics import NormalDist  # slow to import, and peers start often

    return NormalDist().inv_cdf(u or 2.0**-54)


def _pareto(u: float) -> float:
    a = _PARETO_SHAPE
    return (math.pow(1 - u, -1 / a) - a / (a - 1)) / math.sqrt(a / (a - 2)) * (a - 1)


_SHAPES = {
    "uniform": lambda u: 2 * u - 1,
    "normal": _normal,
    "exponential": lambda u: -math.log1p(-u) - 1,
    "pareto": _pareto,
}


def duplicate(packet: Packet, rate: float) -> None:
    if packet.random() < rate and not packet.dropped:
        packet.duplicated = True


def corrupt(packet: Packet, rate: float) -> None:
    if packet.random() < rate:
        packet.corrupted = True


def reorder(packet: Packet, rate: float, time: float) -> None:
    """Hold a packet back, so that later ones overtake it."""
    if packet.random() < rate:
        packet.delay += time


def bandwidth(packet: Packet, rate: float, queue: int, slot: float | None, exchanges: int) -> None:
    """Packets leave one after another at `rate` bytes a second, and a full queue drops them.

    Without slots an exchange lasts until its packets are through, so each finds the link idle.
    """
    if packet.dropped:
        return
    now = packet.round * exchanges + packet.exchange
    passed = now - packet.memory.get("slot", now)
    drained = passed * slot if slot else math.inf if passed else 0.0
    busy = max(0.0, packet.memory.get("busy", 0.0) - drained)
    length = packet.size / rate
    if busy - packet.delay >= queue * length:
        packet.dropped = True
    else:
        packet.delay = busy = max(busy, packet.delay) + length
    packet.memory.update(slot=now, busy=busy)


def noise(packet: Packet, std: float) -> None:
    packet.payload += std * _normals(packet)


def lie(packet: Packet, how: str, factor: float) -> None:
    if how == "random":
        packet.payload = factor * _normals(packet)
    else:
        packet.payload *= -1 if how == "flip" else factor


def _normals(packet: Packet) -> Array:
    return np.random.default_rng(int(packet.random() * 2**53)).normal(size=len(packet.payload))


def table(packet: Packet, links: dict[int, Series], period: int | None) -> None:
    """Delay and loss looked up by link and round, for graph files and traces.

    `links` is by `link_number(sender, receiver)`, with -1 for all others.
    """
    series = links.get(link_number(packet.sender, packet.receiver)) or links.get(-1)
    if series:
        rounds, delays, losses = series
        row = bisect_right(rounds, (packet.round - 1) % period + 1 if period else packet.round) - 1
        if row >= 0:
            packet.delay += delays[row]
            if losses[row]:
                drop(packet, losses[row])


def link_number(sender: int, receiver: int) -> int:
    return sender << 24 | receiver


BUILT_IN = {
    injector.__name__: injector
    for injector in (drop, burst, delay, duplicate, corrupt, reorder, bandwidth, noise, lie, table)
}
ALTERING = ("noise", "lie")
