"""Frames between peers. Each exchange, a peer sends each neighbouring peer one bundle:

    [run id, [[receiver, frame], ...]]

A bundle can be lost when TCP reconnects, but on a slow link it is merely on its way, and copies
would flood that. So a peer that has long waited has the sender put a marker in the same queue:

    [run id, [], [seat, round, for each exchange so far the copies sent]]

Only if that arrives and the bundle has not is the bundle asked for again.
"""

from collections.abc import Callable
from math import isfinite
from time import monotonic
from typing import NamedTuple

import zmq
from msgspec import DecodeError, Struct, msgpack
from numpy import frombuffer

from agentsim.agents.host import Host
from agentsim.agents.protocol import NotFinite, OrphanFrame
from agentsim.algorithms.interface import BYTES
from agentsim.engines.zmq.messages import Again, Welcome
from agentsim.engines.zmq.sockets import NOBLOCK, POLL, Socket, Sockets, send
from agentsim.network.codec import HEADER_LIMIT, BadMessage, Message, decode, encode
from agentsim.network.compressors import OVERHEAD
from agentsim.network.per_agent.weights import MatrixSlice

Frames = dict[tuple[int, int], bytes]
"""By sender and receiver. It is empty if the sender sat the exchange out."""
Bundle = list[tuple[int, bytes]]
LookAround = Callable[[list[int]], None]
"""Called now and then during a wait, with the peers that have long been silent."""

PROBE_AFTER = 1.0


class Marker(NamedTuple):
    seat: int
    round: int
    copies: list[int]


class Sent(Struct, array_like=True, forbid_unknown_fields=True):
    run: bytes
    bundle: Bundle
    marker: Marker | None = None
    round: int = 0
    """On own clocks, that in which it was sent. A frame then names its sender's count."""


_pack, _unpack = msgpack.Encoder().encode, msgpack.Decoder(Sent).decode


