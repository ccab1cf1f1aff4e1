"""`per_agent/policies/base.py` for all lanes at once. Vectors are nodes x size."""

from typing import NamedTuple

import numpy as np

from agentsim.network.arrays.lanes import Lanes, Wiring
from agentsim.network.arrays.links import Arrived
from agentsim.support.packing import Record
from agentsim.support.types import Array


class ExchangeMasks(NamedTuple):
    """Who takes part in an exchange. In each mask, None stands for all."""

    wiring: Wiring
    making: Array | None
    """The nodes that do not sit it out."""
    telling: Array | None
    """The rows whose sender makes it, and takes the link for up."""
    hearing: Array | None
    """The same for the receiver."""
    playing: Array | None
    """The nodes that make it, and are neither paused nor gone. Only their results are kept."""


class LinkBuffer(Record):
    """A vector for some of the lanes."""

    has: Array
    rows: Array

    @classmethod
    def of(cls, lanes: Lanes, size: int) -> "LinkBuffer":
        return cls(np.zeros(lanes.count, dtype=bool), np.zeros((lanes.count, size)))

    def put(self, lanes: Array, rows: Array) -> None:
        self.has[lanes], self.rows[lanes] = True, rows


class PolicyState(Record):
    """What a policy remembers. Each is made when it is first needed."""

    shelf: LinkBuffer | None = None
    sent: Array | None = None
    received: Array | None = None
    refund: Array | None = None


class Policy:
    """`self`: a missing vector counts as the receiver's own."""

    uses_late = False
    keeps_unread = False
    """Whether a vector that comes while its receiver sits out is kept for later."""

    def __init__(self, lanes: Lanes, size: int, of_tracker: bool) -> None:
        self.lanes = lanes
        self.size = size
        self.of_tracker = of_tracker
        self.kept = PolicyState()

    def send(self, masks: ExchangeMasks, vectors: Array) -> Array:
        self.own = vectors
        return vectors.take(masks.wiring.senders, axis=0)

    def sent(self, masks: ExchangeMasks, carried: Array) -> None:
        """After `send`: what the receivers will get, which compression may have changed."""

    def combine(self, masks: ExchangeMasks, came: Arrived) -> Array:
        wiring, rows = masks.wiring.pushed if self.of_tracker else masks.wiring, came.rows
        filled = self.fill_in(masks, came)
        (missing,) = (~filled if masks.hearing is None else ~(filled & masks.hearing)).nonzero()
        rows[missing] = self.own.take(wiring.receivers[missing], axis=0)
        mixed: Array = wiring.weighted @ rows
        mixed += wiring.own * self.own
        return mixed

    def fill_in(self, masks: ExchangeMasks, came: Arrived) -> Array:
        """Put what stands in for missing vectors into their rows. Returns which rows have one."""
        return came.fresh

    def sit_out(self, lanes: Array, rows: Array) -> None:
        """These came to nodes that did not make the exchange."""

    def settle(self, incoming: Array) -> None:
        """The receivers of these lanes undo all that has passed over their links."""
        self.forget(incoming, self.lanes.back[incoming])

    def forget(self, incoming: Array, outgoing: Array) -> Array | None:
        """Reset the lanes' receiving and sending ends. Returns what each node has gained there."""
        if self.kept.shelf:
            self.kept.shelf.has[incoming] = False
        return None


class Remembering(Policy):
    """A policy that keeps a vector for each lane, and so has a use for late messages."""

    uses_late = keeps_unread = True

    @property
    def buffer(self) -> LinkBuffer:
        self.kept.shelf = self.kept.shelf or LinkBuffer.of(self.lanes, self.size)
        return self.kept.shelf

    def sit_out(self, lanes: Array, rows: Array) -> None:
        if len(lanes):
            self.buffer.put(lanes, rows)
