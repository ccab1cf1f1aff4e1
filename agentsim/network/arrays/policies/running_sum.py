"""`per_agent/policies/running_sum.py` for all lanes at once."""

import numpy as np

from agentsim.network.arrays.lanes import Wiring
from agentsim.network.arrays.links import Arrived
from agentsim.network.arrays.policies.base import ExchangeMasks, Remembering
from agentsim.support.types import Array


class RunningSum(Remembering):
    @property
    def totals(self) -> tuple[Array, Array]:
        """Those sent and those received."""
        kept = self.kept
        if kept.sent is None or kept.received is None:
            kept.sent, kept.received = np.zeros((2, self.lanes.count, self.size))
        return kept.sent, kept.received

    def send(self, masks: ExchangeMasks, vectors: Array) -> Array:
        rows = super().send(masks, vectors)
        rows *= masks.wiring.pushed.weights[:, None]
        self.before = _rows(self.totals[0], masks.wiring)
        rows += self.before
        return rows

    def sent(self, masks: ExchangeMasks, carried: Array) -> None:
        if masks.telling is not None:
            quiet = np.flatnonzero(~masks.telling)
            carried[quiet] = self.before[quiet]
        self.given = masks.wiring.by_sender @ (carried - self.before)
        self.totals[0][masks.wiring.at] = carried

    def combine(self, masks: ExchangeMasks, came: Arrived) -> Array:
        kept, wiring, received = self.kept, masks.wiring, self.totals[1]
        mixed = self.own - self.given
        if kept.shelf and len(waiting := np.flatnonzero(kept.shelf.has)):
            if masks.playing is not None:
                waiting = waiting[masks.playing[self.lanes.receivers[waiting]]]
            kept.shelf.has[waiting] = False
            self._add(mixed, waiting, kept.shelf.rows[waiting])
        self._add(mixed, came.late_lanes, came.late)
        before, (missing,) = _rows(received, wiring), (~came.fresh).nonzero()
        came.rows[missing] = before.take(missing, axis=0)
        mixed += wiring.by_receiver @ (came.rows - before)
        received[wiring.at] = came.rows
        if kept.refund is not None:
            paid = slice(None) if masks.playing is None else masks.playing
            mixed[paid] += kept.refund[paid]
            kept.refund[paid] = 0
        return np.asarray(mixed)

    def settle(self, incoming: Array) -> None:
        before = 0.0 if self.kept.refund is None else self.kept.refund
        self.kept.refund = before - self.forget(incoming, self.lanes.back[incoming])

    def forget(self, incoming: Array, outgoing: Array) -> Array:
        super().forget(incoming, outgoing)
        (sent, received), lanes = self.totals, self.lanes
        # A link's two totals are large and nearly equal, so they are subtracted before any sum.
        both = incoming[np.isin(lanes.back[incoming], outgoing)]
        received[both] -= sent[lanes.back[both]]
        sent[lanes.back[both]] = 0
        gained = np.zeros((lanes.nodes, self.size))
        np.add.at(gained, lanes.receivers[incoming], received[incoming])
        np.subtract.at(gained, lanes.senders[outgoing], sent[outgoing])
        received[incoming] = sent[outgoing] = 0
        return gained

    def _add(self, mixed: Array, lanes: Array, totals: Array) -> None:
        if len(lanes):
            received = self.totals[1]
            mixed += self.lanes.summing(self.lanes.receivers[lanes]) @ (totals - received[lanes])
            received[lanes] = totals


def _rows(on_lanes: Array, wiring: Wiring) -> Array:
    return on_lanes if isinstance(wiring.at, slice) else on_lanes.take(wiring.lanes, axis=0)
