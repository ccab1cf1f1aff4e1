"""Sockets with the options that ZeroMQ's defaults get wrong for this use, and addresses."""

import math
import socket
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import zmq
import zmq.backend

from agentsim.support.addresses import is_loopback
from agentsim.support.errors import InputError, RunError

if TYPE_CHECKING:
    from agentsim.engines.zmq.security import Key

MORE_FILES = "Raise the limit on open files (ulimit -n), or use fewer peers or --workers."
POLL = 0.05
"""Seconds after which a blocked receive returns, so that its caller can look around."""

Socket = zmq.Socket[bytes]
# Without pyzmq's enums and wrappers, which take longer than the sending.
NOBLOCK, MORE = int(zmq.NOBLOCK), int(zmq.SNDMORE | zmq.NOBLOCK)
send: Callable[[Socket, bytes, int], object] = zmq.backend.Socket.send
_get, _HAS_MORE = zmq.backend.Socket.get, int(zmq.RCVMORE)

PIECE = 2**14
"""Bytes. Heartbeats pass only between the parts of a message, so a long one is cut up."""


def send_in_pieces(socket: Socket, data: bytes) -> None:
    """Once the first is taken, so are the others."""
    last = (len(data) - 1) // PIECE * PIECE
    for start in range(0, last, PIECE):
        send(socket, data[start : start + PIECE], MORE)
    send(socket, data[last:], NOBLOCK)


def receive_pieces(socket: Socket, flags: int = 0) -> bytes:
    first = socket.recv(flags)
    return b"".join([first, *socket.recv_multipart()]) if _get(socket, _HAS_MORE) else first


class Sockets:
    """The sockets of one process. With a key, every one of them is encrypted and checked."""

    def __init__(self, key: "Key | None") -> None:
        self.key = key
        self.context: zmq.Context[Socket] = zmq.Context()
        self.context.set(zmq.MAX_SOCKETS, 8192)
        self.guard = key.guard(self._socket(zmq.REP, {})) if key else None

    def listen(self, kind: int, host: str, port: int, **options: int) -> tuple[Socket, int]:
        """Port 0 takes a free one."""
        listener = self._socket(kind, options)
        if self.key:
            self.key.serve(listener)
        try:
            listener.bind(f"tcp://{resolve(host)}:{port or '*'}")
        except zmq.ZMQError as error:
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
            raise RunError(f"cannot open a socket: {error}. {MORE_FILES}") from None
        for name, value in {"linger": 0, "rcvtimeo": int(POLL * 1000), **options}.items():
            setattr(made, name, value)
        return made


def heartbeat(timeout: float, most_apart: float = math.inf) -> dict[str, int]:
    """libzmq's own thread beats and listens, so a process that is merely busy stays alive."""
    milliseconds = min(max(50, int(timeout * 1000)), 2**30)
    apart = int(min(milliseconds // 5, 1000 * most_apart))
    return {"heartbeat_ivl": apart, "heartbeat_timeout": milliseconds - apart}


def reserve_files(number: int, who: str) -> None:
    """Make room for so many more open files. Short of them, libzmq fails to connect in silence."""
    if sys.platform == "win32":
        return
    import resource

    needed, (soft, hard) = number + _files_open() + 8, resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < needed:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
        except (ValueError, OSError):
            raise RunError(
                f"{who} needs {needed:,} open files, and may have {max(soft, hard):,}. {MORE_FILES}"
            ) from None


def _files_open() -> int:
    try:
        return len(list(Path("/dev/fd").iterdir()))
    except OSError:
        return 64


def resolve(host: str) -> str:
    try:
        return socket.gethostbyname(host)
    except (OSError, UnicodeError):
        raise RunError(
            f"the name {host} is not known here. Check it, or give an address."
        ) from None


def require_key(host: str, key: object, insecure: bool) -> None:
    if not (is_loopback(host) or key or insecure):
        raise InputError(
            f"{host} is beyond loopback, which needs a key. Run `agentsim key FILE` once, copy the "
            "file to every host and pass --key FILE. On a trusted network, --insecure will do."
        )
