"""Sockets with the options that ZeroMQ's defaults get wrong for this use, and addresses."""

import ipaddress
import re
import socket
from collections.abc import Callable
from typing import TYPE_CHECKING

import zmq
import zmq.backend

from agentsim.support.errors import InputError, RunError

if TYPE_CHECKING:
    from agentsim.engines.zmq.security import Key

PORT = 5570
POLL = 0.05
"""Seconds after which a blocked receive returns, so that its caller can look around."""

Socket = zmq.Socket[bytes]
# Without pyzmq's enums and wrappers, which take longer than the sending.
NOBLOCK, MORE = int(zmq.NOBLOCK), int(zmq.SNDMORE | zmq.NOBLOCK)
send: Callable[[Socket, bytes, int], object] = zmq.backend.Socket.send


class Sockets:
    """The sockets of one process. With a key, every one of them is encrypted and checked."""

    def __init__(self, key: "Key | None") -> None:
        self.key, self.guard = key, None
        self.context: zmq.Context[Socket] = zmq.Context()
        self.context.set(zmq.MAX_SOCKETS, 8192)
        if key:
            from zmq.auth.thread import ThreadAuthenticator

            self.guard = ThreadAuthenticator(self.context)
            self.guard.start()
            self.guard.configure_curve_callback(credentials_provider=key)

    def listen(self, kind: int, host: str, port: int, **options: int) -> tuple[Socket, int]:
        """Port 0 takes a free one."""
        listener = self._socket(kind, options)
        if self.key:
            self.key.serve(listener)
        try:
            listener.bind(f"tcp://{socket.gethostbyname(host)}:{port or '*'}")
        except (OSError, zmq.ZMQError) as error:
            listener.close()
            raise RunError(
                f"cannot listen on {host}:{port}: {error.strerror}. Choose another address or port."
            ) from None
        return listener, int(listener.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])

    def caller(self, kind: int, **options: int) -> Socket:
        caller = self._socket(kind, options)
        if self.key:
            self.key.call(caller)
        return caller

    def close(self) -> None:
        if self.guard:
            self.guard.stop()
        self.context.destroy()

    def _socket(self, kind: int, options: dict[str, int]) -> Socket:
        try:
            made = self.context.socket(kind)
        except zmq.ZMQError as error:
            raise RunError(f"cannot open a socket: {error}. Use fewer --workers.") from None
        for name, value in {"linger": 0, "rcvtimeo": int(POLL * 1000), **options}.items():
            setattr(made, name, value)
        return made


def heartbeat(timeout: float) -> dict[str, int]:
    """libzmq's own thread beats and listens, so a process that is merely busy stays alive."""
    milliseconds = min(max(50, int(timeout * 1000)), 2**30)
    return {"heartbeat_ivl": milliseconds // 5, "heartbeat_timeout": milliseconds * 4 // 5}


def parse_address(text: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:tcp://)?([A-Za-z0-9_][\w.-]*|\*)(?::(\d{1,5}))?", text, re.ASCII)
    if not match or int(match[2] or 0) > 65535:
        raise InputError(f"{text!r} is not an address. Write HOST:PORT, with a name or IPv4.")
    return match[1].replace("*", "0.0.0.0"), int(match[2] or PORT)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def require_key(host: str, key: object, insecure: bool) -> None:
    if not (is_loopback(host) or key or insecure):
        raise InputError(
            f"{host} is beyond loopback, which needs a key. Run `agentsim key FILE` once, copy the "
            "file to every host and pass --key FILE. On a trusted network, --insecure will do."
        )
