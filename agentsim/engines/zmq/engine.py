"""The zmq engine, on the coordinator's side. Vectors never pass through here on their way."""

import secrets
import sys
import threading
from collections.abc import Collection
from dataclasses import dataclass
from itertools import chain, pairwise

import zmq

from agentsim.agents.protocol import FaultUpdate, OrphanFrame, Outcome, PeerProcess, RoundReport
from agentsim.agents.snapshots import AgentSnapshot, Snapshot
from agentsim.coordinator import briefing
from agentsim.coordinator.engine import Engine
from agentsim.coordinator.membership import Membership
from agentsim.engines.zmq.asking import Asker, merged
from agentsim.engines.zmq.children import Children, default_workers
from agentsim.engines.zmq.lobby import Lobby, Seat
from agentsim.engines.zmq.messages import Tick, Welcome
from agentsim.engines.zmq.security import Key
from agentsim.engines.zmq.sockets import (
    Sockets,
    heartbeat,
    require_key,
    reserve_files,
    resolve,
)
from agentsim.scenario.setup import Setup
from agentsim.support import log, units
from agentsim.support.addresses import is_loopback, parse_address
from agentsim.support.errors import InputError, RunError, count, listing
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


class ZmqEngine(Engine):
    name = "zmq"

    def __init__(
        self, setup: Setup, workers: int | None, listen: Listen | None, stop: threading.Event
    ) -> None:
        self.setup, self.listen, self.interrupted = setup, listen, stop
        setup.check_storable()
        if setup.tick and setup.scenario.network.clock != "wall":
            raise InputError(
                "this run's agents have their own clocks in virtual time, which peers cannot "
                "follow. Use --engine asyncio."
            )
        self.config = briefing.portable(briefing.config(setup))
        self.parts = briefing.references(setup)
        agents, network = setup.graph.size, setup.scenario.network
        peers = workers or (agents if listen else default_workers(agents))
        if not 1 <= peers <= agents:
            raise InputError(f"{peers} peers are too many for {agents} agents. Ask for fewer.")
        if setup.tick and peers < agents:
            log.note("Agents that share a process take turns, so a slow one holds up the others.")
        cuts = [agents * seat // peers for seat in range(peers + 1)]
        self.seats = [Seat(number, range(*ends)) for number, ends in enumerate(pairwise(cuts))]
        self.timeout = units.seconds(network.heartbeat_timeout)
        slots = len(setup.exchanges) * (setup.deadline or 0) if self.config.wall_clock else 0
        self.round_timeout = units.seconds(network.round_timeout) + (setup.tick or slots)
        self.children = Children()
        self.sockets: Sockets | None = None
        self.lobby: Lobby | None = None
        self.addresses: dict[int, str] = {}
        self.vacated: set[Seat] = set()
        self.amendment: FaultUpdate | None = None
        self.just_lost: list[int] = []
        """The agents whose seats were found empty before this round."""
        self.is_holding = False

    async def start(self, saved: Snapshot | None) -> None:
        self.saved, listen = saved.agents if saved else {}, self.listen
        host, port = parse_address(listen.address) if listen else ("127.0.0.1", 0)
        self.public = not is_loopback(resolve(host))
        if not (self.public or is_loopback(host)):
            log.warn(
                f"On this machine {host} is {resolve(host)}, which no other machine can reach. "
                f"For peers elsewhere, use --listen 0.0.0.0:{port}."
            )
        reserve_files(
            len(self.seats) * (1 + (not listen and sys.platform != "linux")) + 16, "the coordinator"
        )
        self.sockets = Sockets(listen.key if listen else None)
        options = {"router_mandatory": 1, "maxmsgsize": 2**22, "backlog": 1024}
        # Heartbeats would take local peers for dead once this process has been suspended.
        options |= heartbeat(self.timeout) if listen else {}
        router, port = self.sockets.listen(zmq.ROUTER, host, port, **options)
        ticket = None if listen else secrets.token_hex(16)
        self.lobby = lobby = Lobby(router, self.seats, ticket, self._welcome, self.interrupted)
        self.asker = Asker(lobby, self.config.size, self.timeout, self.round_timeout)
        lobby.patience = 2 * self.timeout
        if ticket:
            modules = ["agentsim.faults.kinds"] if self.config.faults else []
            self.children.start(len(self.seats), f"{host}:{port}", ticket, modules)
        else:
            log.logger().info(f"Listening on {host}:{port} for {count(len(self.seats), 'peer')}.")
        self._await_peers(lobby, port, listen.wait if listen else 60 + 2 * len(self.seats))

    def _await_peers(self, lobby: Lobby, port: int, wait: float) -> None:
        waiting, told = Wait(), 0.0
        while empty := [seat for seat in self.seats if not seat.address]:
            lobby.listen()
            self.children.check()
            if self.interrupted.is_set():
                raise KeyboardInterrupt
            if (now := waiting.seconds()) > min(told + 5, wait):
                here = listing(seat.name for seat in self.seats if seat.address) or "none"
                state = (
                    f"{len(empty)} of {len(self.seats)} peers, for {listing(empty)}; here: {here}"
                )
                if now > wait:
                    raise RunError(
                        f"gave up after {wait:g} s on {state}. Start each with `agentsim peer "
                        f"HOST:{port}` and the same key, or raise --wait."
                    )
                told = now
                log.logger().info(log.printable(f"Waiting for {state}."))
        self.saved = {}
        for seat in self.seats:
            seat.playing = True

    def absent(self) -> Collection[int]:
        """A seat stays empty for at least one round, in which its links are reset."""
        self.just_lost = []
        for seat in self.seats:
            if not seat.playing and seat not in self.vacated:
                self.vacated.add(seat)
                self.just_lost += seat.agents
                log.warn(f"The peer with {seat} is lost. The others go on without it.")
            elif not seat.playing and seat.address:
                seat.playing = True
                self.vacated.remove(seat)
                log.note(f"A peer ({seat.name}) has joined with {seat}.")
        return [k for seat in self.seats if not seat.playing for k in seat.agents]

    async def play(self, round: int, change: Membership | None, measured: bool) -> RoundReport:
        assignments = change.assignments() if change else {}
        assert self.lobby
        began = [seat for seat in self.seats if seat not in self.vacated]
        addresses = {seat.number: seat.address or "" for seat in began}
        # A peer that has just joined may have been briefed before the amendment.
        amendment = self.amendment if addresses != self.addresses else None
        news = assignments or addresses != self.addresses
        self.addresses = addresses
        ticks: dict[Seat, int | Tick] = dict.fromkeys(began, round if measured else -round)
        for seat in began if news else ():
            own = {k: assignments[k] for k in seat.agents} if assignments else {}
            ticks[seat] = Tick(round, own, addresses, measured, amendment)
        self.asker.measured, self.is_holding = measured, False
        reports = self.asker.ask("round", ticks, "report", RoundReport)
        report = merged(list(reports.values()), self.lobby.refused)
        self.lobby.refused = 0
        dead = [k for seat in began if seat not in reports for k in seat.agents]
        if self.config.tick:  # they ran on after their last report
            dead += self.just_lost
        if self.config.wall_clock and dead:
            heard = self.asker.ask(
                "heard", dict.fromkeys(reports, dead), "heard", list[OrphanFrame]
            )
            report = report._replace(orphans=list(chain(*heard.values())))
        return report

    async def amend(self, setup: Setup) -> None:
        config = briefing.portable(briefing.config(setup))
        self.amendment = FaultUpdate(config.faults, config.slowness)
        self.config, self.addresses = config, {}  # so every peer is told, as if it were new

    def attend(self) -> None:
        assert self.lobby
        if self.config.tick and not self.is_holding:
            self.is_holding = True
            for seat in self.seats:
                self.lobby.send(seat, "hold")
        self.lobby.listen()

    def peer_processes(self) -> list[PeerProcess]:
        return [PeerProcess(seat.name, seat.agents, bool(seat.address)) for seat in self.seats]

    async def snapshot(self) -> Snapshot:
        asked = {seat: None for seat in self.seats if seat.playing}
        parts = self.asker.ask("snapshot", asked, "snapshot", dict[int, AgentSnapshot])
        return Snapshot({k: state for part in parts.values() for k, state in part.items()})

    async def stop(self, outcome: Outcome) -> None:
        try:
            if self.lobby:
                self.lobby.dismiss(outcome)
        finally:
            self.children.end(grace=2)
            if self.sockets:
                self.sockets.close()

    def _welcome(self, seat: Seat, run: bytes) -> Welcome:
        return Welcome(
            run=run,
            config=self.config,
            parts=self.parts,
            code=self.setup.code.digest,
            agent_data=briefing.agent_data(self.setup, seat.agents, portable=True),
            saved={k: self.saved[k] for k in seat.agents if k in self.saved},
            seats=[other.number for other in self.seats for _ in other.agents],
            links=sum(len(self.setup.graph.neighbours[k]) for k in seat.agents),
            public=self.public,
            timeout=self.timeout,
            seat=seat.number,
        )
