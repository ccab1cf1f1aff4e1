"""The agents of one process. It touches no socket and no event loop."""

from collections import defaultdict
from collections.abc import Collection, Iterator

from agentsim.agents.agent import Agent
from agentsim.agents.parts import make_algorithm, make_compressor, make_schedule
from agentsim.agents.protocol import (
    GONE,
    UP,
    AgentData,
    Assignment,
    FaultUpdate,
    RoundReport,
    RunConfig,
)
from agentsim.agents.snapshots import AgentSnapshot
from agentsim.algorithms.interface import BYTES, ONLY_MIX, State, takes_agent, tracks
from agentsim.algorithms.view import AgentView, Coding
from agentsim.faults.attacks import make_attack
from agentsim.faults.injecting import make_injector
from agentsim.faults.pace import Pace
from agentsim.network.envelope import Enclosed
from agentsim.network.per_agent.attacks import Attacks
from agentsim.network.per_agent.channel import ChannelMixer
from agentsim.network.per_agent.injectors import Injectors
from agentsim.network.per_agent.links import Links
from agentsim.network.per_agent.mixer import POSTED, Mail, Mailroom, Mixer, Pause
from agentsim.network.per_agent.policies.choice import make_policy
from agentsim.network.per_agent.tally import Tally
from agentsim.network.per_agent.wall_clock import WallLinks
from agentsim.problems.constraints import regulariser_of
from agentsim.problems.cost import Cost, LocalCost
from agentsim.problems.gradient import Gradient, sample_stream
from agentsim.problems.rows import of_parts
from agentsim.support.attributes.writing import Keeper
from agentsim.support.copies import Copies
from agentsim.support.errors import RunError


