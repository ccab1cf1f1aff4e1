"""The `mix` that an algorithm awaits: encode, post, wait, collect, combine."""

from collections.abc import Awaitable, Collection, Generator, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from agentsim.algorithms.interface import BYTES, Exchange, form_of_each, next_place
from agentsim.network.codec import encode
from agentsim.network.payloads import Payloads, payload
from agentsim.network.per_agent.attacks import Attacks
from agentsim.network.per_agent.links import Links
from agentsim.network.per_agent.policies.base import Policy
from agentsim.network.per_agent.policies.both import Both
from agentsim.network.per_agent.weights import MatrixSlice
from agentsim.network.tally import Skipped
from agentsim.support.errors import RunError
from agentsim.support.types import Array, Mixed

Mail = list[dict[int, list[bytes]]]
"""For each exchange of a round, each agent's inbox. An agent reads only its own."""


POSTED = "posted"


class Pause:
    """Awaiting one yields `POSTED` to the host, which goes on when the exchange's frames are in."""

    if TYPE_CHECKING:

        def __await__(self) -> Generator[str, None, None]: ...
    else:  # a tuple's iterator costs less than a generator
        __await__ = staticmethod((POSTED,).__iter__)


class NoPause(Pause):
    """For agents that wait for nobody."""

    def __await__(self) -> Generator[str, None, None]:
        yield from ()


class Mailroom(NamedTuple):
    """What the mixers of one process share."""

    plan: list[Exchange | None]
    """A round's exchanges, and None for its end."""
    longest: int
    mail: Mail
    pause: Pause


