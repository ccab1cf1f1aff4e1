"""The policy that keeps the sum of the trackers."""

import numpy as np
from numpy import frombuffer

from agentsim.network.payloads import Payloads, payload, sum_of_differences, zeros
from agentsim.network.per_agent.policies.base import Policy, PolicyState, Remembering
from agentsim.network.per_agent.weights import MatrixSlice
from agentsim.support.types import Array


class RunningSum(Remembering):
    """Each link carries the total of all shares ever sent over it, and the receiver adds what
    the total has grown by. A lost share rides on the next message, so no mass is lost:

        mixed = own + sum(old - new totals sent) + sum(new - old totals received)

    The sender gives up what its total really grew by, and differences are taken before sums.
    Otherwise the totals' rounding would leak a little mass in every round, without end.
    """

    is_cumulative = True

    def __init__(self, size: int, of_tracker: bool = True) -> None:
        super().__init__(size, of_tracker)
        self.zero = zeros(size)
        self.plus: list[bytes] = []
        self.minus: list[bytes] = []
        """The two sides of each difference in the formula."""
        self.refund: Array | None = None
        """What settling has taken back, until the next vector that is mixed carries it."""

    @classmethod
    def for_long_vectors(cls) -> type[Policy]:
        return LongRunningSum

    def send(self, phase: MatrixSlice, vector: Array) -> bytes | list[bytes]:
        sent, zero, weight = self.sent, self.zero, None
        self.plus = plus = [payload(vector)]
        self.minus = minus = [zero]
        for receiver, share in phase.shares.items():
            if share is not weight:  # equal weights are one object
                weight, part = share, vector * share
            old = sent.get(receiver, zero)
            sent[receiver] = new = (frombuffer(old) + part).tobytes()
            plus.append(old)
            minus.append(new)
        return minus[1:]

    def combine(self, phase: MatrixSlice, fresh: Payloads, late: Payloads) -> Array:
        received, plus, minus = self.received, self.plus, self.minus
        if late or self.waiting:
            fresh, self.waiting = self.waiting | late | fresh, {}
        for sender in sorted(fresh):
            minus.append(received.get(sender, self.zero))
            received[sender] = new = fresh[sender]
            plus.append(new)
        mixed = self._sum(plus, minus)
        del plus[:], minus[:]
        if self.refund is not None:
            mixed, self.refund = mixed + self.refund, None
        return mixed

    def revise(self, phase: MatrixSlice, carried: Payloads) -> None:
        for place, receiver in enumerate(phase.receivers, 1):
            self.sent[receiver] = self.minus[place] = carried[receiver]

    def settle(self, neighbour: int) -> None:
        before = np.zeros(self.size) if self.refund is None else self.refund
        self.refund = before - self.forget(neighbour)

    def snapshot(self) -> list[PolicyState]:
        return [PolicyState(self.sent, self.received, self.waiting, self.refund)]

    def restore(self, saved: list[PolicyState]) -> None:
        super().restore(saved)
        self.refund = saved[0].refund

    def forget(self, neighbour: int) -> Array | float:
        self.waiting.pop(neighbour, None)
        received, sent = (each.pop(neighbour, self.zero) for each in (self.received, self.sent))
        return frombuffer(received) - frombuffer(sent)

    def _sum(self, plus: list[bytes], minus: list[bytes]) -> Array:
        return sum_of_differences(plus, minus, self.size)


class LongRunningSum(RunningSum):
    """The same sums for long vectors, whose time goes into moving them through memory. Where an
    agent has one partner, as in most finite-time sequences, they are formed in place, and while
    their terms are still in the processor's cache."""

    kept: Array | None = None
    """Own + (old - new total sent)."""

    def send(self, phase: MatrixSlice, vector: Array) -> bytes | list[bytes]:
        if len(phase.receivers) != 1:
            return super().send(phase, vector)
        (receiver,), self.vector = phase.receivers, vector
        old, total = self.sent.get(receiver, self.zero), vector * phase.shares[receiver]
        total += frombuffer(old)
        self.sent[receiver] = new = total.tobytes()
        self.kept = np.add(np.subtract(frombuffer(old), total, total), vector, total)
        self.plus, self.minus = [b"", old], [self.zero, new]
        return [new]

    def revise(self, phase: MatrixSlice, carried: Payloads) -> None:
        self.kept = None
        super().revise(phase, carried)

    def _sum(self, plus: list[bytes], minus: list[bytes]) -> Array:
        mixed, self.kept = self.kept, None
        if mixed is None or len(plus) > 3:
            plus[0] = plus[0] or payload(self.vector)
            return super()._sum(plus, minus)
        if len(plus) == 3:
            mixed += frombuffer(plus[2]) - frombuffer(minus[2])
        return mixed
