"""The coordinator's end of the peers' lines: who holds which agents, and who has gone."""

import re
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from threading import Event
from typing import NamedTuple

import zmq

from agentsim.agents.protocol import NotFinite, Outcome
from agentsim.engines.zmq.messages import Hello, Welcome, control_message, read_control
from agentsim.engines.zmq.sockets import MORE, Socket, receive_pieces, send, send_in_pieces
from agentsim.support import log
from agentsim.support.errors import InputError, RunError, suggest
from agentsim.support.names import fold
from agentsim.support.packing import typed

PING_EVERY = 0.2
LEAVE_AFTER = 2.0
"""Seconds for which a peer that was told to stop is kept, in case the whole run was."""


@dataclass(eq=False)
class Seat:
    """A block of agents, and the peer that holds it, if any."""

    number: int
    agents: range
    label: str = ""
    """Of its first agent."""
    identity: bytes | None = None
    name: str = ""
    pid: int = 0
    leaves_at: float | None = None
    """When its peer, which was told to stop, is let go."""
    address: str | None = None
    """Where its frames go; known once the peer is ready."""
    playing: bool = False
    silent: list["Seat"] = field(default_factory=list)
    """The peers from which it last said it was waiting to hear."""

    def __str__(self) -> str:
        first, last = self.agents[0], self.agents[-1]
        return f"agent {self.label or first}" if first == last else f"agents {first}-{last}"


class Applicant(NamedTuple):
    hello: Hello
    until: float
    """When it is turned away, if it has no seat by then."""