class Mesh:
    def __init__(self, sockets: Sockets, host: Host, welcome: Welcome) -> None:
        self.sockets, self.host = sockets, host
        self.run, self.seat, self.seats = welcome.run, welcome.seat, welcome.seats
        self.timeout = min(int(welcome.timeout * 1000), 2**30)
        config = host.config
        self.sizes = [8 * sum(exchange.sizes) for exchange in config.exchanges]
        """Of each exchange's payloads; 0 for any."""
        self.longest = 8 * config.longest if 0 in self.sizes else 0
        self.plain = [not config.has_envelopes and each != BYTES for each in config.exchanges]
        """Whether each exchange's payloads are nothing but numbers."""
        if config.has_envelopes:
            self.longest = 2 * max(*self.sizes, self.longest) + 3 * OVERHEAD
            self.sizes = [0] * len(self.sizes)
        self.largest = (welcome.links + 1) * (max(*self.sizes, self.longest) + 2 * HEADER_LIMIT)
        self.addresses: dict[int, str] = {}
        self.outlets: dict[int, Socket] = {}
        self.round = 0
        self.here, self.wall_clock = host.agent_data, config.wall_clock
        self.expected: list[list[tuple[int, int]]] = []
        """For each exchange, the links from other peers."""
        self.phases: dict[int, list[MatrixSlice]] | None = None
        """Those of each agent, from which that was found."""
        self.pending: list[Frames] = []
        """For each exchange, the frames of this round."""
        self.posted: list[dict[int, Bundle]] = []
        """For each exchange so far, by seat."""
        self.copies: dict[tuple[int, int], int] = {}
        """By seat and exchange, how often a bundle has been sent again."""
        self.markers: list[Marker] = []
        self.lost: set[int] = set()
        """Agents whose process died in this round."""

    def listen(self, host: str, port: int) -> int:
        cut_off = max(2 * self.largest, 2**22)  # libzmq drops the connection past this
        self.inlet, port = self.sockets.listen(zmq.PULL, host, port, maxmsgsize=cut_off)
        return port

    def redirect(self, addresses: dict[int, str]) -> None:
        for seat in [seat for seat in self.outlets if addresses.get(seat) != self.addresses[seat]]:
            self.outlets.pop(seat).close()
        self.addresses = addresses

    def open_round(self, round: int) -> None:
        self.round, self.posted, self.lost = round, [], set()
        self.copies, self.markers = {}, []
        self.pending = [{} for _ in self.sizes]
        phases = {k: agent.phases(round) for k, agent in self.host.playing.items()}
        if phases != self.phases:
            self._expect(phases)

    def _expect(self, phases: dict[int, list[MatrixSlice]]) -> None:
        self.phases, self.expected = phases, [[] for _ in self.sizes]
        for receiver, own in phases.items():
            for expected, phase in zip(self.expected, own, strict=True):
                for sender in phase.senders:
                    if sender not in self.here:
                        expected.append((sender, receiver))

    def exchange(self, exchange: int, look_around: LookAround) -> None:
        """Send what the agents have posted, and return when their inboxes are ready."""
        self._post(exchange)
        if self.wall_clock:
            self._await_time(exchange, look_around)
            return
        arrived, mail = self.pending[exchange], self.host.mail[exchange]
        self._await_frames(exchange, look_around)
        for link in self.expected[exchange]:
            if frame := arrived.get(link):
                mail[link[1]].append(frame)
            elif frame is None:
                self.host.tally.events.unheard.append(link)

    def heard_from(self, agents: list[int]) -> list[OrphanFrame]:
        """This round's frames from these agents."""
        return [
            OrphanFrame(to, frame)
            for each in self.pending
            for (k, to), frame in each.items()
            if k in agents and frame
        ]

    def _await_frames(self, exchange: int, look_around: LookAround) -> None:
        arrived = self.pending[exchange]
        looked = probed = monotonic()
        while True:
            silent = set()
            for link in self.expected[exchange]:
                if link not in arrived and link[0] not in self.lost:
                    silent.add(self.seats[link[0]])
            if not silent:
                return
            if (now := monotonic()) - probed > PROBE_AFTER:
                looked = probed = now
                look_around(sorted(silent))
            elif now - looked > POLL:
                looked = now
                look_around([])
            else:
                self._receive(1 if self.wall_clock else len(silent))

    def _await_time(self, exchange: int, look_around: LookAround) -> None:
        host, began = self.host, monotonic()
        host.admit(exchange, began)
        if not host.config.rules.deadline:
            self._await_frames(exchange, look_around)
        looked = monotonic()
        while (now := monotonic()) < (end := host.exchange_end(began)):
            if self.inlet.poll(int(1000 * min(end - now, POLL)) + 1):
                self._receive(1)
            if now - looked > POLL:
                looked = now
                look_around([])
        host.tally.now = now

    def _post(self, exchange: int) -> None:
        bundles: dict[int, Bundle] = {}
        for receiver, inbox in self.host.mail[exchange].items():
            while inbox and receiver not in self.here:
                bundles.setdefault(self.seats[receiver], []).append((receiver, inbox.pop()))
        for place, sender, receiver in self.host.tally.events.skipped:
            if place == exchange and receiver not in self.here:  # so that it does not wait
                empty = encode(sender, self.round, exchange, b"")
                bundles.setdefault(self.seats[receiver], []).append((receiver, empty))
        for seat, bundle in bundles.items():
            self._send(seat, (self.run, bundle))
        self.posted.append(bundles)

    def probe(self, seat: int) -> None:
        # Neighbours refuse numbers that have overflowed, and would wait for them for ever.
        frames = (frame for bundles in self.posted for _, frame in bundles.get(seat, ()))
        if any(self.plain[e] and not _is_finite(sent) for _, _, e, sent in map(decode, frames)):
            raise NotFinite
        if any(seat in bundles for bundles in self.posted):
            copies = [self.copies.get((seat, exchange), 0) for exchange in range(len(self.posted))]
            self._send(seat, (self.run, (), Marker(self.seat, self.round, copies)))

    def known_lost(self) -> set[Again]:
        """What the markers since the last call have shown to be lost."""
        markers, self.markers = self.markers, []
        return {
            Again(marker.seat, marker.round, exchange, copy)
            for marker in markers
            if marker.round == self.round
            for exchange, (copy, arrived) in enumerate(
                zip(marker.copies, self.pending, strict=False)
            )
            for link in self.expected[exchange]
            if self.seats[link[0]] == marker.seat and link not in arrived
        }

    def send_again(self, again: Again) -> None:
        seat, round, exchange, copy = again
        if (round, copy) == (self.round, self.copies.get((seat, exchange), 0)):
            self.copies[seat, exchange] = copy + 1
            self._send(seat, (self.run, self.posted[exchange].get(seat, [])))

    def _send(self, seat: int, message: tuple[object, ...]) -> None:
        if seat not in self.outlets:
            # Without the two timeouts, TCP's back-off would outlast a partition by minutes.
            self.outlets[seat] = self.sockets.caller(
                zmq.PUSH, sndhwm=64, tcp_maxrt=self.timeout, connect_timeout=self.timeout
            )
            self.outlets[seat].connect(f"tcp://{self.addresses[seat]}")
        try:
            send(self.outlets[seat], _pack(message), NOBLOCK)
        except zmq.Again:
            return  # a full queue loses the bundle, as a router's would

    def _receive(self, bundles: int) -> None:
        """All are taken before any is read: a process that has just woken runs slowly, so it
        is best that it does its work in one piece."""
        taken = []
        try:
            for _ in range(bundles):
                taken.append(self.inlet.recv())
        except zmq.Again:
            pass
        for data in taken:
            self.accept(data)

    def accept(self, data: bytes) -> None:
        """File a bundle's frames. One that is not fit to be read ends it, and is counted."""
        try:
            if len(data) > self.largest or (sent := _unpack(data)).run != self.run:
                raise BadMessage("of another run, or too long")
            self._take(sent)
        except (DecodeError, ValueError, IndexError):
            self.host.tally.refused += 1

    def _take(self, sent: Sent) -> None:
        try:
            for receiver, frame in sent.bundle:
                self._file(receiver, frame)
        finally:
            if self.wall_clock:
                for exchange in range(len(self.sizes)):
                    self.host.admit(exchange, monotonic())
        if sent.marker:
            self.markers.append(sent.marker)

    def _checked(self, receiver: int, frame: bytes) -> Message:
        sender, round, exchange, payload = message = decode(frame)
        if not (
            receiver in self.here
            and sender not in self.here
            and 0 <= sender < len(self.seats)
            and round > 0
            and exchange >= 0
            and (len(payload) == self.sizes[exchange] or self._may_have(exchange, len(payload)))
            and (not self.plain[exchange] or _is_finite(payload))
        ):
            raise BadMessage("not a frame of this run")
        return message

    def _file(self, receiver: int, frame: bytes) -> None:
        sender, round, exchange, payload = self._checked(receiver, frame)
        if round > self.round:
            raise BadMessage("of a round to come")
        if round == self.round:
            if (sender, receiver) in self.pending[exchange]:
                return
            self.pending[exchange][sender, receiver] = frame if payload else b""
        if self.wall_clock and payload and receiver in self.host.agents:
            is_of_use = round == self.round or self.host.config.rules.deadline
            if is_of_use:
                self.host.mail[exchange][receiver].append(frame)

    def _may_have(self, exchange: int, length: int) -> bool:
        """An empty payload says that nothing is sent."""
        return length <= (0 if self.sizes[exchange] else self.longest)


def _is_finite(payload: bytes) -> bool:
    values = frombuffer(payload)
    return isfinite(values.dot(values))
