"""A peer's line to the coordinator."""

import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from threading import Event

import zmq

from agentsim.agents.protocol import Outcome
from agentsim.engines.zmq.messages import Control, Hello, Welcome, control_message, read_control
from agentsim.engines.zmq.sockets import Sockets, heartbeat, receive_pieces, resolve, send_in_pieces
from agentsim.support.errors import RunError
from agentsim.support.packing import typed

_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)
_LONG_SILENCE = 30.0
"""Seconds. A frozen coordinator is given longer than a peer: without it the run is over."""
_BEATS_APART = 0.2
"""Seconds. They keep the line alive while the coordinator's own wait behind a long message."""
_OTHER_KEY = "It hangs up at once: both ends need the same --key."
_NOTHING_BEHIND = (
    "The port is open, but no coordinator is behind it: a forwarder or tunnel whose far end is not "
    "up yet, or another program."
)


class Disconnected(Exception):
    """The coordinator died or froze, or took this peer for dead."""


class NoAnswer(RunError):
    """Nobody let this peer in, or turned it away."""


class Dismissed(Exception):
    """The run is over."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome


class Line:
    def __init__(
        self,
        sockets: Sockets,
        host: str,
        port: int,
        stop: Event,
        is_orphan: Callable[[], bool] | None,
    ) -> None:
        """A peer that the coordinator started has `is_orphan`, and needs no heartbeats."""
        self.host, self.port, self.address = host, port, f"{host}:{port}"
        self.stop, self.is_orphan = stop, is_orphan
        self.leaving = False
        beats = {} if is_orphan else heartbeat(_LONG_SILENCE, _BEATS_APART)
        # A full queue would keep libzmq from reading heartbeats while this peer is busy.
        self.socket = sockets.caller(zmq.DEALER, connect_timeout=3000, rcvhwm=0, **beats)
        watched = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | _FAILED
        self.monitor = self.socket.get_monitor_socket(watched)
        self.monitor.linger = 0
        self.socket.connect(f"tcp://{self.address}")

    def join(
        self,
        hello: Hello,
        wait: float,
        say: Callable[[str], None],
        meanwhile: Callable[[str, object], None],
    ) -> Welcome:
        """Knock until the coordinator answers, and return its welcome. `meanwhile` is given
        the messages of a private run's survey."""
        end, hung_up = time.monotonic() + wait, None
        while time.monotonic() < end:
            if self.stop.is_set():
                raise KeyboardInterrupt
            for event in self._events(50):
                if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                    self.send("hello", hello)
                    try:
                        kind, body = self.receive(end + _LONG_SILENCE)
                        while kind in ("seated", "question"):
                            meanwhile(kind, body)
                            kind, body = self.receive()
                    except Disconnected:
                        break
                    if kind == "welcome":
                        return typed(Welcome, body)
                    raise RunError(f"the coordinator at {self.address} refused this peer: {body}")
                if event & _FAILED and hung_up != _OTHER_KEY:
                    before, hung_up = hung_up, _OTHER_KEY if self._greets() else _NOTHING_BEHIND
                    if hung_up != before:
                        say(f"cannot join {self.address}. {hung_up}")
        resolve(self.host)
        cause = hung_up or "Check that it runs, and that its port can be reached."
        raise NoAnswer(f"no answer from a coordinator at {self.address} in {wait:g} s. {cause}")

    def send(self, kind: str, body: object = None) -> None:
        try:
            send_in_pieces(self.socket, control_message(kind, body))
        except zmq.Again:
            raise Disconnected from None

    def receive(self, until: float | None = None) -> Control:
        """The next message. Heartbeats end the wait if the coordinator is gone."""
        while until is None or time.monotonic() < until:
            self._heed_stop()
            try:
                if message := self._read(0):
                    return message
            except zmq.Again:
                self._check()
        raise Disconnected

    def waiting(self) -> list[Control]:
        """The messages that have come, without waiting for more."""
        self._heed_stop()
        messages: list[Control] = []
        while self.socket.poll(0):
            messages += filter(None, [self._read(zmq.NOBLOCK)])
        self._check()
        return messages

    def _greets(self) -> bool:
        """Whether ZeroMQ is at the other end. It opens with this byte, whatever its key."""
        with suppress(OSError), socket.create_connection((self.host, self.port), 1) as probe:
            return probe.recv(1) == b"\xff"
        return False

    def _heed_stop(self) -> None:
        """The peer serves on, since the coordinator may have been told to stop as well, and then
        needs it for a last checkpoint. Otherwise it is soon dropped."""
        if self.stop.is_set() and not self.leaving:
            self.leaving = True
            self.send("leaving")

    def _read(self, flags: int) -> Control | None:
        kind, body = message = read_control(receive_pieces(self.socket, flags))
        if kind == "stop":
            raise Dismissed(typed(Outcome, body))
        if kind == "drop":
            raise Disconnected
        if kind in ("invalid", "version"):
            raise RunError(f"{self.address} is not a coordinator of this release of agentsim.")
        return None if kind == "ping" else message

    def _check(self) -> None:
        if zmq.EVENT_DISCONNECTED in self._events(0):
            while self.socket.poll(0):
                self._read(zmq.NOBLOCK)  # a last word may have come first
            raise Disconnected

    def _events(self, milliseconds: int) -> list[int]:
        if self.is_orphan and self.is_orphan():
            raise RunError("the coordinator has died.")
        events: list[int] = []
        while self.monitor.poll(0 if events else milliseconds):
            events.append(int.from_bytes(self.monitor.recv_multipart()[0][:2], sys.byteorder))
        return events