class Mixer:
    __slots__ = (
        *("agent", "ages", "attacks", "exchange", "links", "longest", "mail", "neighbours"),
        *("pause", "phases", "plan", "policies", "round", "tally"),
    )
    phases: list[MatrixSlice]
    """For each exchange of this round."""

    def __init__(
        self,
        post: Mailroom,
        policies: list[Policy | Both],
        links: Links,
        neighbours: Collection[int],
    ) -> None:
        self.agent, self.tally = links.agent, links.tally
        self.plan, self.longest, self.mail, self.pause = post
        self.policies, self.links, self.neighbours = policies, links, neighbours
        self.round = self.exchange = 0
        self.ages: dict[int, int] = {}
        self.attacks: Attacks | None = None

    def __call__(self, model: Array) -> Awaitable[Array]:
        return self._mix(model, ("model", model.shape))

    def tracker(self, tracker: Array) -> Awaitable[Array]:
        return self._mix(tracker, ("tracker", tracker.shape))

    def both(self, model: Array, tracker: Array) -> Awaitable[tuple[Array, Array]]:
        return self._mix((model, tracker), ("both", model.shape + tracker.shape))

    async def each(self, vectors: Mapping[int, Mixed]) -> dict[int, Mixed]:
        form = form_of_each(vectors, self.plan, self.exchange)
        await self.sit_out_until(next_place(self.plan, self.exchange, form))
        self._check(vectors, form)
        payloads = vectors if form == BYTES else {k: payload(v) for k, v in vectors.items()}
        policy, phase = self.policies[self.exchange], self.phases[self.exchange]
        for receiver in phase.receivers:
            if payloads.get(receiver):
                self._post(receiver, payloads[receiver])
            elif self.has_given_up(receiver):
                self._post(receiver, b"")
            else:
                self.tally.events.skipped.append(Skipped(self.exchange, self.agent, receiver))
        fresh, late = await self._collect(made=True)
        if self.attacks:
            self.attacks.rewrite(self.round, phase, payloads, fresh, late)
        assert isinstance(policy, Policy)
        policy.note_rounds(self._sent_in(self.exchange - 1, fresh, late))
        came = policy.with_late(phase, fresh, late)
        self.ages = {k: 0 if k in fresh else self.round - policy.sent_in(k) for k in sorted(came)}
        if form == BYTES:
            return dict(sorted(came.items()))
        return {sender: np.frombuffer(came[sender]).copy() for sender in sorted(came)}

    async def sit_out_until(self, place: int) -> None:
        """Nothing is sent in the exchanges before `place`, but the agent keeps in step."""
        for exchange in range(self.exchange, place):
            self.tally.exchanges_left_out += 1
            receivers = self.phases[exchange].receivers
            self.tally.events.skipped.extend(Skipped(exchange, self.agent, k) for k in receivers)
            fresh, late = await self._collect(made=False)
            policy = self.policies[exchange]
            policy.sit_out(late | fresh)
            if isinstance(policy, Policy) and not policy.size:  # that of `each`
                policy.note_rounds(self._sent_in(exchange, fresh, late))
            if not policy.keeps_unread:
                self.tally.events.unused.extend((sender, self.agent) for sender in fresh)

    def has_given_up(self, neighbour: int) -> bool:
        return False

    def forget(self, neighbour: int, round: int) -> list[Array | float]:
        """Reset a link. Returns what the agent has gained over it, in each exchange."""
        self.links.forget(neighbour, round)
        return [policy.forget(neighbour) for policy in self.policies]

    async def _mix(self, vectors: Mixed, made: tuple[str, tuple[int, ...]]) -> Mixed:
        """`vectors` is what the algorithm passed: a vector, or for `both` a pair."""
        if self.plan[self.exchange] != made:
            await self.sit_out_until(next_place(self.plan, self.exchange, Exchange(*made)))
        round, exchange, tally = self.round, self.exchange, self.tally
        policy, phase = self.policies[exchange], self.phases[exchange]
        inboxes = self.mail[exchange]

        payloads = policy.send(phase, vectors)
        if isinstance(payloads, bytes):
            frame = encode(self.agent, round, exchange, payloads)
            for receiver in phase.receivers:
                inboxes[receiver].append(frame)
        else:
            frame = b""
            for number, receiver in enumerate(phase.receivers):
                frame = encode(self.agent, round, exchange, payloads[number])
                inboxes[receiver].append(frame)
        tally.sent += len(phase.receivers)
        tally.bytes += len(phase.receivers) * len(frame)

        # As `_collect`, without the cost of another coroutine.
        self.exchange = exchange + 1
        await self.pause
        inbox = inboxes[self.agent]
        fresh, late = self.links.collect(round, exchange, inbox)
        inbox.clear()
        if self.attacks:
            self.attacks.rewrite(round, phase, by_receiver(phase, payloads), fresh, late)
        return policy.combine(phase, fresh, late)

    def _post(self, receiver: int, data: bytes) -> bytes:
        frame = encode(self.agent, self.round, self.exchange, data)
        self.mail[self.exchange][receiver].append(frame)
        self.tally.sent += 1
        self.tally.bytes += len(frame)
        return data

    async def _collect(self, *, made: bool) -> tuple[Payloads, Payloads]:
        """Ends the exchange, which the agent has `made` or sat out."""
        exchange, self.exchange = self.exchange, self.exchange + 1
        await self.pause
        inbox = self.mail[exchange][self.agent]
        arrived = self.links.collect(self.round, exchange, inbox)
        inbox.clear()
        return arrived

    def _sent_in(self, exchange: int, fresh: Payloads, late: Payloads) -> dict[int, int]:
        """The round in which each of these was sent."""
        return {k: self.links.newest[exchange][k] for k in late} | dict.fromkeys(fresh, self.round)

    def _check(self, vectors: Mapping[int, Mixed], form: Exchange) -> None:
        for receiver, vector in vectors.items():
            if receiver not in self.neighbours:
                raise RunError(f"`mix.each`: {receiver!r} is no neighbour of agent {self.agent}.")
            if form == BYTES:
                if not isinstance(vector, bytes) or len(vector) > 8 * self.longest:
                    raise RunError(
                        f"`mix.each` takes only bytes here, and up to {8 * self.longest:,} of them."
                    )
            elif np.ndim(vector) != 1 or len(vector) > self.longest:
                raise RunError(
                    f"`mix.each` takes vectors of up to {self.longest:,} entries, not of shape "
                    f"{np.shape(vector)}. Send the longest in the first rounds, to make room."
                )


def by_receiver(phase: MatrixSlice, payloads: bytes | list[bytes]) -> Payloads:
    """From what a policy's `send` gave."""
    if isinstance(payloads, bytes):
        return dict.fromkeys((*phase.heard, *phase.receivers), payloads)
    return dict(zip(phase.receivers, payloads, strict=True))
