"""Frames between peers. Each exchange, a peer sends each neighbouring peer one bundle:

[run id, [[receiver, frame], ...]]
"""

import time
from collections.abc import Callable
from contextlib import suppress

import msgpack
import numpy as np
import zmq

from agentsim.engines.host import Host
from agentsim.engines.protocol import NotFinite
from agentsim.engines.zmq.sockets import POLL, Socket, Sockets
from agentsim.network.codec import HEADER_LIMIT, decode

RESEND_AFTER = 1.0
"""Seconds. A bundle can be lost when TCP reconnects, and a second copy does no harm."""


class Mesh:
    def __init__(
        self, sockets: Sockets, host: Host, run: bytes, seats: list[int], timeout: float, links: int
    ) -> None:
        """`seats` gives each agent's peer; `links` is the most frames that a bundle can have."""
        self.sockets, self.host, self.run, self.seats = sockets, host, run, seats
        self.timeout = min(int(timeout * 1000), 2**30)
        brief = host.brief
        self.sizes = [8 * brief.size * (1 + (kind == "both")) for kind in brief.exchanges]
        self.largest = (links + 1) * (max(self.sizes) + 2 * HEADER_LIMIT)
        self.addresses: dict[int, str] = {}
        self.outlets: dict[int, Socket] = {}
        self.round = self.refused = 0
        self.pending: list[dict[tuple[int, int], bytes]] = []
        """For each exchange, the frames of this round, by sender and receiver."""
        self.posted: list[tuple[int, list[tuple[int, bytes]]]] = []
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
        self.pending = [{} for _ in self.sizes]

    def exchange(self, exchange: int, look_around: Callable[[list[str]], None]) -> None:
        """Send what the agents have posted, and return when their inboxes are ready.

        `look_around` is called now and then with the addresses that have long been silent.
        """
        host, here, arrived = self.host, self.host.holdings, self.pending[exchange]
        began = looked = resent = time.monotonic()
        self._post(exchange)
        missing = [
            (sender, receiver)
            for receiver, agent in host.playing.items()
            for sender in agent.mixer.phase.senders
            if sender not in here
        ]
        expected, wall, slotted = missing, host.brief.wall_clock, host.brief.rules.deadline
        if wall:
            host.admit(exchange, began)
        while True:
            now = time.monotonic()
            missing = [link for link in missing if link not in arrived and link[0] not in self.lost]
            timed = wall and (slotted or not missing)
            left = host.exchange_end(began) - now if timed else POLL if missing else 0.0
            if left <= 0:
                break
            self._receive(left)
            if now - looked > POLL:
                looked, silent = now, []
                if not timed and now - resent > RESEND_AFTER:
                    resent, silent = (
                        now,
                        [self.addresses.get(self.seats[k], "") for k, _ in missing],
                    )
                    self._resend()
                look_around(silent)
        if wall:
            host.tally.now = now
            return
        for link in expected:
            if link in arrived:
                host.mail[exchange][link[1]].append(arrived[link])

    def heard_from(self, agents: list[int]) -> list[tuple[int, bytes]]:
        """This round's frames from these agents, each with its receiver."""
        return [
            (to, frame) for each in self.pending for (k, to), frame in each.items() if k in agents
        ]

    def _post(self, exchange: int) -> None:
        bundles: dict[int, list[tuple[int, bytes]]] = {}
        for receiver, inbox in self.host.mail[exchange].items():
            if inbox and receiver not in self.host.holdings:
                bundles.setdefault(self.seats[receiver], []).extend((receiver, f) for f in inbox)
                inbox.clear()
        for seat, bundle in bundles.items():
            self._send(seat, bundle)
        self.posted += bundles.items()

    def _resend(self) -> None:
        for seat, bundle in self.posted:
            # Neighbours refuse numbers that have overflowed, and would wait for them for ever.
            if not all(_is_finite(decode(frame)[3]) for _, frame in bundle):
                raise NotFinite
            self._send(seat, bundle)

    def _send(self, seat: int, bundle: list[tuple[int, bytes]]) -> None:
        if seat not in self.outlets:
            # Without the two timeouts, TCP's back-off would outlast a partition by minutes.
            self.outlets[seat] = self.sockets.caller(
                zmq.PUSH, sndhwm=64, tcp_maxrt=self.timeout, connect_timeout=self.timeout
            )
            self.outlets[seat].connect(f"tcp://{self.addresses[seat]}")
        with suppress(zmq.Again):  # a full queue loses the bundle, as a router's would
            self.outlets[seat].send(msgpack.packb((self.run, bundle)), zmq.NOBLOCK)

    def _receive(self, seconds: float) -> None:
        try:
            if seconds >= POLL or self.inlet.poll(int(seconds * 1000) + 1):
                self.accept(self.inlet.recv())
        except zmq.Again:
            pass

    def accept(self, data: bytes) -> None:
        """File a bundle's frames, and count whatever is not fit to be read."""
        try:
            run, bundle = msgpack.unpackb(data) if len(data) <= self.largest else (None, ())
            frames = [(receiver, frame) for receiver, frame in bundle]
        except Exception:  # arbitrary bytes fail in many ways
            run = None
        if run != self.run:
            self.refused += 1
            return
        for receiver, frame in frames:
            try:
                self._file(receiver, frame)
            except (ValueError, TypeError, IndexError):
                self.refused += 1

    def _file(self, receiver: int, frame: bytes) -> None:
        sender, round, exchange, payload = decode(frame)
        if not (
            type(receiver) is int
            and receiver in self.host.holdings
            and 0 <= sender < len(self.seats)
            and sender not in self.host.holdings
            and 0 < round <= self.round
            and exchange >= 0
            and len(payload) == self.sizes[exchange]
            and _is_finite(payload)
        ):
            raise ValueError("not a frame of this run")
        if round == self.round:
            if (sender, receiver) in self.pending[exchange]:
                return
            self.pending[exchange][sender, receiver] = frame
        brief = self.host.brief
        wanted = round == self.round or brief.rules.deadline
        if brief.wall_clock and wanted and receiver in self.host.agents:
            self.host.mail[exchange][receiver].append(frame)
            self.host.admit(exchange, time.monotonic())


def _is_finite(payload: bytes) -> bool:
    values = np.frombuffer(payload)
    return bool(values.dot(values) < np.inf)
