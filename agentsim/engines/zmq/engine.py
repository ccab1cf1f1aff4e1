"""The zmq engine, on the coordinator's side. Vectors never pass through here on their way."""

import secrets
import sys
import threading
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import TypeVar

import zmq

from agentsim.engines.zmq.children import Children, default_workers, is_frozen
from agentsim.engines.zmq.lobby import Lobby, Seat
from agentsim.engines.zmq.messages import Again, Tick, Welcome
from agentsim.engines.zmq.security import Key
from agentsim.engines.zmq.sockets import (
    Sockets,
    heartbeat,
    is_loopback,
    parse_address,
    require_key,
    reserve_files,
    resolve,
)
from agentsim.roles import briefing
from agentsim.roles.protocol import Order, Orphan, Outcome, Report
from agentsim.roles.snapshots import AgentSnapshot, Snapshot
from agentsim.scenario.build import Setup
from agentsim.support import log, units
from agentsim.support.errors import InputError, RunError, count, listing
from agentsim.support.packing import typed
from agentsim.support.waiting import Wait

T = TypeVar("T")


@dataclass(frozen=True)
class Listen:
    """Wait for peers that the user starts, rather than starting them."""

    address: str
    key: Key | None = None
    insecure: bool = False
    wait: float = 120.0

    def __post_init__(self) -> None:
        require_key(parse_address(self.address)[0], self.key, self.insecure)


