"""What `per_agent/links.py` does to one message, done to an array of them."""

from typing import NamedTuple

import numpy as np

from agentsim.network.arrays.in_flight import InFlight, Parcel
from agentsim.network.arrays.injectors import ArrayInjectors, Attempt
from agentsim.network.arrays.lanes import Lanes, Wiring
from agentsim.network.arrays.losses_ahead import LossesAhead
from agentsim.network.arrays.tally import BlockTally
from agentsim.network.per_agent.links import LinkRules, slots_of
from agentsim.network.tally import CORRUPTED, DROPPED, DUPLICATED, LATE, RESENT
from agentsim.support.types import Array

_NO_LANES = np.zeros(0, dtype=np.int64)


class Outgoing(NamedTuple):
    """An exchange's messages, with a row for each lane of its wiring."""

    rows: Array
    width: int
    """So many of the first columns are the numbers that an injector may change."""
    sizes: Array
    """Of the frames, in bytes."""
    sent: Array | None
    """The rows that are sent; None for all."""


class Arrived(NamedTuple):
    """What is of use to the receivers. No lane has more than one message in it."""

    rows: Array
    """One for each lane of the wiring. The receivers may change it."""
    fresh: Array
    """Whether each of those came in time."""
    late_lanes: Array
    late: Array


class ArrayLinks:
    def __init__(
        self, lanes: Lanes, rules: LinkRules, faults: ArrayInjectors, uses_late: list[bool]
    ) -> None:
        self.lanes, self.rules, self.faults = lanes, rules, faults
        self.held = {
            exchange: InFlight.of(lanes)
            for exchange, uses in enumerate(uses_late)
            if uses and rules.deadline
        }
        self.exchanges = len(uses_late)
        self.opened = np.zeros(lanes.count, dtype=bool)
        """The lanes that have ever had a frame."""
        self.patience = np.full(lanes.count, rules.tries or 1)
        """Under `retransmit`: the tries on each lane; 0 for one that is not up."""
        self.given_up: list[Array] = []
        """The lanes that used those up in the last exchange, under a timeout."""
        self.ahead = LossesAhead(faults) if not rules.tries and LossesAhead.suits(faults) else None

    def carry(
        self, round: int, exchange: int, wiring: Wiring, out: Outgoing, up: Array, tally: BlockTally
    ) -> Arrived:
        """Only the nodes that are `up` collect what is due."""
        held, self.given_up = self.held.get(exchange), []
        if self.ahead and out.sent is None:
            came = _Came(out.rows, self.ahead.arrives(round, exchange)[wiring.at], [])
            tally.note(DROPPED, wiring.lanes[~came.fresh])
        else:
            came = self._through_injectors(Attempt(round, exchange, 0, False), wiring, out, tally)
        late = None
        if held is not None:
            held.add(came.late, self.lanes, self.opened)
            self.opened[wiring.at if out.sent is None else wiring.lanes[out.sent]] = True
            held.newest[wiring.lanes[came.fresh]] = round
            late = held.take(round * self.exchanges + exchange, self.lanes, up)
        return Arrived(came.rows, came.fresh, *(late or (_NO_LANES, came.rows[:0])))

    def forget(self, round: int, touched: Array, emptied: Array) -> None:
        """Nothing sent before this round gets through the `touched` lanes. The `emptied` ones,
        a mask, lose all that their receiver knew."""
        self.opened[emptied] = False
        self.faults.forget(emptied)
        for held in self.held.values():
            held.newest[touched] = round - 1
            held.drop(emptied)

    def _through_injectors(
        self, this: Attempt, wiring: Wiring, out: Outgoing, tally: BlockTally
    ) -> "_Came":
        rows = np.arange(len(wiring.lanes)) if out.sent is None else out.sent
        alters = self.faults.alter_in(this.round)
        came = _Came(out.rows.copy() if alters else out.rows, np.zeros(len(out.rows), bool), [])
        if not self.faults.act_in(this.round):
            came.fresh[rows] = True
            return came
        while len(rows):
            doubled = self._send(this, wiring, rows, out, came, tally)
            if len(doubled):
                tally.note(DUPLICATED, wiring.lanes[doubled])
                self._send(this._replace(is_copy=True), wiring, doubled, out, came, tally)
            if self.rules.tries is None:
                break
            this, rows = this._replace(attempt=this.attempt + 1), rows[~came.fresh[rows]]
            rows = rows[self._tries_again(this, wiring.lanes[rows], tally)]
            tally.note(RESENT, wiring.lanes[rows])
            tally.bytes = tally.bytes + self.lanes.by_trial(wiring.lanes[rows], out.sizes[rows])
        return came

    def _send(
        self,
        this: Attempt,
        wiring: Wiring,
        rows: Array,
        out: Outgoing,
        came: "_Came",
        tally: BlockTally,
    ) -> Array:
        """Returns the rows that are to be sent once more, as copies."""
        lanes, deadline = wiring.lanes[rows], self.rules.deadline
        altered = None if came.rows is out.rows else out.rows[rows]
        numbers = None if altered is None else altered[:, : out.width]
        waited = this.attempt * self.rules.retry_after
        fates = self.faults.send(lanes, this, waited, out.sizes[rows], numbers)
        if altered is not None:
            changed = (altered != out.rows[rows]).any(axis=1)
            tally.altered = tally.altered + self.lanes.by_trial(lanes[changed])
        tally.note(DROPPED, lanes[fates.dropped])
        tally.note(CORRUPTED, lanes[fates.corrupted & ~fates.dropped])
        in_time = ~(fates.dropped | fates.corrupted)
        if deadline is None:
            if fates.delay.any():
                tally.took(this.exchange, lanes, fates.delay * in_time)
        elif len(late := np.flatnonzero(in_time & (fates.delay > deadline * (1 + 1e-9)))):
            in_time[late] = False
            tally.note(LATE, lanes[late])
            if this.exchange in self.held:
                slot = this.round * self.exchanges + this.exchange
                due = slot + slots_of(fates.delay[late], deadline) - 1
                carried = out.rows[rows[late]] if altered is None else altered[late]
                came.late.append(Parcel.of(this.round, lanes[late], due, carried))
        came.fresh[rows[in_time]] = True
        if altered is not None:
            came.rows[rows[in_time]] = altered[in_time]
        return np.asarray(rows[fates.duplicated])

    def _tries_again(self, this: Attempt, lanes: Array, tally: BlockTally) -> Array:
        patience = self.patience[lanes]
        spent = lanes[(patience <= this.attempt) & (patience > 0)]
        if len(spent) and self.rules.timeout is None:
            tally.give_up(spent)
        elif len(spent):
            self.given_up.append(spent)
            waited = np.full(len(spent), this.attempt * self.rules.retry_after)
            tally.took(this.exchange, spent, waited)
        return np.asarray(patience > this.attempt)


class _Came(NamedTuple):
    rows: Array
    fresh: Array
    late: list[Parcel]
