"""The `mix` for links that can be given up, or whose vectors are compressed."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import partial

import numpy as np

from agentsim.algorithms.interface import Exchange, next_place
from agentsim.network.compressors import seed_of
from agentsim.network.envelope import Enclosed, Envelope, seal, unseal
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
        self.down: set[int] = set()
        """The neighbours whose end is not up."""

    def has_given_up(self, neighbour: int) -> bool:
        return neighbour in self.down

    def forget(self, neighbour: int, round: int) -> list[Array | float]:
        self.ends.pop(neighbour, None)
        self.down.discard(neighbour)
        for differences in self.differences:
            differences.pop(neighbour, None)
        return super().forget(neighbour, round)

    def snapshot(self) -> ChannelsSnapshot:
        return ChannelsSnapshot(dict(self.ends), [dict(each) for each in self.differences])

    def restore(self, saved: ChannelsSnapshot) -> None:
        self.ends.update(saved.ends)
        self.down = {k for k, end in self.ends.items() if end.state != UP}
        for differences, stored in zip(self.differences, saved.differences, strict=True):
            differences.update(stored)

    async def _mix(self, vectors: Mixed, made: tuple[str, tuple[int, ...]]) -> Mixed:
        if self.plan[self.exchange] != made:
            await self.sit_out_until(next_place(self.plan, self.exchange, Exchange(*made)))
        policy, phase = self.policies[self.exchange], self.phases[self.exchange]
        live = self._live(phase) if self.down else phase
        wanted, carried = by_receiver(live, policy.send(live, vectors)), {}
        for receiver in phase.receivers:
            carried[receiver] = self._post(receiver, wanted.get(receiver, b""))
        if self.compresses:
            policy.revise(live, carried)
        fresh, late = await self._collect(made=True)
        live = self._live(phase) if self.down else phase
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
        envelope = Envelope(end.epoch, end.state)
        if end.state != UP:
            data = b""
        elif data and self.compresses:
            envelope.acknowledged = [each[receiver].newest for each in self.differences]
            seed = self._seed(receiver) if self.contents.draws else 0
            coder = self.differences[exchange][receiver]
            data = coder.send(envelope, data, self.contents, exchange, seed)
        else:
            envelope.size, envelope.body = len(data) // 8, data
        Mixer._post(self, receiver, seal(envelope))
        return data

    async def _collect(self, *, made: bool) -> tuple[Payloads, Payloads]:
        exchange, links = self.exchange, self.links
        if self.opened != self.round and links.rules.tries and links.rules.timeout:
            self.opened = self.round
            links.patience = {k: e.limit if e.state == UP else 0 for k, e in self.ends.items()}
        fresh, late = await Mixer._collect(self, made=made)
        heard: set[int] = set()
        fresh = self._opened(exchange, fresh, heard)
        late = self._opened(exchange, late, heard) if late else late
        senders = self.phases[exchange].senders
        for sender in senders if links.given_up or not heard.issuperset(senders) else ():
            end, tried_in_vain = self.ends[sender], (exchange, sender) in links.given_up
            links.given_up.discard((exchange, sender))
            if sender not in heard and (made or tried_in_vain):
                self._after(sender, end.miss(end.limit if tried_in_vain else 1))
        return fresh, late

    def _seed(self, receiver: int) -> int:
        seeds = self.links.faults.seed, self.links.rules.trial
        stream = streams.key(*seeds, "compress", link_number(self.agent, receiver))
        return int(seed_of(stream, self.round, self.exchange))

    def _opened(self, exchange: int, arrived: Payloads, heard: set[int]) -> Payloads:
        found = {}
        for sender in sorted(arrived):
            envelope, end = unseal(arrived[sender]), self.ends[sender]
            if envelope.epoch < end.epoch:
                continue
            heard.add(sender)
            if (settles := end.hear(envelope.epoch, envelope.state)) or self.down:
                self._after(sender, settles)
            if envelope.serial:
                self._acknowledge(sender, envelope.acknowledged)
                if data := self.differences[exchange][sender].take(
                    envelope, self.contents, exchange
                ):
                    found[sender] = data
            elif isinstance(envelope.body, bytes) and envelope.body:
                found[sender] = envelope.body
        return found

    def _acknowledge(self, sender: int, serials: Sequence[int]) -> None:
        in_time = True
        for differences, serial in zip(self.differences, serials):  # noqa: B905
            in_time &= differences[sender].acknowledge(serial)
        if not in_time:
            self.tally.events.link_events.append(LinkEvent(TOO_LATE, self.agent, sender))

    def _after(self, neighbour: int, settles: bool) -> None:
        """Follow a step of the handshake."""
        if settles:
            for policy, differences in zip(self.policies, self.differences, strict=True):
                policy.settle(neighbour)
                differences.pop(neighbour, None)
        was_up = neighbour not in self.down
        if was_up != (self.ends[neighbour].state == UP):
            self.down ^= {neighbour}
            kind = GIVEN_UP if was_up else BACK
            self.tally.events.link_events.append(LinkEvent(kind, self.agent, neighbour))

    def _live(self, phase: MatrixSlice) -> MatrixSlice:
        down = self.down.intersection((*phase.senders, *phase.receivers))
        return phase.without(self.agent, down) if down else phase
