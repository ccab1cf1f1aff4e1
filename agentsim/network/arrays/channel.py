"""`per_agent/channel.py` for all lanes at once. A row's last columns stand for its envelope."""

from collections.abc import Callable

import numpy as np

from agentsim.algorithms.interface import Exchange
from agentsim.network.arrays.delta_coding import DeltaCoders
from agentsim.network.arrays.handshake import Ends
from agentsim.network.arrays.lanes import Lanes
from agentsim.network.arrays.links import Arrived
from agentsim.network.arrays.policies.base import ExchangeMasks
from agentsim.network.arrays.tally import BlockTally
from agentsim.network.codec import growth_of, growth_with
from agentsim.network.compressors import Compressor, seed_of
from agentsim.network.envelope import Envelope, seal
from agentsim.network.per_agent.handshake import UP
from agentsim.network.tally import BACK, GIVEN_UP, TOO_LATE
from agentsim.support.packing import Record
from agentsim.support.types import Array

_EPOCH, _STATE, _SERIAL, _BASE, _ACKNOWLEDGED = range(5)
_PROBE = len(seal(Envelope(0, 0)))


class ChannelsState(Record):
    ends: Ends
    sent: list[DeltaCoders]
    """For each exchange, under compression."""
    taken: list[DeltaCoders]


