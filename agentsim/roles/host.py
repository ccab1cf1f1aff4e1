"""The agents of one process. It touches no socket and no event loop: an engine gives it `wait`."""

from collections import defaultdict

from agentsim.algorithms.interface import State, tracks
from agentsim.network.codec import encoder
from agentsim.network.links import Links
from agentsim.network.mixer import Mail, Mixer, Wait
from agentsim.network.policies import make_policy
from agentsim.network.tally import Tally
from agentsim.network.wall import WallLinks
from agentsim.problems.gradient import Gradient, sample_stream
from agentsim.roles.agent import Agent
from agentsim.roles.protocol import GONE, UP, Brief, Holding, Order, Report
from agentsim.roles.snapshots import AgentSnapshot
from agentsim.scenario.parts import make_algorithm, make_cost, make_faults


class Host:
    def __init__(
        self,
        brief: Brief,
        holdings: dict[int, Holding],
        saved: dict[int, AgentSnapshot],
        wait: Wait,
        links: type[Links] | None = None,
    ) -> None:
        self.brief, self.holdings, self.wait = brief, holdings, wait
        self.links = links or (WallLinks if brief.wall_clock else Links)
        self.algorithm, self.cost = make_algorithm(*brief.algorithm), make_cost(*brief.cost)
        self.faults = make_faults(brief.faults, brief.seed)
        self.tally, self.encode = Tally(len(brief.exchanges)), encoder()
        self.mail: Mail = [defaultdict(list) for _ in brief.exchanges]
        self.agents: dict[int, Agent] = {}
        """Those that are not gone, in order."""
        self.playing: dict[int, Agent] = {}
        for index, state in saved.items():
            self.agents[index] = self._fresh(index, 1)
            self.agents[index].restore(state)

    def obey(self, round: int, orders: dict[int, Order]) -> None:
        if not orders:
            return
        for index, order in orders.items():
            if order.status == GONE:
                self.agents.pop(index, None)
                continue
            if index not in self.agents:
                self.agents[index] = self._fresh(index, round)
            self.agents[index].obey(order, round)
        self.agents = dict(sorted(self.agents.items()))
        self.playing = {k: agent for k, agent in self.agents.items() if agent.status == UP}

    def report(self, measured: bool) -> Report:
        states = [agent.state for agent in self.agents.values()]
        tally = self.tally
        report = Report(
            list(self.agents),
            vectors_of(states) if measured else b"",
            tally.sent,
            tally.bytes,
            tally.mishaps,
            tally.slowest,
            tally.trace,
            tally.arrivals,
            tally.dead_links,
            tally.refused,
            tally.unheard,
        )
        tally.clear()
        return report

    def snapshot(self) -> dict[int, AgentSnapshot]:
        return {index: agent.snapshot() for index, agent in self.agents.items()}

    def admit(self, exchange: int, now: float) -> None:
        """On the wall clock: start the mail that has come on its way through the faults."""
        for index, agent in self.agents.items():
            links, inbox = agent.mixer.links, self.mail[exchange][index]
            assert isinstance(links, WallLinks)
            for frame in inbox:
                links.admit(frame, now)
            inbox.clear()

    def exchange_end(self, began: float) -> float:
        """On the wall clock: when the slot ends or, without a deadline, the last delay."""
        if deadline := self.brief.rules.deadline:
            return began + deadline
        return self.tally.last_due

    def _fresh(self, index: int, round: int) -> Agent:
        brief = self.brief
        features, targets, scale = self.holdings[index]
        gradient = Gradient(
            self.cost,
            features,
            targets,
            rows=len(targets),
            scale=scale,
            l2=brief.l2,
            batch=brief.batch,
            stream=sample_stream(brief.seed, brief.rules.trial, index),
        )
        policies = [make_policy(brief.on_loss, kind, brief.size) for kind in brief.exchanges]
        uses_late = [policy.uses_late for policy in policies]
        links = self.links(index, brief.rules, self.faults, self.tally, uses_late)
        mixer = Mixer(policies, links, self.mail, self.wait, self.encode)
        return Agent(brief, self.algorithm, gradient, mixer, round)


def vectors_of(states: list[State]) -> bytes:
    """A report's `vectors`."""
    parts = []
    tracking = states and tracks(states[0])
    for state in states:
        parts.append(state.model.tobytes())
        if tracking:
            parts += state.tracker.tobytes(), state.gradient.tobytes()
    return b"".join(parts)
