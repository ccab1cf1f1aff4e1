"""A peer whose agents follow their own clocks. They go on while the coordinator is busy.

Each report cuts the run in two, and no message may cross that cut backwards: a frame that was sent
after its sender's report is held until the receiver has made its own. So the reports of a round,
and the states that were kept with them, describe one moment that a run can resume or replay from.
"""

import math
from collections import deque
from collections.abc import Callable
from copy import deepcopy
from time import monotonic_ns

import zmq

from agentsim.agents.free_host import FreeHost
from agentsim.agents.snapshots import AgentSnapshot
from agentsim.engines.zmq.line import Line
from agentsim.engines.zmq.mesh import Bundle, Mesh, Sent
from agentsim.engines.zmq.messages import Tick, Welcome
from agentsim.engines.zmq.sockets import NOBLOCK, POLL, Sockets
from agentsim.network.own_clocks import nanoseconds
from agentsim.support.packing import typed

_MOST_HELD = 1000
"""Bundles. Beyond this the oldest are lost, which the newer ones make up for."""


class FreeMesh(Mesh):
    host: FreeHost

    def __init__(self, sockets: Sockets, host: FreeHost, welcome: Welcome) -> None:
        super().__init__(sockets, host, welcome)
        self.held: deque[Sent] = deque(maxlen=_MOST_HELD)

    def send_outbox(self) -> None:
        bundles: dict[int, Bundle] = {}
        for receiver, frame in self.host.outbox:
            bundles.setdefault(self.seats[receiver], []).append((receiver, frame))
        self.host.outbox.clear()
        for seat, bundle in bundles.items():
            self._send(seat, (self.run, bundle, None, self.host.round))

    def receive_waiting(self) -> None:
        self.host.now = monotonic_ns()
        for _ in range(10 * _MOST_HELD):  # a flood must not keep the agents from their turn
            try:
                self.accept(self.inlet.recv(NOBLOCK))
            except zmq.Again:
                return

    def release_held(self) -> None:
        """After a report."""
        self.host.now = monotonic_ns()
        for _ in range(len(self.held)):
            self._take(self.held.popleft())

    def _take(self, sent: Sent) -> None:
        senders = [self._checked(receiver, frame)[0] for receiver, frame in sent.bundle]
        if sent.round > self.host.round:
            self.held.append(sent)
            return
        for sender, (receiver, frame) in zip(senders, sent.bundle, strict=True):
            self.host.deliver(sender, receiver, frame, sent.round)


class FreeRunning:
    def __init__(
        self,
        line: Line,
        mesh: FreeMesh,
        follow: Callable[[Tick], None],
        other: Callable[[str, object], None],
    ) -> None:
        """`follow` takes a round's addresses and faults, and `other` the messages not known
        here."""
        self.other = other
        self.line, self.mesh, self.host, self.follow = line, mesh, mesh.host, follow
        self.tick = nanoseconds(self.host.config.tick or 0)
        self.is_holding, self.measured = True, True
        self.report_at = 0.0
        self.states: dict[int, AgentSnapshot] = {}
        """As they were at the last report."""
        self.poller = zmq.Poller()
        for socket in (line.socket, mesh.inlet):
            self.poller.register(socket, zmq.POLLIN)

    def serve(self) -> None:
        """Until the line raises."""
        host = self.host
        while True:
            for message in [self.line.receive()] if self.is_holding else self.line.waiting():
                self._answer(*message)
            if self.is_holding:
                continue
            is_open = host.opened == host.round
            if is_open and monotonic_ns() >= self.report_at:
                self._report()
                continue
            self.mesh.receive_waiting()
            now = monotonic_ns()
            if (idle := host.idle_for(now)) <= 0:
                next(host.play_next(monotonic_ns).__await__(), None)
                self.mesh.send_outbox()
            else:
                left = (self.report_at - now) / 1e9 if is_open else POLL
                self.poller.poll(max(0, math.ceil(1000 * min(idle, left, POLL))))

    def _answer(self, kind: str, body: object) -> None:
        if kind == "round":
            self._open(Tick.of(body))
        elif kind == "hold":
            self.is_holding = True
        elif kind == "snapshot":
            self.line.send("snapshot", self.states)
        elif kind == "heard":
            self.line.send("heard", self.host.heard_from(typed(list[int], body)))
        else:
            self.other(kind, body)

    def _open(self, tick: Tick) -> None:
        now = monotonic_ns()
        if self.is_holding:
            self.is_holding, self.report_at = False, now + self.tick
        self.measured = tick.measured
        self.follow(tick)
        self.host.open(tick.round, tick.assignments, now)

    def _report(self) -> None:
        self.states = deepcopy(self.host.snapshot())
        self.line.send("report", self.host.report(self.measured))
        self.report_at = monotonic_ns() + self.tick
        self.mesh.release_held()