class Channels:
    def __init__(
        self,
        lanes: Lanes,
        plan: list[Exchange],
        timeout: int | None,
        compressor: Compressor | None,
        settle: Callable[[Array], None],
        streams: Array,
    ) -> None:
        """`settle` is called with the ends that must. `streams` are each lane's, for a compressor
        that draws."""
        self.streams = streams
        self.lanes = lanes
        self.plan = plan
        self.compressor = compressor
        self.settle = settle
        self.limit, compressed = timeout or np.inf, plan if compressor else []
        sent = [DeltaCoders.of(lanes.count, sum(each.sizes)) for each in compressed]
        taken = [DeltaCoders.of(lanes.count, sum(each.sizes)) for each in compressed]
        self.known = ChannelsState(Ends.of(lanes.count, self.limit), sent, taken)
        self.columns = _ACKNOWLEDGED + len(plan) if compressor else _SERIAL
        empty = Envelope(0, 0, acknowledged=[0] * len(plan), body=[])
        self.compressed = len(seal(empty))

    def is_up(self, ends: Array | slice) -> Array:
        return np.asarray(self.known.ends.state[ends] == UP)

    def forget(self, lanes: Array) -> None:
        """At both of their ends."""
        self.known.ends.reset(lanes, self.limit)
        for history in (*self.known.sent, *self.known.taken):
            history.reset(lanes)

    def seal(
        self, round: int, exchange: int, masks: ExchangeMasks, rows: Array
    ) -> tuple[Array, Array]:
        """The rows that travel, and the length of each envelope. `rows` become what the
        receivers will make of them."""
        assert masks.telling is not None
        lanes, width, known = masks.wiring.lanes, rows.shape[1], self.known
        sealed, own = np.zeros((len(rows), width + self.columns)), self.lanes.back[lanes]
        head, epochs = sealed[:, width:], known.ends.epoch[own]
        head[:, _EPOCH], head[:, _STATE] = epochs, known.ends.state[own]
        lengths, size = _PROBE + growth_of(epochs), growth_of(np.array(width))
        if not self.compressor:
            sealed[:, :width] = rows
            return sealed, lengths + masks.telling * (size + growth_with(8 * width))
        full, history = np.flatnonzero(masks.telling), known.sent[exchange]
        lanes, own, start = lanes[full], own[full], history.start[lanes[full]]
        seeds = self.streams[lanes]
        if self.compressor.is_random:
            seeds = seed_of(seeds, round, exchange)
        difference, body = self._compressed(exchange, rows[full] - start, seeds)
        serials = history.last[lanes] + 1
        numbers = np.array([serials, history.base[lanes], *(t.last[own] for t in known.taken)])
        sealed[full, :width], head[full, _SERIAL:] = difference, numbers.T
        rows[full] = made = start + difference
        history.add(lanes, serials, made)
        lengths[full] += self.compressed - _PROBE + growth_of(numbers).sum(axis=0) + size + body
        return sealed, lengths

    def open(
        self,
        exchange: int,
        masks: ExchangeMasks,
        came: Arrived,
        given_up: list[Array],
        tally: BlockTally,
    ) -> Arrived:
        """What the envelopes hold. The lanes in `given_up` were tried in vain."""
        ends, wiring, width = self.known.ends, masks.wiring, came.rows.shape[1] - self.columns
        was_up, heard = ends.state == UP, np.zeros(self.lanes.count, dtype=bool)
        fresh = self._read(exchange, wiring.lanes, came.rows, came.fresh, heard, tally)
        all_late = np.ones(len(came.late), dtype=bool)
        late = self._read(exchange, came.late_lanes, came.late, all_late, heard, tally)
        if self.limit < np.inf:
            in_vain = np.zeros(self.lanes.count, dtype=bool)
            for lanes in given_up:
                in_vain[lanes] = True
            counts = True if masks.making is None else masks.making[wiring.receivers]
            silent = wiring.lanes[~heard[wiring.at] & (counts | in_vain[wiring.at])]
            self._settle(ends.miss(silent, in_vain[silent]))
            is_up = ends.state == UP
            tally.tell(GIVEN_UP, np.flatnonzero(was_up & ~is_up))
            tally.tell(BACK, np.flatnonzero(is_up & ~was_up))
        return Arrived(came.rows[:, :width], fresh, came.late_lanes[late], came.late[late, :width])

    def _read(
        self, exchange: int, lanes: Array, rows: Array, came: Array, heard: Array, tally: BlockTally
    ) -> Array:
        """Which of the rows that `came` hold a vector, which is left in their first columns."""
        if not len(rows):
            return came
        known, width = self.known, rows.shape[1] - self.columns
        head = rows[:, width:].astype(np.int64)
        found = came & (head[:, _EPOCH] >= known.ends.epoch[lanes])
        heard[lanes[found]] = True
        self._settle(known.ends.hear(lanes[found], head[found, _EPOCH], head[found, _STATE]))
        found &= head[:, _STATE] == UP
        if not self.compressor:
            return found
        full = np.flatnonzero(found)
        lanes, head, own = lanes[full], head[full], self.lanes.back[lanes[full]]
        for history, serials in zip(known.sent, head[:, _ACKNOWLEDGED:].T, strict=True):
            history.rebase(own, serials)
            tally.tell(TOO_LATE, lanes[serials > history.base[own]])
        history = known.taken[exchange]
        new = head[:, _SERIAL] > history.last[lanes]
        history.rebase(lanes[new], head[new, _BASE])
        new &= history.base[lanes] == head[:, _BASE]
        found[full[~new]] = False
        rows[full[new], :width] = made = history.start[lanes[new]] + rows[full[new], :width]
        history.add(lanes[new], head[new, _SERIAL], made)
        return found

    def _settle(self, ends: Array) -> None:
        if len(ends):
            self.settle(ends)
            for sent, taken in zip(self.known.sent, self.known.taken, strict=True):
                sent.reset(self.lanes.back[ends])
                taken.reset(ends)

    def _compressed(self, exchange: int, rows: Array, seeds: Array) -> tuple[Array, int | Array]:
        """What is left of the rows, and the bytes that each adds to an empty list."""
        assert self.compressor
        parts = np.split(rows, np.cumsum(self.plan[exchange].sizes)[:-1], axis=1)
        each = (self.compressor.rebuilt(part, seeds + np.uint64(n)) for n, part in enumerate(parts))
        made, lengths = zip(*each, strict=True)
        return np.hstack(made), sum(2 + growth_with(length) for length in lengths)
