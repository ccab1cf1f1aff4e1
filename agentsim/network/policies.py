"""What an agent sends in an exchange, and what it makes of the payloads that did or did not come.

Sums run over payloads in order of agent index, so they do not depend on the order of arrival.
"""

from functools import cache, lru_cache
from itertools import repeat
from typing import Any

import numpy as np
from numpy import frombuffer, ndarray

from agentsim.network.schedule import Phase
from agentsim.support.types import Array

NAMES = ("running-sum", "self", "zero", "stale", "retransmit")

Payloads = dict[int, bytes]
"""By sender. `fresh` ones are of this round; `late` ones are older, but the newest so far."""

_FLOAT = np.dtype("<f8")
_ones, _zeros = cache(np.ones), lru_cache(4)(bytes)


class Policy:
    """`self`: a missing vector counts as the receiver's own."""

    uses_late = False

    def __init__(self, agent: int, size: int) -> None:
        self.agent, self.size = agent, size
        self.own: bytes = b""

    def send(self, phase: Phase, vector: Any) -> bytes | list[bytes]:
        """One payload for all receivers, or one for each."""
        own: bytes = vector.astype(_FLOAT, copy=False).tobytes()
        self.own = own
        return own

    def combine(self, phase: Phase, fresh: Payloads, late: Payloads) -> Any:
        rows = b"".join(map(fresh.get, phase.heard, repeat(self.own)))
        return phase.weights.dot(ndarray((len(phase.heard), self.size), _FLOAT, rows))

    def forget(self, neighbour: int) -> Array | float:
        """Reset a link. Returns what the agent has gained over it, which must leave its tracker."""
        return 0.0

    def snapshot(self) -> Any:
        return None

    def restore(self, saved: Any) -> None:
        pass


class Zero(Policy):
    """A missing vector counts as zero."""

    def combine(self, phase: Phase, fresh: Payloads, late: Payloads) -> Any:
        return super().combine(
            phase, dict.fromkeys(phase.senders, _zeros(8 * self.size)) | fresh, {}
        )


class Stale(Policy):
    """A missing vector counts as the last one on that link; before any, as the receiver's own."""

    uses_late = True

    def __init__(self, agent: int, size: int) -> None:
        super().__init__(agent, size)
        self.last: Payloads = {}

    def combine(self, phase: Phase, fresh: Payloads, late: Payloads) -> Any:
        self.last |= late | fresh
        return super().combine(phase, self.last, {})

    def forget(self, neighbour: int) -> Array | float:
        self.last.pop(neighbour, None)
        return 0.0

    def snapshot(self) -> Any:
        return self.last

    def restore(self, saved: Any) -> None:
        self.last = saved


class RunningSum(Policy):
    """Each link carries the total of all shares ever sent over it, and the receiver adds what
    the total has grown by. A lost share rides on the next message, so no mass is lost:

        tracker = step * gradient + sum over links of (received - sent)

    The sender gives up what its total really grew by, and differences are taken before sums.
    Otherwise the totals' rounding would leak a little mass in every round, without end.
    """

    uses_late = True

    def __init__(self, agent: int, size: int) -> None:
        super().__init__(agent, size)
        self.sent: Payloads = {}
        self.received: Payloads = {}
        self.zero = _zeros(8 * size)

    def send(self, phase: Phase, vector: Any) -> bytes | list[bytes]:
        sent, zero, weight = self.sent, self.zero, None
        self.gains = gains = [vector.astype(_FLOAT, copy=False).tobytes()]
        self.losses = losses = [zero]
        for number, receiver in enumerate(phase.receivers):
            if (share := phase.shares[number]) is not weight:
                weight, part = share, vector * share
            before = sent.get(receiver, zero)
            sent[receiver] = total = (frombuffer(before) + part).tobytes()
            gains.append(before)
            losses.append(total)
        return losses[1:]

    def combine(self, phase: Phase, fresh: Payloads, late: Payloads) -> Any:
        received, gains, losses = self.received, self.gains, self.losses
        if late:
            fresh = late | fresh
        for sender in sorted(fresh):
            losses.append(received.get(sender, self.zero))
            received[sender] = total = fresh[sender]
            gains.append(total)
        shape = len(gains), self.size
        changes = ndarray(shape, _FLOAT, b"".join(gains)) - ndarray(shape, _FLOAT, b"".join(losses))
        del gains[:], losses[:]
        return _ones(shape[0]).dot(changes)

    def forget(self, neighbour: int) -> Array | float:
        received, sent = (each.pop(neighbour, self.zero) for each in (self.received, self.sent))
        return frombuffer(received) - frombuffer(sent)

    def snapshot(self) -> Any:
        return [self.sent, self.received]

    def restore(self, saved: Any) -> None:
        self.sent, self.received = saved


class Both(Policy):
    """A model and a tracker in one message, each under its own policy."""

    def __init__(self, model: Policy, tracker: Policy) -> None:
        self.parts, self.cut = (model, tracker), 8 * model.size
        self.uses_late = model.uses_late or tracker.uses_late

    def send(self, phase: Phase, vector: Any) -> bytes | list[bytes]:
        model, tracker = (part.send(phase, v) for part, v in zip(self.parts, vector, strict=True))
        assert isinstance(model, bytes)
        return model + tracker if isinstance(tracker, bytes) else [model + t for t in tracker]

    def combine(self, phase: Phase, fresh: Payloads, late: Payloads) -> Any:
        return tuple(
            part.combine(phase, *({k: p[half] for k, p in each.items()} for each in (fresh, late)))
            for part, half in zip(self.parts, (slice(self.cut), slice(self.cut, None)), strict=True)
        )

    def forget(self, neighbour: int) -> Array | float:
        return self.parts[0].forget(neighbour) + self.parts[1].forget(neighbour)

    def snapshot(self) -> Any:
        return [part.snapshot() for part in self.parts]

    def restore(self, saved: Any) -> None:
        for part, each in zip(self.parts, saved, strict=True):
            part.restore(each)


def make_policy(on_loss: str, kind: str, agent: int, size: int) -> Policy:
    """`retransmit` is the default's arithmetic over links that lose nothing, so it gives the
    bits of a lossless run and can settle with a neighbour that leaves."""
    if kind == "both":
        return Both(*(make_policy(on_loss, part, agent, size) for part in ("model", "tracker")))
    if on_loss in ("running-sum", "retransmit") and kind == "tracker":
        return RunningSum(agent, size)
    return {"zero": Zero, "stale": Stale}.get(on_loss, Policy)(agent, size)