class Lobby:
    def __init__(
        self,
        router: Socket,
        seats: list[Seat],
        labels: tuple[str, ...],
        ticket: str | None,
        stop: Event,
    ) -> None:
        self.stop = stop
        self.router = router
        self.seats = seats
        self.ticket = ticket
        self.labels = labels
        self.welcome: Callable[[Seat, bytes], Welcome] | None = None
        """None during the survey of a private run."""
        self.is_private = False
        """Whether each peer must bring its own rows."""
        self.last_refusal = ""
        self.run = secrets.token_bytes(16)
        self.seated: dict[bytes, Seat] = {}
        self.queue: dict[bytes, Applicant] = {}
        """Peers that came when no seat was free: one may be, once a heartbeat has run out."""
        self.patience = 0.0
        self.refused = 0
        self.vacancies = 0
        """How often a seat has been given up."""
        self._pinged = time.monotonic()

    def begin(self, welcome: Callable[[Seat, bytes], Welcome]) -> None:
        self.welcome = welcome
        for seat in self.seats:
            if seat.identity:
                self.send(seat, "welcome", welcome(seat, self.run))

    def turn_away(self, seat: Seat, reason: str) -> None:
        if seat.identity:
            self._refuse(seat.identity, seat.name, reason)
        self.vacate(seat)

    def send(self, seat: Seat, kind: str, body: object = None) -> None:
        if seat.identity and not self._send(seat.identity, kind, body):
            self.vacate(seat)

    def vacate(self, seat: Seat) -> None:
        if seat.identity:
            del self.seated[seat.identity]
            self._send(seat.identity, "drop")
        seat.identity = None
        seat.address = None
        seat.playing = False
        seat.leaves_at = None
        self.vacancies += 1

    def listen(self) -> tuple[Seat, str, object] | None:
        """Wait briefly for one message. Joining is dealt with here; an answer is returned."""
        if time.monotonic() - self._pinged > PING_EVERY:
            self._roll_call()
        try:
            identity = self.router.recv()
        except zmq.Again:
            return None
        kind, body = read_control(receive_pieces(self.router))
        seat = self.seated.get(identity)
        if seat is None:
            self._greet(identity, kind, body)
        elif kind == "ready" and re.fullmatch(r"[\w.-]*:\d{1,5}", str(body), re.ASCII):
            seat.address = str(body)
        elif kind == "leaving":
            seat.leaves_at = time.monotonic() + LEAVE_AFTER
        elif kind == "overflow":
            raise NotFinite
        elif kind == "failed":
            is_first = not (self.is_private or any(other.playing for other in self.seats))
            if seat.playing or is_first:
                raise RunError(f"the peer with {seat} ({seat.name}) failed: {body}")
            self._tell(f"A peer that came for {seat} ({seat.name}) failed: {body}")
            self.vacate(seat)
        else:
            return seat, kind, body
        return None

    def dismiss(self, outcome: Outcome) -> None:
        """Tell every peer that the run is over, and give them a moment to hang up."""
        for identity in (*self.seated, *self.queue):
            self._send(identity, "stop", outcome)
        end, left = time.monotonic() + 3, list(self.seated)
        while left and time.monotonic() < end:
            if self.router.poll(10):
                self.router.recv_multipart()
            left = [identity for identity in left if self._send(identity, "ping")]

    def _roll_call(self) -> None:
        """libzmq cuts the line of a peer whose heartbeat stops, and a send to it then fails."""
        self._pinged = time.monotonic()
        for seat in self.seats:
            self.send(seat, "ping")
        self._let_go()
        self._seat_queue()

    def _let_go(self) -> None:
        """Ctrl-C under Compose reaches the peers and the coordinator in any order."""
        playing = [seat for seat in self.seats if seat.playing]
        if playing and all(seat.leaves_at for seat in playing):
            self.stop.set()
        for seat in self.seats:
            if seat.leaves_at and seat.leaves_at < self._pinged and not self.stop.is_set():
                self.vacate(seat)

    def _greet(self, identity: bytes, kind: str, body: object) -> None:
        try:
            hello = typed(Hello, body) if kind == "hello" else None
        except ValueError:
            hello = None
        if hello and hello.run in (None, self.run) and hello.ticket == self.ticket:
            self.queue[identity] = Applicant(hello, time.monotonic() + self.patience)
            self._seat_queue()
            return
        self.refused += 1
        if hello:
            self._send(identity, "refuse", "it belongs to another run.")
        elif kind == "version":
            self._send(identity, "refuse", "it belongs to another release of agentsim.")

    def _seat_queue(self) -> None:
        for identity, (hello, until) in list(self.queue.items()):
            name = f"{hello.host[:64]} pid {hello.pid}"
            try:
                wanted = self._wanted_by(hello)
            except InputError as error:
                del self.queue[identity]
                self._refuse(identity, name, str(error))
                continue
            seat = next((seat for seat in wanted if seat.identity is None), None)
            if seat is None and time.monotonic() < until:
                continue
            del self.queue[identity]
            if seat is None and hello.agent is None:
                self._send(identity, "refuse", "all agents have a peer already.")
            elif seat is None:
                self._refuse(identity, name, f"{wanted[0]} has a peer already ({wanted[0].name}).")
            else:
                seat.identity, seat.pid, seat.name = identity, hello.pid, name
                self.seated[identity] = seat
                if self.welcome:
                    self.send(seat, "welcome", self.welcome(seat, self.run))
                else:
                    self.send(seat, "seated", (seat.number, seat.label))

    def _wanted_by(self, hello: Hello) -> list[Seat]:
        if self.is_private and not (hello.has_data and hello.agent):
            raise InputError("the run is private. Start the peer with --agent NAME --data FILE.")
        if hello.has_data and not self.is_private:
            raise InputError("the run sends each agent its rows. For --data, set problem.private.")
        if hello.agent is None:
            return self.seats
        agent = _agent_named(hello.agent, self.labels)
        return [seat for seat in self.seats if agent in seat.agents]

    def _refuse(self, identity: bytes, name: str, reason: str) -> None:
        self._send(identity, "refuse", reason)
        self._tell(f"A peer ({name}) was refused: {reason}")

    def _tell(self, trouble: str) -> None:
        """Also where a run is being built, and its notices are held back."""
        self.last_refusal = f" {trouble}"
        if self.welcome:
            log.warn(trouble)
        else:
            log.logger().warning(log.printable(trouble))

    def _send(self, identity: bytes, kind: str, body: object = None) -> bool:
        try:
            send(self.router, identity, MORE)
            send_in_pieces(self.router, control_message(kind, body))
        except zmq.Again:
            return kind == "ping"  # a peer too busy to read pings is still there
        except zmq.ZMQError as error:
            if error.errno != zmq.EHOSTUNREACH:
                raise
            return False
        return True


def _agent_named(claim: str, labels: tuple[str, ...]) -> int:
    """A label comes before an index."""
    for same in (str, fold):
        if same(claim) in (known := list(map(same, labels))):
            return known.index(same(claim))
    if claim.isdecimal() and len(claim) < 10 and int(claim) < len(labels):
        return int(claim)
    raise InputError(f"the graph has no agent {claim[:64]!r}. {suggest(claim[:64], labels)}")
