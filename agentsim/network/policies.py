"""What an agent sends in an exchange, and what it makes of the payloads that did or did not come.

Sums run over payloads in order of agent index, so they do not depend on the order of arrival.
"""

from typing import Any

import numpy as np
from numpy import frombuffer

from agentsim.network.schedule import Phase
from agentsim.support.types import Array

NAMES = ("running-sum", "self", "zero", "stale", "retransmit")

Payloads = dict[int, bytes]
"""By sender. `fresh` ones are of this round; `late` ones are older, but the newest so far."""

_FLOAT = np.dtype("<f8")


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
        own = self.own
        return self._sum(phase.weights, [fresh.get(k, own) for k in phase.heard])

    def forget(self, neighbour: int) -> Array | float:
        """Reset a link. Returns what the agent has gained over it, which must leave its tracker."""
        return 0.0

    def snapshot(self) -> Any:
        return None

    def restore(self, saved: Any) -> None:
        pass

    def _sum(self, weights: Array, rows: list[bytes]) -> Array:
        total: Array = weights.dot(np.ndarray((len(rows), self.size), _FLOAT, b"".join(rows)))
        return total


class Zero(Policy):
    """A missing vector counts as zero."""

    def combine(self, phase: Phase, fresh: Payloads, late: Payloads) -> Any:
        known, zero = {**fresh, self.agent: self.own}, bytes(8 * self.size)
        return self._sum(phase.weights, [known.get(k, zero) for k in phase.heard])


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
    """

    uses_late = True

    def __init__(self, agent: int, size: int) -> None:
        super().__init__(agent, size)
        self.sent: dict[int, Array] = {}
        self.received: Payloads = {}

    def send(self, phase: Phase, vector: Any) -> bytes | list[bytes]:
        super().send(phase, vector)
        sent, payloads = self.sent, []
        for receiver, share in zip(phase.receivers, phase.shares, strict=True):
            total = sent[receiver] = vector * share + sent.get(receiver, 0.0)
            payloads.append(total.tobytes())
        return payloads

    def combine(self, phase: Phase, fresh: Payloads, late: Payloads) -> Any:
        senders, weights = phase.senders, phase.sum_weights
        if late or len(fresh) < len(senders):
            fresh = late | fresh
            senders = sorted(fresh)
            weights = np.array([phase.keep] + [1.0, -1.0] * len(senders))
        received, rows = self.received, [self.own]
        for sender in senders:
            rows += fresh[sender], received.get(sender) or bytes(8 * self.size)
        received.update(fresh)
        return self._sum(weights, rows)

    def forget(self, neighbour: int) -> Array | float:
        received = frombuffer(self.received.pop(neighbour, bytes(8 * self.size)), _FLOAT)
        return received - self.sent.pop(neighbour, 0.0)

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
