"""The `mix` for links that can be given up, or whose vectors are compressed."""

from collections import defaultdict
from collections.abc import Collection
from functools import partial

import numpy as np

from agentsim.algorithms.interface import Exchange, next_place
from agentsim.network.compressors import seed_of
from agentsim.network.envelope import Enclosed, Envelope
from agentsim.network.injectors import link_number
from agentsim.network.payloads import Payloads
from agentsim.network.per_agent.delta_coding import DeltaCoder
from agentsim.network.per_agent.handshake import UP, End
from agentsim.network.per_agent.links import Links
from agentsim.network.per_agent.mixer import Mailroom, Mixer, by_receiver
from agentsim.network.per_agent.policies.base import Policy
from agentsim.network.per_agent.policies.both import Both
from agentsim.network.per_agent.weights import MatrixSlice
from agentsim.network.tally import BACK, GIVEN_UP, TOO_LATE, LinkEvent
from agentsim.support import streams
from agentsim.support.packing import Record
from agentsim.support.types import Array, Mixed

_NEVER = 2**62


class ChannelsSnapshot(Record):
    ends: dict[int, End]
    differences: list[dict[int, DeltaCoder]]


class ChannelMixer(Mixer):
    def __init__(
        self,
        post: Mailroom,
        policies: list[Policy | Both],
        links: Links,
        neighbours: Collection[int],
        contents: Enclosed,
    ) -> None:
        super().__init__(post, policies, links, neighbours)
        self.contents, self.compresses = contents, contents.compressor is not None
        self.ends: dict[int, End] = defaultdict(partial(End, links.rules.timeout or _NEVER))
        self.differences: list[dict[int, DeltaCoder]] = [defaultdict(DeltaCoder) for _ in policies]
        self.keeps_sums = self.compresses and all(each.kind == "model" for each in contents.plan)
        self.opened = 0

    def has_given_up(self, neighbour: int) -> bool:
        return self.ends[neighbour].state != UP

    def forget(self, neighbour: int, round: int) -> list[Array | float]:
        self.ends.pop(neighbour, None)
        for differences in self.differences:
            differences.pop(neighbour, None)
        return super().forget(neighbour, round)

    def snapshot(self) -> ChannelsSnapshot:
        return ChannelsSnapshot(dict(self.ends), [dict(each) for each in self.differences])

    def restore(self, saved: ChannelsSnapshot) -> None:
        self.ends.update(saved.ends)
        for differences, stored in zip(self.differences, saved.differences, strict=True):
            differences.update(stored)

    async def _mix(self, vectors: Mixed, made: tuple[str, tuple[int, ...]]) -> Mixed:
        await self.sit_out_until(next_place(self.plan, self.exchange, Exchange(*made)))
        policy, phase = self.policies[self.exchange], self.phases[self.exchange]
        live = self._live(phase)
        payloads = policy.send(live, vectors)
        wanted = by_receiver(live, payloads)
        carried = {k: self._post(k, wanted.get(k, b"")) for k in phase.receivers}
        if self.compresses:
            policy.revise(live, carried)
        fresh, late = await self._collect(made=True)
        live = self._live(phase)
        if self.attacks:
            self.attacks.rewrite(self.round, live, wanted, fresh, late)
        mixed = policy.combine(live, fresh, late)
        if self.keeps_sums:
            # Methods such as EXTRA need both ends of a link to use the same two vectors.
            for k, weight in zip(live.heard, live.weights, strict=True):
                if k in fresh and carried.get(k):
                    mixed = mixed + weight * (vectors - np.frombuffer(carried[k]))
        return mixed

    def _post(self, receiver: int, data: bytes) -> bytes:
        """Returns what the receiver will get: nothing, if only a probe is sent."""
        end, exchange = self.ends[receiver], self.exchange
        envelope, data = Envelope(end.epoch, end.state), data if end.state == UP else b""
        if data and self.compresses:
            links = [each[receiver] for each in self.differences]
            envelope = envelope._replace(acknowledged=[link.newest for link in links])
            seed = self._seed(receiver) if self.contents.draws else 0
            envelope, data = links[exchange].send(envelope, data, self.contents, exchange, seed)
        else:
            envelope = envelope._replace(size=len(data) // 8, body=data)
        super()._post(receiver, envelope.sealed())
        return data

    async def _collect(self, *, made: bool) -> tuple[Payloads, Payloads]:
        exchange, links = self.exchange, self.links
        if self.opened != self.round and links.rules.tries and links.rules.timeout:
            self.opened = self.round
            links.patience = {k: e.limit if e.state == UP else 0 for k, e in self.ends.items()}
        arrived = await super()._collect(made=made)
        heard: set[int] = set()
        fresh, late = (self._opened(exchange, each, heard) for each in arrived)
        for sender in self.phases[exchange].senders:
            end, tried_in_vain = self.ends[sender], (exchange, sender) in links.given_up
            links.given_up.discard((exchange, sender))
            if sender not in heard and (made or tried_in_vain):
                was_up = end.state == UP
                self._after(sender, was_up, end.miss(end.limit if tried_in_vain else 1))
        return fresh, late

    def _seed(self, receiver: int) -> int:
        seeds = self.links.faults.seed, self.links.rules.trial
        stream = streams.key(*seeds, "compress", link_number(self.agent, receiver))
        return int(seed_of(stream, self.round, self.exchange))

    def _opened(self, exchange: int, arrived: Payloads, heard: set[int]) -> Payloads:
        found = {}
        for sender in sorted(arrived):
            envelope, end = Envelope.opened(arrived[sender]), self.ends[sender]
            if envelope.epoch < end.epoch:
                continue
            heard.add(sender)
            was_up = end.state == UP
            self._after(sender, was_up, end.hear(envelope.epoch, envelope.state))
            if envelope.serial:
                links = [each[sender] for each in self.differences]
                if not all(list(map(DeltaCoder.acknowledge, links, envelope.acknowledged))):
                    self.tally.events.link_events.append(LinkEvent(TOO_LATE, self.agent, sender))
                if data := links[exchange].take(envelope, self.contents, exchange):
                    found[sender] = data
            elif isinstance(envelope.body, bytes) and envelope.body:
                found[sender] = envelope.body
        return found

    def _after(self, neighbour: int, was_up: bool, settles: bool) -> None:
        """Follow a step of the handshake."""
        if settles:
            for policy, differences in zip(self.policies, self.differences, strict=True):
                policy.settle(neighbour)
                differences.pop(neighbour, None)
        if was_up != (self.ends[neighbour].state == UP):
            kind = GIVEN_UP if was_up else BACK
            self.tally.events.link_events.append(LinkEvent(kind, self.agent, neighbour))

    def _live(self, phase: MatrixSlice) -> MatrixSlice:
        down = [k for k in {*phase.senders, *phase.receivers} if self.has_given_up(k)]
        return phase.without(self.agent, down) if down else phase