class ZmqEngine:
    name = "zmq"

    def __init__(
        self, setup: Setup, workers: int | None, listen: Listen | None, stop: threading.Event
    ) -> None:
        self.setup, self.listen, self.interrupted = setup, listen, stop
        setup.check_storable()
        self.brief = briefing.portable(briefing.brief(setup))
        self.parts = briefing.references(setup)
        agents, network = setup.graph.size, setup.scenario.network
        peers = workers or (agents if listen else default_workers(agents))
        if not 1 <= peers <= agents:
            raise InputError(f"{peers} peers are too many for {agents} agents. Ask for fewer.")
        cuts = [agents * seat // peers for seat in range(peers + 1)]
        self.seats = [Seat(number, range(*ends)) for number, ends in enumerate(pairwise(cuts))]
        self.timeout = units.seconds(network.heartbeat_timeout)
        slots = self.brief.wall_clock * len(setup.exchanges) * (setup.deadline or 0)
        self.round_timeout = units.seconds(network.round_timeout) + slots
        self.children = Children()
        self.sockets: Sockets | None = None
        self.lobby: Lobby | None = None
        self.addresses: dict[int, str] = {}
        self.vacated: set[Seat] = set()
        self.longest = 0.0
        """The seconds that the slowest answer so far took."""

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
        lobby.patience = 2 * self.timeout
        if ticket:
            self.children.start(len(self.seats), f"{host}:{port}", ticket)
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
        for seat in self.seats:
            if not seat.playing and seat not in self.vacated:
                self.vacated.add(seat)
                log.warn(f"The peer with {seat} is lost. The others go on without it.")
            elif not seat.playing and seat.address:
                seat.playing = True
                self.vacated.remove(seat)
                log.note(f"A peer ({seat.name}) has joined with {seat}.")
        return [k for seat in self.seats if not seat.playing for k in seat.agents]

    async def play(self, round: int, orders: dict[int, Order], measured: bool) -> Report:
        assert self.lobby
        began = [seat for seat in self.seats if seat not in self.vacated]
        addresses = {seat.number: seat.address or "" for seat in began}
        news = orders or addresses != self.addresses
        self.addresses = addresses
        ticks: dict[Seat, int | Tick] = dict.fromkeys(began, round if measured else -round)
        for seat in began if news else ():
            own = {k: orders[k] for k in seat.agents} if orders else {}
            ticks[seat] = Tick(round, own, addresses, measured)
        self.measured = measured
        reports = self._ask("round", ticks, "report", Report)
        report = _merge(list(reports.values()), self.lobby.refused)
        self.lobby.refused = 0
        if self.brief.wall_clock and len(reports) < len(began):
            dead = [k for seat in began if seat not in reports for k in seat.agents]
            heard = self._ask("heard", dict.fromkeys(reports, dead), "heard", list[Orphan])
            report = report._replace(orphans=list(chain(*heard.values())))
        return report

    async def snapshot(self) -> Snapshot:
        asked = {seat: None for seat in self.seats if seat.playing}
        parts = self._ask("snapshot", asked, "snapshot", dict[int, AgentSnapshot])
        return Snapshot({k: state for part in parts.values() for k, state in part.items()})

    async def stop(self, outcome: Outcome) -> None:
        try:
            if self.lobby:
                self.lobby.dismiss(outcome)
        finally:
            self.children.end(grace=2)
            if self.sockets:
                self.sockets.close()

    def _ask(
        self, kind: str, bodies: Mapping[Seat, object], answer: str, form: type[T]
    ) -> dict[Seat, T]:
        """The answers of those peers that live to give one, in the order of their seats."""
        lobby, answers = self.lobby, dict[Seat, T]()
        assert lobby
        for seat, body in bodies.items():
            if seat.playing:
                lobby.send(seat, kind, body)
        awaited, waiting, vacancies = set(bodies), Wait(), None
        while awaited:
            if vacancies != lobby.vacancies:
                vacancies, lost = lobby.vacancies, [seat for seat in bodies if not seat.playing]
                awaited.difference_update(lost)
                for seat in awaited if lost else ():
                    lobby.send(seat, "lost", [k for gone in lost for k in gone.agents])
                continue
            if heard := lobby.listen():
                seat, said, body = heard
                if (
                    seat in awaited
                    and said == answer
                    and (sound := self._sound(seat, form, body)) is not None
                ):
                    awaited.remove(seat)
                    answers[seat], seat.silent = sound, []
                    continue
                self._pass_on(lobby, seat, said, body)
            if (waited := waiting.seconds()) > min(self.timeout, self.round_timeout):
                self._judge(lobby, waited, [seat for seat in self.seats if seat in awaited])
        self.longest = max(self.longest, waiting.seconds())
        if not answers:
            raise RunError(
                "every peer is lost. `agentsim resume` goes on from the last checkpoint."
            )
        return {seat: answers[seat] for seat in bodies if seat in answers}

    def _pass_on(self, lobby: Lobby, seat: Seat, said: str, body: object) -> None:
        """What a peer that waits for a bundle has to say to its sender."""
        if said == "waiting" and isinstance(body, list):
            seat.silent = [other for other in self.seats if other.number in body]
            for other in seat.silent:
                lobby.send(other, "probe", seat.number)
        elif said == "again" and (again := self._sound(seat, Again, body)):
            for other in self.seats[again.seat : again.seat + 1]:
                lobby.send(other, "again", again._replace(seat=seat.number))
        else:
            lobby.refused += 1

    def _judge(self, lobby: Lobby, waited: float, late: list[Seat]) -> None:
        if self.interrupted.is_set() and waited > self.timeout + 10 * self.longest:
            raise KeyboardInterrupt
        if waited > self.round_timeout:
            raise RunError(self._stall(late))
        for seat in () if self.listen else late:
            if is_frozen(seat.pid):
                lobby.vacate(seat)

    def _sound(self, seat: Seat, form: type[T], body: object) -> T | None:
        """The answer, if it has this form and speaks only of the seat's own agents."""
        try:
            answer = typed(form, body)
        except ValueError:
            return None
        if isinstance(answer, Report):
            one_each = 8 * self.brief.size * len(answer.agents)
            own = all(map(seat.agents.__contains__, answer.agents))
            lengths = (one_each, 3 * one_each) if self.measured else (0,)
            if not own or len(answer.vectors) not in lengths:
                return None
        return answer

    def _stall(self, late: list[Seat]) -> str:
        waits = [
            f"{seat} cannot hear from {listing(other.address for other in seat.silent)}"
            for seat in late
            if seat.silent
        ]
        cause = listing(waits, 3) or f"no answer from {listing(late)}"
        return (
            f"a round took over {self.round_timeout:g} s: {cause}. Check that the peers can reach "
            "each other's ports, or raise network.round_timeout."
        )

    def _welcome(self, seat: Seat, run: bytes) -> Welcome:
        return Welcome(
            run=run,
            brief=self.brief,
            parts=self.parts,
            code=self.setup.code.digest,
            holdings=briefing.holdings(self.setup, seat.agents, portable=True),
            saved={k: self.saved[k] for k in seat.agents if k in self.saved},
            seats=[other.number for other in self.seats for _ in other.agents],
            links=sum(len(self.setup.graph.neighbours[k]) for k in seat.agents),
            public=self.public,
            timeout=self.timeout,
            seat=seat.number,
        )


def _merge(reports: list[Report], refused: int) -> Report:
    if not any(report.agents for report in reports):
        raise RunError("no agent is left.")
    return Report(
        agents=[k for report in reports for k in report.agents],
        vectors=b"".join([report.vectors for report in reports]),
        sent=sum(report.sent for report in reports),
        size=sum(report.size for report in reports),
        mishaps=[each for report in reports for each in report.mishaps],
        slowest=list(map(max, zip(*(report.slowest for report in reports), strict=True))),
        trace=[row for report in reports for row in report.trace],
        arrivals=[each for report in reports for each in report.arrivals],
        dead_links=[link for report in reports for link in report.dead_links],
        unheard=[link for report in reports for link in report.unheard],
        skipped=[each for report in reports for each in report.skipped],
        gradient_rows=sum(report.gradient_rows for report in reports),
        solves=sum(report.solves for report in reports),
        link_events=[each for report in reports for each in report.link_events],
        sat_out=[k for report in reports for k in report.sat_out],
        longest_work=max(report.longest_work for report in reports),
        refused=refused + sum(report.refused for report in reports),
    )
