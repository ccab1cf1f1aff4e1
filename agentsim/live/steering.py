"""A run with a live view: between rounds it does what the page asks, and shows where it stands."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from queue import Empty
from time import perf_counter

from agentsim.coordinator.coordinator import PlayedRound
from agentsim.faults.base import Fault
from agentsim.live import requests
from agentsim.live.edits import Edits
from agentsim.live.picture import Painter, Picture, scene_of
from agentsim.live.server import Server
from agentsim.live.twin import Twin, why_no_twin
from agentsim.results.result import Result
from agentsim.runs.recorders import FolderRecorder
from agentsim.runs.run import Anew
from agentsim.runs.session import Session
from agentsim.storage import run_folder
from agentsim.support import limits, log
from agentsim.support.addresses import parse_address
from agentsim.support.errors import InputError, count

_PICTURE_EVERY, _FULL_SPEED_PICTURE_EVERY = 0.03, 0.2
_PAINTING_SHARE = 0.02
_LOOK_AROUND = 0.05
LEFT_AFTER = 5.0
"""Seconds without a tab, after which a viewer's pause and speed no longer hold."""


class Restart(BaseException):
    """Unwinds the run. It is no failure, so nothing that keeps a failed run's results may catch
    it."""

    def __init__(self, faults: list[Fault]) -> None:
        self.faults = faults


@dataclass(frozen=True)
class Live:
    address: str
    speed: float | None
    """Rounds a second; None for as many as can be played."""
    announce: Callable[[str], None]
    """Is given the page's address."""
    public_url: str | None = None
    """Under which a proxy offers the page."""
    starts_paused: bool = False
    can_restart: bool = False
    """Whether the rounds so far may be thrown away."""

    def watch(self, session: Session, play: Callable[[Session], Result], anew: Anew) -> Result:
        steering = Steering(session, self)
        try:
            self.announce(steering.server.address)
            while True:
                try:
                    return play(steering.session)
                except Restart as restart:
                    steering.attend(anew(restart.faults))
                    steering.server.show(steering.picture("starting"))
        finally:
            steering.close()


