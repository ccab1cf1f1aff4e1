"""The policy of `mix.both`."""

from agentsim.network.payloads import Payloads
from agentsim.network.per_agent.policies.base import Policy, PolicyState
from agentsim.network.per_agent.weights import MatrixSlice
from agentsim.support.types import Array


class Both:
    """A model and a tracker in one message, each under its own policy."""

    is_cumulative = False

    def __init__(self, model: Policy, tracker: Policy) -> None:
        self.model, self.tracker = model, tracker
        self.halves = slice(8 * model.size), slice(8 * model.size, None)
        self.uses_late = model.uses_late or tracker.uses_late
        self.keeps_unread = model.keeps_unread and tracker.keeps_unread

    def send(self, phase: MatrixSlice, vectors: tuple[Array, Array]) -> bytes | list[bytes]:
        model, tracker = self.model.send(phase, vectors[0]), self.tracker.send(phase, vectors[1])
        assert isinstance(model, bytes)
        return model + tracker if isinstance(tracker, bytes) else [model + t for t in tracker]

    def combine(self, phase: MatrixSlice, fresh: Payloads, late: Payloads) -> tuple[Array, Array]:
        first, second = self.halves
        return (
            self.model.combine(phase, _part(fresh, first), _part(late, first)),
            self.tracker.combine(phase, _part(fresh, second), _part(late, second)),
        )

    def sit_out(self, payloads: Payloads) -> None:
        for policy, half in zip((self.model, self.tracker), self.halves, strict=True):
            policy.sit_out(_part(payloads, half))

    def revise(self, phase: MatrixSlice, carried: Payloads) -> None:
        self.tracker.revise(phase, _part(carried, self.halves[1]))

    def settle(self, neighbour: int) -> None:
        self.model.settle(neighbour)
        self.tracker.settle(neighbour)

    def forget(self, neighbour: int) -> Array | float:
        return self.model.forget(neighbour) + self.tracker.forget(neighbour)

    def snapshot(self) -> list[PolicyState]:
        return self.model.snapshot() + self.tracker.snapshot()

    def restore(self, saved: list[PolicyState]) -> None:
        self.model.restore(saved[:1])
        self.tracker.restore(saved[1:])


def _part(payloads: Payloads, half: slice) -> Payloads:
    return {sender: whole[half] for sender, whole in payloads.items()}
