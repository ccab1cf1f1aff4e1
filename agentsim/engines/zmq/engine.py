"""The zmq engine, on the coordinator's side. Vectors never pass through here on their way."""

import threading
from collections.abc import Collection
from itertools import chain, pairwise

from agentsim.agents.protocol import FaultUpdate, OrphanFrame, Outcome, PeerProcess, RoundReport
from agentsim.agents.snapshots import AgentSnapshot, Snapshot
from agentsim.coordinator import briefing
from agentsim.coordinator.engine import Engine
from agentsim.coordinator.membership import Membership
from agentsim.coordinator.portable import portable_config, portable_keys, references
from agentsim.engines.zmq.asking import Asker, merged
from agentsim.engines.zmq.children import default_workers
from agentsim.engines.zmq.lobby import Lobby, Seat
from agentsim.engines.zmq.messages import SiteOrder, Tick, Welcome
from agentsim.engines.zmq.reception import Listen, Reception
from agentsim.engines.zmq.remote_sites import RemoteSites
from agentsim.problem_kinds.private.evaluator import PrivateEvaluator
from agentsim.problem_kinds.private.kind import PrivateKind
from agentsim.problem_kinds.private.site import LocalSites
from agentsim.scenario.setup import Setup
from agentsim.support import log, units
from agentsim.support.errors import InputError
from agentsim.support.packing import replace


class ZmqEngine(Engine):
    name = "zmq"

    def __init__(
        self, setup: Setup, workers: int | None, listen: Listen | None, stop: threading.Event
    ) -> None:
        self.setup = setup
        setup.check_storable()
        if setup.tick and setup.scenario.network.clock != "wall":
            raise InputError(
                "this run's agents have their own clocks in virtual time, which peers cannot "
                "follow. Use --engine asyncio."
            )
        self.config = portable_config(briefing.config(setup))
        self.parts = references(setup)
        agents, network = setup.graph.size, setup.scenario.network
        peers = workers or (agents if listen else default_workers(agents))
        self.sites = sites = _remote_sites(setup)
        if sites and peers != agents:
            raise InputError("--peers: a private run has one peer for each agent. Remove the flag.")
        if not 1 <= peers <= agents:
            raise InputError(f"{peers} peers are too many for {agents} agents. Ask for fewer.")
        if setup.tick and peers < agents:
            log.note("Agents that share a process take turns, so a slow one holds up the others.")
        cuts = [agents * seat // peers for seat in range(peers + 1)]
        labels = setup.graph.labels
        self.seats = [
            Seat(number, range(first, end), labels[first])
            for number, (first, end) in enumerate(pairwise(cuts))
        ]
        self.timeout = units.seconds(network.heartbeat_timeout)
        slots = len(setup.exchanges) * (setup.deadline or 0) if self.config.wall_clock else 0
        self.round_timeout = units.seconds(network.round_timeout) + (setup.tick or slots)
        self.reception = sites.reception if sites else Reception(listen, self.timeout, stop)
        self.lobby: Lobby | None = None
        self.addresses: dict[int, str] = {}
        self.vacated: set[Seat] = set()
        self.amendment: FaultUpdate | None = None
        self.just_lost: list[int] = []
        """The agents whose seats were found empty before this round."""
        self.is_holding = False

    async def start(self, saved: Snapshot | None) -> None:
        self.saved = saved.agents if saved else {}
        modules = ["agentsim.faults.kinds"] if self.config.faults else []
        if self.setup.scenario.problem.private:
            modules.append("agentsim.problem_kinds.private.site")
        # Private sites have come in for the survey.
        lobby = self.reception.lobby or self.reception.open(
            self.seats, self.setup.graph.labels, modules
        )
        self.lobby, self.seats = lobby, lobby.seats
        self.asker = Asker(lobby, self.config.size, self.timeout, self.round_timeout)
        lobby.begin(self._welcome)
        self.reception.await_peers(lambda seat: seat.address)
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
        config = portable_config(briefing.config(setup))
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
        """Private sites stay for the last questions, and are then released."""
        if not self.sites:
            self.reception.close(outcome)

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
            public=self.reception.public,
            timeout=self.timeout,
            seat=seat.number,
            sites=self._site_orders(seat),
        )

    def _site_orders(self, seat: Seat) -> dict[int, SiteOrder]:
        evaluator = self.setup.evaluator
        if not isinstance(evaluator, PrivateEvaluator):
            return {}
        terms, sites = evaluator.survey.terms, evaluator.reports.sites
        terms = replace(terms, problem=portable_keys(terms.problem))
        return {
            k: SiteOrder(
                label=self.setup.graph.labels[k],
                terms=terms,
                fingerprint=evaluator.survey.facts[k].fingerprint,
                file=sites.sites[k].file if isinstance(sites, LocalSites) else None,
            )
            for k in seat.agents
        }


def _remote_sites(setup: Setup) -> RemoteSites | None:
    sites = setup.kind.sites if isinstance(setup.kind, PrivateKind) else None
    return sites if isinstance(sites, RemoteSites) else None
