"""What happened in one round of a block."""

from typing import NamedTuple

import numpy as np

from agentsim.network import codec
from agentsim.network.arrays.lanes import Lanes, Wiring
from agentsim.network.tally import (
    FIRST_TRY,
    MESSAGE_FAULTS,
    UNUSED,
    Count,
    Counts,
    LinkEvent,
    OnLinks,
)
from agentsim.support.types import Array


class DeadLink(NamedTuple):
    """A link on which `retransmit` gave up."""

    trial: int
    sender: int
    receiver: int


class BlockTally:
    """Counts and times have an entry for each trial, or are one number for all."""

    def __init__(self, lanes: Lanes, exchanges: int) -> None:
        self.lanes = lanes
        self.on_lanes: list[OnLinks] = []
        self.first_tries: Count = 0
        self.bytes: Count = 0
        self.gradient_rows: Count = 0
        self.solves: Count = 0
        self.altered: Count = 0
        self.exchanges: Count = 0
        self.slowest: list[float | Array] = [0.0] * exchanges
        self.longest_work: float | Array = 0.0
        self.sat_out: Array | None = None
        """For each node, whether it sat the round out."""
        self.link_events: dict[int, list[LinkEvent]] = {}
        """By trial."""
        self.dead_links: list[DeadLink] = []

    def note(self, kind: int, lanes: Array) -> None:
        if len(lanes):
            self.on_lanes.append(OnLinks(kind, lanes))

    def sent_all(self, wiring: Wiring, round: int, exchange: int, numbers: int) -> None:
        """A plain frame of so many numbers went over each lane."""
        size = codec.header_size(round, exchange) + codec.growth_with(8 * numbers)
        frames, longer = wiring.totals
        self.on_lanes.append(wiring.first_tries)
        self.first_tries = self.first_tries + frames
        self.bytes = self.bytes + frames * size + longer

    def took(self, exchange: int, lanes: Array, delays: Array) -> None:
        slowest = np.zeros(self.lanes.trials) + self.slowest[exchange]
        np.maximum.at(slowest, self.lanes.trial[lanes], delays)
        self.slowest[exchange] = slowest

    def tell(self, kind: int, lanes: Array) -> None:
        """What the receiving end of each lane says of its link."""
        for trial, sender, receiver in self._named(lanes):
            self.link_events.setdefault(trial, []).append(LinkEvent(kind, receiver, sender))

    def give_up(self, lanes: Array) -> None:
        self.dead_links += map(DeadLink._make, self._named(lanes))

    def counts(self) -> Counts:
        faults: dict[str, Count] = {}
        for kind, lanes in self.on_lanes:
            if kind != FIRST_TRY:
                name = "unused" if kind == UNUSED else MESSAGE_FAULTS[kind]
                faults[name] = faults.get(name, 0) + self.lanes.by_trial(lanes)
        return Counts(
            sent=self.first_tries + faults.get("resent", 0),
            bytes=self.bytes,
            gradient_rows=self.gradient_rows,
            solves=self.solves,
            altered=self.altered,
            exchanges=self.exchanges,
            **faults,
        )

    def _named(self, lanes: Array) -> list[list[int]]:
        """The trial, the sender and the receiver of each lane."""
        if not len(lanes):
            return []
        links, trials = np.divmod(lanes, self.lanes.trials)
        named: list[list[int]] = np.column_stack(
            [trials, *self.lanes.graph.ends[:, links]]
        ).tolist()
        return named