class Steering:
    def __init__(self, session: Session, live: Live) -> None:
        self.live, self.speed, self.paused = live, live.speed, live.starts_paused
        self.endless = session.setup.scenario.rounds == limits.ROUNDS
        self.wants_twin = False
        self.watched = perf_counter()
        self.attend(session)
        scene = scene_of(self.coordinator, endless=self.endless, can_restart=live.can_restart)
        host, port = parse_address(live.address, 0)
        self.server = Server(host, port, live.public_url, scene, self.picture("starting"))
        self.waiting = self.server.asked.queue

    def attend(self, session: Session) -> None:
        """Take up a run before its first round."""
        assert isinstance(session.recorder, FolderRecorder)
        self.session, self.coordinator, session.attendant = session, session.coordinator, self
        self.folder, self.edits = session.recorder.folder, Edits(session.setup)
        self.folder.is_live = True
        self.painter = Painter(self.coordinator, self.edits, session.recorder.events)
        self.twin: Twin | None = None
        self.steps, self.picture_due = 0, 0.0
        self.began = -math.inf
        """When the last round was due."""

    def see(self, played: PlayedRound) -> None:
        self.painter.report = played.report
        self.painter.history.add(played, self.coordinator.msd)

    async def goes_on(self) -> bool:
        session, coordinator = self.session, self.coordinator
        is_busy = self.paused or self.speed or self.waiting or self.wants_twin or self.twin
        if not (is_busy or session.stop.is_set()) and session.stopwatch.began < self.picture_due:
            return True
        self.edits.round = coordinator.first_open_round
        await self._wait_for_turn()
        if session.stop.is_set():
            if self.edits.changed:
                self.edits.changed = False
                log.note("No round followed the viewer's last changes, so they are not stored.")
            if self.endless and coordinator.measured_totals.round == coordinator.round > 0:
                self._end_here()
                return False
        if self.edits.changed:
            faults = self.edits.settle()
            await session.amend(faults, self.edits.round)
            if self.twin:
                await self.twin.amend(faults, self.edits.round)
        session.stopwatch.restart()
        return True

    def close(self) -> None:
        ending, report = self.session.ending, self.folder.path / "report.html"
        try:
            last = self.picture("failed" if ending.status == "running" else ending.status)
            last.message = ending.message and log.printable(ending.message)
            if ending.status != "running" and report.exists():
                self.server.report, last.report = report, log.printable(str(report))
            self.server.show(last)
        finally:
            self.server.close()
        if ending.status == "done" and not (self.server.was_opened or self.speed):
            log.note("The run ended before its page was opened. Slow it down with --speed 10.")

    async def _wait_for_turn(self) -> None:
        is_shown = False
        while not self.session.stop.is_set():
            now = perf_counter()
            if self.server.tabs:
                self.watched = now
            elif now > self.watched + LEFT_AFTER:
                self._carry_on_alone()
            if await self._tend_twin():
                is_shown = False
            due = self.began + 1 / self.speed if self.speed else now
            if self.paused:
                due = now if self.steps else math.inf
            if not is_shown and now >= self.picture_due:
                self._show()
                is_shown = True
            if self._serve(self._patience(due)):
                is_shown, self.picture_due = False, 0.0
                if due > now or self.paused:  # what was asked may have changed when it is due
                    continue
            if perf_counter() >= due:
                self.steps = max(0, self.steps - 1)
                self.began = max(due, perf_counter() - _LOOK_AROUND)
                return
            if due - perf_counter() > _LOOK_AROUND:
                is_shown &= self._peers_are_as_before()

    def _carry_on_alone(self) -> None:
        """Nobody watches. A paused start still holds, but not for a demo that was given an end."""
        self.speed = self.live.speed
        is_awaited = self.endless or not (self.live.can_restart or self.server.was_opened)
        self.paused &= is_awaited and not self.coordinator.round

    def _patience(self, due: float) -> float:
        if self.twin and self.twin.is_behind(self.coordinator.round):
            return 0.0
        return min(max(0, due - perf_counter()), _LOOK_AROUND)

    async def _tend_twin(self) -> bool:
        """Whether it has changed."""
        if self.twin and not self.wants_twin:
            await self.twin.stop()
            self.twin = None
            return True
        if self.wants_twin and not self.twin:
            self.twin = Twin(self.session.setup)
            await self.twin.start()
        elif not (self.twin and self.twin.is_behind(self.coordinator.round)):
            return False
        await self.twin.follow(self.coordinator.round)
        if self.paused:
            self.picture_due = 0.0
        return True

    def _peers_are_as_before(self) -> bool:
        before = self.session.engine.peer_processes()
        self.session.engine.attend()
        return before == self.session.engine.peer_processes()

    def _serve(self, patience: float) -> bool:
        """Whether anything was asked within that time."""
        with suppress(Empty):
            for _ in range(max(1, len(self.waiting))):  # a flood must not keep the round away
                request, refuse = self.server.asked.get(timeout=patience)
                try:
                    self._do(request)
                except InputError as error:
                    refuse(str(error))
            return True
        return False

    def _do(self, request: requests.Request) -> None:
        match request:
            case requests.Pause(on):
                self.paused, self.steps = on, 0
            case requests.Step():
                self.paused, self.steps = True, self.steps + 1
            case requests.Speed(rounds):
                self.speed = rounds
            case requests.Twin(on):
                if on and (reason := why_no_twin(self.session.setup)):
                    raise InputError(f"there can be no twin: {reason}")
                self.wants_twin = on
            case requests.Restart() if self.live.can_restart:
                raise Restart(self.edits.for_restart())
            case requests.Restart():
                raise InputError("only the demo can be restarted, as its rounds are thrown away.")
            case requests.End() if self.endless:
                self.session.stop.set()
            case _:
                log.note(self._edit(request), round=self.edits.round)

    def _edit(self, request: requests.Request) -> str:
        """Returns what was done, in words."""
        edits, graph = self.edits, self.edits.graph
        match request:
            case requests.Link((a, b), to):
                if graph.agent(b) not in graph.neighbours[graph.agent(a)]:
                    raise InputError(f"there is no link between {a} and {b}.")
                (edits.cut if to == "cut" else edits.heal)(a, b)
                return f"Viewer: the link between {graph.labels[a]} and {graph.labels[b]} is {to}."
            case requests.Agent(agent, to):
                if to == "crashed":
                    edits.crash(graph.agent(agent), self.coordinator.membership.absent or ())
                else:
                    edits.restore(graph.agent(agent))
                return f"Viewer: agent {graph.name_of(agent)} is {to}."
            case requests.Partition(group):
                edits.partition(group)
                return f"Viewer: {count(len(set(group)), 'agent')} cut off from the rest."
            case requests.Loss(rate):
                edits.set_loss(rate)
                return f"Viewer: loss {rate:.0%}."
            case requests.Delay(ms):
                edits.set_delay(ms / 1000)
                return f"Viewer: delay {ms} ms."
            case requests.Heal():
                edits.heal_all()
                return "Viewer: everything is healed."
        raise InputError("this run ends by itself, or by Ctrl-C.")

    def _end_here(self) -> None:
        """As if the scenario had asked for these rounds."""
        session, rounds = self.session, self.coordinator.round
        session.setup = self.coordinator.setup = session.setup.with_keys({"rounds": rounds})
        run_folder.set_rounds(self.folder.path, rounds)

    def _show(self) -> None:
        began = perf_counter()
        self.server.show(self.picture("paused" if self.paused else "running"))
        now = perf_counter()
        at_full_speed = max(_FULL_SPEED_PICTURE_EVERY, (now - began) / _PAINTING_SHARE)
        self.picture_due = now + (_PICTURE_EVERY if self.paused or self.speed else at_full_speed)

    def picture(self, status: str) -> Picture:
        peers = self.session.engine.peer_processes()
        return self.painter.picture(status, self.speed, peers, self.twin)
