"""A peer's line to the coordinator."""

import sys
import time
from collections.abc import Callable

import zmq

from agentsim.engines.zmq.messages import Control, Hello, Welcome, control_message, read_control
from agentsim.engines.zmq.sockets import NOBLOCK, Sockets, heartbeat, send
from agentsim.support.errors import RunError
from agentsim.support.packing import typed

_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)
_LONG_SILENCE = 30.0
"""Seconds. A frozen coordinator is given longer than a peer: without it the run is over."""


class Disconnected(Exception):
    """The coordinator died or froze, or took this peer for dead."""


class NoAnswer(RunError):
    """Nobody let this peer in, or turned it away."""


class Dismissed(Exception):
    """The run is over; the text says how it ended."""


class Line:
    def __init__(
        self, sockets: Sockets, host: str, port: int, is_orphan: Callable[[], bool]
    ) -> None:
        self.address, self.is_orphan = f"{host}:{port}", is_orphan
        self.socket = sockets.caller(zmq.DEALER, connect_timeout=3000, **heartbeat(_LONG_SILENCE))
        watched = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | _FAILED
        self.monitor = self.socket.get_monitor_socket(watched)
        self.monitor.linger = 0
        self.socket.connect(f"tcp://{self.address}")

    def join(self, hello: Hello, wait: float, say: Callable[[str], None]) -> Welcome:
        """Knock until the coordinator answers, and return its welcome."""
        end = time.monotonic() + wait
        cause, told = "Check that it runs, and that its port can be reached.", False
        while time.monotonic() < end:
            for event in self._events(50):
                if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                    self.send("hello", hello)
                    try:
                        kind, body = self.receive(end + _LONG_SILENCE)
                    except Disconnected:
                        break
                    if kind == "welcome":
                        return typed(Welcome, body)
                    raise RunError(f"the coordinator at {self.address} refused this peer: {body}")
                if event & _FAILED and not told:
                    cause, told = "It hangs up at once: both ends need the same --key.", True
                    say(f"cannot join {self.address}. {cause}")
        raise NoAnswer(f"no answer from a coordinator at {self.address} in {wait:g} s. {cause}")

    def send(self, kind: str, body: object = None) -> None:
        try:
            send(self.socket, control_message(kind, body), NOBLOCK)
        except zmq.Again:
            raise Disconnected from None

    def receive(self, until: float | None = None) -> Control:
        """The next message. Heartbeats end the wait if the coordinator is gone."""
        while until is None or time.monotonic() < until:
            try:
                if message := self._read(0):
                    return message
            except zmq.Again:
                self._check()
        raise Disconnected

    def waiting(self) -> list[Control]:
        """The messages that have come, without waiting for more."""
        messages: list[Control] = []
        while self.socket.poll(0):
            messages += filter(None, [self._read(zmq.NOBLOCK)])
        self._check()
        return messages

    def _read(self, flags: int) -> Control | None:
        kind, body = message = read_control(self.socket.recv(flags))
        if kind == "stop":
            raise Dismissed(body)
        if kind in ("invalid", "version"):
            raise RunError(f"{self.address} is not a coordinator of this release of agentsim.")
        return None if kind == "ping" else message

    def _check(self) -> None:
        if zmq.EVENT_DISCONNECTED in self._events(0):
            while self.socket.poll(0):
                self._read(zmq.NOBLOCK)  # a last word may have come first
            raise Disconnected

    def _events(self, milliseconds: int) -> list[int]:
        if self.is_orphan():
            raise RunError("the coordinator has died.")
        events: list[int] = []
        while self.monitor.poll(0 if events else milliseconds):
            events.append(int.from_bytes(self.monitor.recv_multipart()[0][:2], sys.byteorder))
        return events
