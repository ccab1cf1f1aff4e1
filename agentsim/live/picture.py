"""What a page is shown: the scene once, and then whole pictures, of which it may miss any."""

from typing import NamedTuple

import msgspec
import numpy as np

from agentsim.agents.protocol import UP, PeerProcess, RoundReport
from agentsim.coordinator.coordinator import Coordinator
from agentsim.coordinator.metrics import decibels
from agentsim.faults.plan import Window
from agentsim.live.edits import Edits
from agentsim.live.history import Curves, History
from agentsim.live.twin import Twin, why_no_twin
from agentsim.network.tally import CORRUPTED, DROPPED, FIRST_TRY, LATE
from agentsim.reports.layout import positions
from agentsim.reports.titles import error_title, method_title
from agentsim.scenario.setup import Setup
from agentsim.support import log, plugins, units
from agentsim.support.errors import count
from agentsim.support.types import Array

MOST_AGENTS, MOST_EDGES = 2000, 10_000
"""Beyond either, only the curves are drawn."""
_MOST_EVENTS = 40
_ARRIVED = 1e-20


class Drawing(msgspec.Struct):
    labels: list[str]
    points: list[list[float]]
    """Within the unit square."""
    edges: list[list[int]]
    one_way: list[list[int]]
    """The sender and the receiver of each link that has no opposite."""


class Scene(msgspec.Struct, tag=True):
    title: str
    facts: str
    measure: str
    is_known: bool
    """Whether the optimum is."""
    rounds: int | None
    """None for a run without an end."""
    start_db: float
    deadline_ms: float | None
    graph: Drawing | None
    can_restart: bool
    no_twin: str | None
    """Why there can be none."""


class GraphState(msgspec.Struct):
    errors: list[int]
    """Of each agent, in decibels."""
    states: dict[int, str]
    """Of the agents that are not simply at work."""
    crashed: list[int]
    """Those that are to be down in the next round."""
    traffic: str
    """For each edge, from its lower agent and then from its higher one: 0 if nothing was sent
    in this round, 1 if all came, 2 if something was late and 3 if something was lost."""
    cut: list[int]
    given_up: list[int]
    """Both are edges."""


class Dot(NamedTuple):
    """A model in the plane around the optimum."""

    error_db: float
    angle: float
    """The direction of its first two entries."""


class TwinState(msgspec.Struct):
    round: int
    error_db: float
    ended: str | None
    recent: Curves
    whole: Curves
    dots: list[Dot]


class Peer(msgspec.Struct):
    name: str
    first: int
    last: int
    is_there: bool


class Picture(msgspec.Struct, tag=True):
    status: str
    """`starting`, `running`, `paused`, or how the run ended."""
    speed: float | None
    round: int
    time: str
    error_db: float
    mixing: str
    loss: float
    delay_ms: float
    counts: dict[str, str]
    recent: Curves
    whole: Curves
    windows: list[Window]
    events: list[log.Event]
    peers: list[Peer]
    network: GraphState | None
    dots: list[Dot]
    twin: TwinState | None
    has_arrived: bool
    """Whether the error is at the level of rounding."""
    message: str | None = None
    report: str | None = None
    """Where it is stored, once the run is over."""


def is_drawn(setup: Setup) -> bool:
    return setup.graph.size <= MOST_AGENTS and len(setup.graph.edges) <= MOST_EDGES


def scene_of(coordinator: Coordinator, *, endless: bool, can_restart: bool) -> Scene:
    setup = coordinator.setup
    graph, algorithm, drawing = setup.graph, setup.scenario.algorithm, None
    if is_drawn(setup):
        points = positions(graph) * [1, -1]
        points = points - points.min(axis=0)
        points = points / (points.max() or 1)
        labels = list(map(log.printable, graph.labels))
        one_way = graph.ends[:, graph.link_places(*graph.ends[::-1]) < 0].T
        drawing = Drawing(labels, points.round(4).tolist(), graph.edges.tolist(), one_way.tolist())
    facts = [count(graph.size, "agent")]
    if setup.uses_step:
        facts.append(f"step {setup.step:g}")
    return Scene(
        title=log.printable(f"{method_title(plugins.short_name(algorithm.name))} on {graph.name}"),
        facts=", ".join([*facts, algorithm.on_loss]),
        measure=f"{error_title(setup.evaluator.known)} (dB)",
        is_known=setup.evaluator.known,
        rounds=None if endless else setup.scenario.rounds,
        start_db=decibels(coordinator.start_msd),
        deadline_ms=setup.deadline and 1000 * setup.deadline,
        graph=drawing,
        can_restart=can_restart,
        no_twin=why_no_twin(setup),
    )


