"""A peer process: some agents, a line to the coordinator and a mesh of links to other peers.

It imports neither SciPy, NetworkX, Matplotlib nor the scenario's validation, and so starts fast.
"""

import os
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING

import numpy as np

from agentsim.agents.free_host import FreeHost
from agentsim.agents.host import Host
from agentsim.agents.protocol import NotFinite, Outcome
from agentsim.engines.zmq.free_peer import FreeMesh, FreeRunning
from agentsim.engines.zmq.line import Disconnected, Dismissed, Line, NoAnswer
from agentsim.engines.zmq.mesh import Mesh
from agentsim.engines.zmq.messages import Again, FileChanged, Hello, Tick, Welcome
from agentsim.engines.zmq.sockets import (
    Sockets,
    require_key,
    reserve_files,
)
from agentsim.support import code_digest, plugins
from agentsim.support.addresses import is_loopback, parse_address
from agentsim.support.code_digest import Digest
from agentsim.support.errors import InputError, RunError, explain, listing, plural
from agentsim.support.packing import typed

if TYPE_CHECKING:
    from agentsim.engines.zmq.own_site import OwnSite
    from agentsim.engines.zmq.security import Key


@dataclass
class Peer:
    coordinator: str
    say: Callable[[str], None]
    key: "Key | None" = None
    insecure: bool = False
    advertise: str | None = None
    port: int = 0
    wait: float = 120.0
    agent: str | None = None
    """The label or index that it claims."""
    data: Path | None = None
    """Its own file, in a private run."""
    ticket: str | None = None
    is_orphan: Callable[[], bool] | None = None
    """Whether the coordinator that started this process has died."""
    stop: Event = field(default_factory=Event)
    run: bytes | None = None
    """Set on joining. From then on no other run will have this peer."""
    code: Digest | None = None

    def serve(self) -> Outcome:
        """Take part until the run ends."""
        self.host_name, port = parse_address(self.coordinator)
        require_key(self.host_name, self.key, self.insecure)
        self.announced = parse_address(self.advertise, 0) if self.advertise else (None, 0)
        wait, rejoining = self.wait, False
        while True:
            sockets = Sockets(self.key)
            try:
                self.line = Line(sockets, self.host_name, port, self.stop, self.is_orphan)
                hello = Hello(
                    socket.gethostname(),
                    os.getpid(),
                    self.run,
                    self.ticket,
                    self.agent,
                    bool(self.data),
                )
                try:
                    welcome = self.line.join(hello, wait, self.say, self._in_survey)
                except NoAnswer:
                    if not rejoining:
                        raise
                    raise RunError(f"the coordinator at {self.line.address} is gone.") from None
                self.run, wait, rejoining = welcome.run, welcome.timeout, True
                with np.errstate(all="ignore"):
                    self._take_part(sockets, welcome)
            except Dismissed as ending:
                return ending.outcome
            except Disconnected:
                if self.stop.is_set():
                    raise KeyboardInterrupt from None
                self.say("lost the coordinator; trying to rejoin.")
            finally:
                sockets.close()

    def _take_part(self, sockets: Sockets, welcome: Welcome) -> None:
        try:
            self._settle(sockets, welcome)
            if isinstance(self.mesh, FreeMesh):
                FreeRunning(self.line, self.mesh, self._follow, self._mend).serve()
            while True:
                kind, body = self.line.receive()
                if kind == "round" and type(body) is int:  # nothing changes in it
                    self._play(abs(body), body > 0)
                elif kind == "round":
                    self._obey(Tick.of(body))
                elif kind == "snapshot":
                    self.line.send("snapshot", self.host.snapshot())
                elif kind == "heard":
                    self.line.send("heard", self.mesh.heard_from(typed(list[int], body)))
                else:
                    self._mend(kind, body)
        except (Dismissed, Disconnected):
            raise
        except NotFinite:
            self.line.send("overflow")
            end = time.monotonic() + 10
            while True:
                self.line.receive(end)
        except Exception as error:
            raise self._failure(error) from error

    def _in_survey(self, kind: str, body: object) -> None:
        try:
            if kind == "seated":
                self.site.sit(*typed(tuple[int, str], body))
            else:
                self._mend(kind, body)
        except (Dismissed, Disconnected):
            raise
        except Exception as error:
            raise self._failure(error) from error

    def _failure(self, error: Exception) -> RunError:
        """Tell the coordinator. An error's words may quote a row, so a private site keeps them."""
        text = told = str(error) if isinstance(error, InputError | RunError) else explain(error)
        if self.data and not isinstance(error, FileChanged):
            told = "it met an error, which its own log explains."
        with suppress(Dismissed, Disconnected, RunError):
            self.line.send("failed", told)
            self.line.receive(time.monotonic() + 2)  # gives the message time to leave
        return RunError(text)

    @cached_property
    def site(self) -> "OwnSite":
        from agentsim.engines.zmq.own_site import OwnSite

        return OwnSite(self.data)

    def _settle(self, sockets: Sockets, welcome: Welcome) -> None:
        if self.code != welcome.code:  # on rejoining, running may have filled its caches
            _check_code(welcome)
        self.code = welcome.code
        if welcome.sites:
            welcome.agent_data = self.site.with_rows(welcome)
        self.host: Host
        self.mesh: Mesh
        if welcome.config.tick:
            self.host = free = FreeHost(welcome.config, welcome.agent_data, welcome.saved)
            self.mesh = FreeMesh(sockets, free, welcome)
        else:
            self.host = Host(welcome.config, welcome.agent_data, welcome.saved)
            self.mesh = Mesh(sockets, self.host, welcome)
        # For each neighbouring peer: a socket, its connection, and the connection from there.
        reserve_files(3 * min(welcome.links, welcome.seats[-1]) + 2, "this peer")
        own = _own_address(self.host_name)
        # A peer beside a public coordinator is reached wherever the coordinator is: "" says so.
        beside = is_loopback(own) and welcome.public
        bind = "0.0.0.0" if beside or (self.advertise and not is_loopback(own)) else own
        require_key(bind, self.key, self.insecure)
        host, outer_port = self.announced
        port = self.mesh.listen(bind, self.port or outer_port)
        self.line.send("ready", f"{host or ('' if beside else own)}:{outer_port or port}")
        agents = self.host.agent_data
        self.say(
            f"joined {self.line.address} with {plural('agent', len(agents))} {listing(agents)}."
        )

    def _follow(self, tick: Tick) -> None:
        if addresses := tick.addresses.items():
            self.mesh.redirect({s: self.host_name * a.startswith(":") + a for s, a in addresses})
        if tick.amendment:
            self.host.amend(tick.amendment)

    def _obey(self, tick: Tick) -> None:
        self._follow(tick)
        self.host.obey(tick.round, tick.assignments)
        self._play(tick.round, tick.measured)

    def _play(self, round: int, measured: bool) -> None:
        self.mesh.open_round(round)
        for exchange in self.host.play(round):
            self.mesh.exchange(exchange, self._look_around)
        self.line.send("report", self.host.report(measured))

    def _look_around(self, silent: list[int]) -> None:
        if silent:
            self.line.send("waiting", silent)
        for again in self.mesh.known_lost():
            self.line.send("again", again)
        for message in self.line.waiting():
            self._mend(*message)

    def _mend(self, kind: str, body: object) -> None:
        if kind == "lost":
            self.mesh.lost.update(typed(list[int], body))
        elif kind == "question":
            self.line.send("answer", self.site.answer(body))
        elif kind == "probe":
            self.mesh.probe(typed(int, body))
        elif kind == "again":
            self.mesh.send_again(typed(Again, body))


def _check_code(welcome: Welcome) -> None:
    here = code_digest.digest(map(plugins.find, welcome.parts))
    if found := code_digest.difference(welcome.code, "at the coordinator", here, "at the peer"):
        raise RunError(f"your code is not the same on both sides: {found}. {code_digest.REMEDY}")


def _own_address(coordinator: str) -> str:
    """The address from which this host reaches the coordinator. No packet is sent."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((coordinator, 9))
        return str(probe.getsockname()[0])