class Host:
    plain_mixer, channel_mixer = Mixer, ChannelMixer
    pause = Pause()

    def __init__(
        self,
        config: RunConfig,
        agent_data: dict[int, AgentData],
        saved: dict[int, AgentSnapshot],
        links: type[Links] | None = None,
    ) -> None:
        self.config, self.agent_data, self.saved = config, agent_data, dict(saved)
        self.links = links or (WallLinks if config.wall_clock else Links)
        self.algorithms = Copies(make_algorithm(*config.algorithm), lend=config.lends_algorithm)
        self.keeper = Keeper(self.algorithms.pristine) if config.algorithm_is_own else None
        self.cost = config.cost.make() if config.cost else None
        self.regulariser = regulariser_of(**config.regulariser)
        self.schedule = make_schedule(*config.schedule)
        self.compressor = make_compressor(*config.compressor) if config.compressor else None
        self.faults = Injectors(
            [(spec, make_injector(spec)) for spec in config.faults], config.seed
        )
        self.tally = Tally(len(config.exchanges))
        self.mail: Mail = [defaultdict(list) for _ in config.exchanges]
        self.post = Mailroom([*config.exchanges, None], config.longest, self.mail, self.pause)
        self.agents: dict[int, Agent] = {}
        """The agents that are not gone, in order of index."""
        self.playing: dict[int, Agent] = {}

    def obey(self, round: int, assignments: dict[int, Assignment]) -> None:
        if not assignments:
            return
        for index, assignment in assignments.items():
            if assignment.status == GONE:
                self.agents.pop(index, None)
                self.saved.pop(index, None)
                continue
            if index in self.agents:
                self.agents[index].obey(assignment)
            else:
                self.agents[index] = self._started(index, assignment, round)
            for neighbour in assignment.forget:
                self.agents[index].forget(neighbour, round)
        self.agents = dict(sorted(self.agents.items()))
        self.playing = {k: agent for k, agent in self.agents.items() if agent.status == UP}

    def play(self, round: int) -> Iterator[int]:
        """Runs each agent's coroutine until it has posted, and then yields the exchange's number.
        The engine goes on when all frames are in. A task for each agent would do the same, and
        make a round an eighth slower."""
        agents = [agent.play(round) for agent in self.playing.values()]
        try:
            for exchange in range(len(self.mail)):
                for agent in agents:
                    if agent.send(None) is not POSTED:
                        raise RunError(ONLY_MIX)
                yield exchange
            for agent in agents:
                for _ in agent.__await__():
                    raise RunError(ONLY_MIX)
        except BaseException:
            for agent in agents:
                agent.close()
            raise

    def keep_only(self, agents: Collection[int]) -> None:
        """In a replay: the others' process died."""
        for dead in self.agents.keys() - agents:
            del self.agents[dead]
            self.playing.pop(dead, None)

    def amend(self, update: FaultUpdate) -> None:
        self.config = self.config._replace(**update._asdict())
        injectors = [injector for _, injector in self.faults.made]
        injectors += map(make_injector, update.faults[len(injectors) :])
        self.faults = Injectors(list(zip(update.faults, injectors, strict=True)), self.config.seed)
        for agent in self.agents.values():
            agent.mixer.links.amend(self.faults)
            agent.mixer.attacks = self._attacks_on(agent.index)
            if agent.pace:
                agent.pace.take(update.slowness)

    def report(self, measured: bool) -> RoundReport:
        states = [agent.state for agent in self.agents.values()]
        tally, rows, solves = self.tally, 0, 0
        for agent in self.agents.values():
            more_rows, more_solves = agent.take_work()
            rows, solves = rows + more_rows, solves + more_solves
        report = RoundReport(
            agents=list(self.agents),
            vectors=vectors_of(states) if measured else b"",
            counts=tally.counts(self._updates_made(), rows, solves).of_one_run(),
            events=tally.events,
            slowest=tally.slowest,
            longest_work=tally.longest_work,
        )
        tally.clear()
        return report

    def snapshot(self) -> dict[int, AgentSnapshot]:
        return self.saved | {
            index: agent.snapshot(self.keeper) for index, agent in self.agents.items()
        }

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
        if deadline := self.config.rules.deadline:
            return began + deadline
        return self.tally.last_due

    def _started(self, index: int, assignment: Assignment, round: int) -> Agent:
        config, own_data = self.config, self.agent_data[index]
        algorithm = self.algorithms.take(index)
        features = of_parts(own_data.features, own_data.centre)
        local = LocalCost(self._cost(index), features, own_data.targets, own_data.scale, config.l2)
        seeds = config.seed, config.rules.trial
        gradient = Gradient.of(local, config.batch, sample_stream(*seeds, index))
        view = None
        if config.needs_agent and takes_agent(algorithm):
            coding = Coding(config.size)
            if self.compressor:
                coding = Coding(config.size, self.compressor.encode, self.compressor.decode)
            view = AgentView(index, config.agents, local, self.regulariser, gradient, seeds, coding)
        pace = self._pace(index)
        agent = Agent(config, algorithm, self.schedule, gradient, view, self._mixer(index), pace)
        agent.mixer.attacks = self._attacks_on(index)
        agent.obey(assignment)
        agent.start(own_data.start, round)
        if saved := self.saved.pop(index, None):
            agent.restore(saved)
        return agent

    def _updates_made(self) -> int:
        """In this round, counting those that were sat out."""
        return len(self.playing)

    def _pace(self, index: int) -> Pace | None:
        config = self.config
        if not config.slowness:
            return None
        length = config.rules.deadline and config.rules.deadline * len(config.exchanges)
        seeds = config.seed, config.rules.trial
        return Pace(index, config.slowness, seeds, length, config.every_phase)

    def _mixer(self, index: int) -> Mixer:
        config, neighbours = self.config, self.agent_data[index].neighbours
        policies = list(map(make_policy, config.policies))
        uses_late = [policy.uses_late or config.has_envelopes for policy in policies]
        links = self.links(index, config.rules, self.faults, self.tally, uses_late)
        links.packed = [place for place, each in enumerate(config.exchanges) if each == BYTES]
        if not config.has_envelopes:
            return self.plain_mixer(self.post, policies, links, neighbours)
        links.contents = contents = Enclosed(
            config.exchanges, self.compressor if config.links_compress else None
        )
        return self.channel_mixer(self.post, policies, links, neighbours, contents)

    def _attacks_on(self, victim: int) -> Attacks | None:
        specs = [spec for spec in self.config.faults if spec.effects.sees_honest]
        if not specs or victim in self.config.liars:
            return None
        made = [(spec, make_attack(**spec.arguments)) for spec in specs]
        return Attacks(victim, made, self.config.liars, self.tally)

    def _cost(self, index: int) -> Cost:
        if own := self.agent_data[index].cost:
            return own.make()
        assert self.cost is not None
        return self.cost if self.config.shares_cost else self.cost.copy()


def vectors_of(states: list[State]) -> bytes:
    """A report's `vectors`."""
    parts = []
    tracking = states and tracks(states[0])
    for state in states:
        parts.append(state.model.tobytes())
        if tracking:
            parts += state.tracker.tobytes(), state.gradient.tobytes()
    return b"".join(parts)
