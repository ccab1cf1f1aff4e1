"""Where peers come in: the coordinator's socket, its lobby, and the wait for every seat."""

import secrets
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass

import zmq

from agentsim.agents.protocol import Outcome
from agentsim.engines.zmq.children import Children
from agentsim.engines.zmq.lobby import Lobby, Seat
from agentsim.engines.zmq.security import Key
from agentsim.engines.zmq.sockets import Sockets, heartbeat, require_key, reserve_files, resolve
from agentsim.support import log
from agentsim.support.addresses import is_loopback, parse_address
from agentsim.support.errors import RunError, count, listing
from agentsim.support.waiting import Wait


@dataclass(frozen=True)
class Listen:
    """Wait for peers that the user starts, rather than starting them."""

    address: str
    key: Key | None = None
    insecure: bool = False
    wait: float = 120.0

    def __post_init__(self) -> None:
        require_key(parse_address(self.address)[0], self.key, self.insecure)


class Reception:
    def __init__(self, listen: Listen | None, timeout: float, stop: threading.Event) -> None:
        """`timeout` is that of the heartbeats."""
        self.listen, self.timeout, self.interrupted = listen, timeout, stop
        self.children = Children()
        self.sockets: Sockets | None = None
        self.lobby: Lobby | None = None

    def open(self, seats: list[Seat], labels: tuple[str, ...], modules: list[str]) -> Lobby:
        """Peers that are started here import the `modules` before they multiply."""
        listen = self.listen
        host, port = parse_address(listen.address) if listen else ("127.0.0.1", 0)
        self.public = not is_loopback(resolve(host))
        if not (self.public or is_loopback(host)):
            log.warn(
                f"On this machine {host} is {resolve(host)}, which no other machine can reach. "
                f"For peers elsewhere, use --listen 0.0.0.0:{port}."
            )
        files = len(seats) * (1 + (not listen and sys.platform != "linux")) + 16
        reserve_files(files, "the coordinator")
        self.sockets = Sockets(listen.key if listen else None)
        options = {"router_mandatory": 1, "maxmsgsize": 2**22, "backlog": 1024}
        # Heartbeats would take local peers for dead once this process has been suspended.
        options |= heartbeat(self.timeout) if listen else {}
        router, self.port = self.sockets.listen(zmq.ROUTER, host, port, **options)
        ticket = None if listen else secrets.token_hex(16)
        self.lobby = Lobby(router, seats, labels, ticket, self.interrupted)
        self.lobby.patience = 2 * self.timeout
        if ticket:
            self.children.start(len(seats), f"{host}:{self.port}", ticket, modules)
        else:
            log.logger().info(f"Listening on {host}:{self.port} for {count(len(seats), 'peer')}.")
        return self.lobby

    def await_peers(self, is_there: Callable[[Seat], object]) -> None:
        lobby = self.lobby
        assert lobby
        seats, waiting, told = lobby.seats, Wait(), 0.0
        wait = self.listen.wait if self.listen else 60 + 2 * len(seats)
        while empty := [seat for seat in seats if not is_there(seat)]:
            lobby.listen()
            self.children.check()
            if self.interrupted.is_set():
                raise KeyboardInterrupt
            if (now := waiting.seconds()) > min(told + 5, wait):
                here = listing(seat.name for seat in seats if is_there(seat)) or "none"
                state = f"{len(empty)} of {len(seats)} peers, for {listing(empty)}; here: {here}"
                if now > wait:
                    raise RunError(
                        f"gave up after {wait:g} s on {state}. Start each with `agentsim peer "
                        f"HOST:{self.port}` and the same key, or raise --wait.{lobby.last_refusal}"
                    )
                told = now
                log.logger().info(log.printable(f"Waiting for {state}."))

    def close(self, outcome: Outcome) -> None:
        """It may be called again."""
        lobby, sockets, self.lobby, self.sockets = self.lobby, self.sockets, None, None
        try:
            if lobby:
                lobby.dismiss(outcome)
        finally:
            self.children.end(grace=2)
            if sockets:
                sockets.close()