class Painter:
    def __init__(self, coordinator: Coordinator, edits: Edits, events: list[log.Event]) -> None:
        self.coordinator, self.edits, self.events = coordinator, edits, events
        self.history = History(coordinator.start_msd)
        self.report: RoundReport | None = None
        """Of the last round."""
        self.graph = graph = coordinator.setup.graph
        self.places: Array | None = None
        """Those in the graph's `ends` of each edge's two links."""
        if is_drawn(coordinator.setup):
            self.places = graph.link_places(graph.edges.ravel(), graph.edges[:, ::-1].ravel())
            self.edge = {(a, b): n for n, (a, b) in enumerate(graph.edges.tolist())}

    def picture(
        self, status: str, speed: float | None, peer_processes: list[PeerProcess], twin: Twin | None
    ) -> Picture:
        coordinator = self.coordinator
        now, (recent, whole) = coordinator.ledger.now, self.history.curves()
        counts = {name: f"{n:,}" for name, n in coordinator.messages.items() if n or name == "sent"}
        return Picture(
            status=status,
            speed=speed,
            round=now.round,
            time=units.show_seconds(now.time),
            error_db=decibels(coordinator.msd),
            mixing=self._mixing(),
            loss=self.edits.loss,
            delay_ms=1000 * self.edits.delay,
            counts=counts | {"traffic": units.show_bytes(int(now.counts.bytes))},
            recent=recent,
            whole=whole,
            windows=coordinator.setup.faults.windows,
            events=self.events[-_MOST_EVENTS:],
            peers=[Peer(h.name, h.agents[0], h.agents[-1], h.is_there) for h in peer_processes],
            network=None if self.places is None else self._network(self.places),
            dots=self._dots(coordinator),
            twin=self._twin(twin) if twin else None,
            has_arrived=coordinator.msd < _ARRIVED * coordinator.start_msd,
        )

    def _twin(self, twin: Twin) -> TwinState:
        recent, whole = twin.history.curves()
        return TwinState(
            round=twin.coordinator.round,
            error_db=decibels(twin.coordinator.msd),
            ended=twin.ended,
            recent=recent,
            whole=whole,
            dots=self._dots(twin.coordinator),
        )

    def _dots(self, coordinator: Coordinator) -> list[Dot]:
        if self.places is None:
            return []
        away = _offsets(coordinator)[coordinator.honest]
        second = away[:, 1] if away.shape[1] > 1 else 0
        angles = np.nan_to_num(np.arctan2(second, away[:, 0])).round(2)
        return list(map(Dot, _levels(away).round(1).tolist(), angles.tolist()))

    def _mixing(self) -> str:
        sequence, round = self.coordinator.membership.sequence, self.coordinator.round
        has_no_one_matrix = self.coordinator.links.advance or self.coordinator.updates
        if sequence.tau == 1 or not round or has_no_one_matrix:
            return f"{sequence.rule} weights"
        return (
            f"{sequence.rule} sequence, matrix {(round - 1) % sequence.tau + 1} of {sequence.tau}"
        )

    def _network(self, places: Array) -> GraphState:
        coordinator, setup = self.coordinator, self.coordinator.setup
        errors = _levels(_offsets(coordinator))
        states = dict.fromkeys(setup.faults.liars, "lying")
        states |= dict.fromkeys(self.report.events.sat_out if self.report else (), "sitting out")
        states |= {k: "down" for k, status in coordinator.membership.down.items() if status != UP}
        return GraphState(
            errors=errors.round().astype(int).tolist(),
            states=states,
            crashed=sorted(self.edits.crashed),
            traffic=(ord("0") + self._traffic()[places]).astype(np.uint8).tobytes().decode(),
            cut=sorted({self.edge[min(link), max(link)] for link in self.edits.cut_links}),
            given_up=sorted(self.edge[ends] for ends in coordinator.outages.cut),
        )

    def _traffic(self) -> Array:
        """For each link, and last for a direction that has none."""
        if self.report is None:
            return np.zeros(self.graph.ends.shape[1] + 1, dtype=int)
        table = self.coordinator.links.in_round(self.coordinator.round, self.report) > 0
        kinds = [table[DROPPED] | table[CORRUPTED], table[LATE], table[FIRST_TRY]]
        return np.append(np.select(kinds, [3, 2, 1]), 0)


def _offsets(coordinator: Coordinator) -> Array:
    """From the optimum, or where that is unknown from the mean model, to each agent's."""
    known = coordinator.setup.evaluator.known
    centre = coordinator.ledger.optimum if known else coordinator.mean_model
    return np.asarray(coordinator.vectors[:, 0] - centre)


def _levels(offsets: Array) -> Array:
    return np.asarray(np.nan_to_num(decibels(np.vecdot(offsets, offsets)), nan=400).clip(max=400))
