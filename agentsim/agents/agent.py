"""One agent: its own data, the algorithm's state, and a `mix` over its own links."""

import numpy as np

from agentsim.agents.protocol import UP, Assignment, RunConfig
from agentsim.agents.snapshots import AgentSnapshot, restore_attributes
from agentsim.algorithms.interface import Algorithm, advance_of, summed_field, with_agent
from agentsim.algorithms.schedules import Schedule, step_in, with_step
from agentsim.algorithms.view import AgentView
from agentsim.faults.pace import Pace
from agentsim.network.per_agent.channel import ChannelMixer
from agentsim.network.per_agent.mixer import Mixer
from agentsim.network.per_agent.weights import MatrixSlice
from agentsim.problems.gradient import Gradient
from agentsim.support.attributes.writing import Keeper
from agentsim.support.types import Array


class Agent:
    def __init__(
        self,
        config: RunConfig,
        algorithm: Algorithm,
        schedule: Schedule | None,
        gradient: Gradient,
        view: AgentView | None,
        mixer: Mixer,
        pace: Pace | None,
    ) -> None:
        """It needs an assignment, and then a `start`. The `view` is the algorithm's `agent`."""
        self.index = mixer.agent
        self.config = config
        self.algorithm = algorithm
        self.schedule = schedule
        self.gradient, self.view, self.mixer = gradient, view, mixer
        self.update = with_agent(algorithm.update, view)
        self.advance = advance_of(algorithm, len(config.exchanges))
        self.rows_in_a_call = int(gradient.rows_in_a_call)
        self.pace, self.status = pace, UP
        self.period: list[list[MatrixSlice]] = []
        """period[m][e] is this agent's row and column of matrix m, repeated for each exchange e.
        A matrix's place in the sequence is called its phase."""

    def start(self, model: Array | None, round: int) -> None:
        self.step = step_in(round, self.config.step, self.schedule)
        self.gradient.open(round - 1)
        self._open_view(round, starting=True)
        model = np.zeros(self.config.size) if model is None else model.copy()
        self.state = with_agent(self.algorithm.start, self.view)(
            model, self.gradient.grad, self.step
        )
        if self.pace:
            self.pace.work(round - 1, self.evaluations(), len(self.period))

    def phases(self, round: int) -> list[MatrixSlice]:
        """One for each exchange."""
        period, advance = self.period, self.advance
        if advance is None:
            return period[(round - 1) % len(period)]
        return [period[advance(round, e) % len(period)][e] for e in range(len(period[0]))]

    async def play(self, round: int) -> None:
        mixer = self.mixer
        mixer.round, mixer.exchange, mixer.phases = round, 0, self.phases(round)
        if self.pace and self.pace.sits_out(round):
            mixer.tally.events.sat_out.append(self.index)
            await mixer.sit_out_until(len(mixer.policies))
            return
        done = self.evaluations() if self.pace else 0
        self.gradient.open(round)
        if self.view:
            self._open_view(round)
        if self.schedule:
            before, self.step = self.step, step_in(round, self.config.step, self.schedule)
            self.state = with_step(self.state, before, self.step)
        self.state = await self.update(self.state, mixer, self.gradient.grad, self.step)
        if mixer.exchange < len(mixer.policies):
            await mixer.sit_out_until(len(mixer.policies))
        if self.pace:
            seconds = self.pace.work(round, self.evaluations() - done, len(self.period))
            mixer.tally.longest_work = max(mixer.tally.longest_work, seconds)

    def obey(self, assignment: Assignment) -> None:
        self.status, exchanges = assignment.status, len(self.config.exchanges)
        distinct = {w: [MatrixSlice(self.index, w)] * exchanges for w in set(assignment.weights)}
        self.period = [distinct[weights] for weights in assignment.weights]
        self.neighbours, self.unlinked = assignment.neighbours, frozenset(assignment.unlinked)

    def forget(self, neighbour: int, round: int) -> None:
        """What the agent has gained over the link leaves the vector whose sum is to be kept."""
        gains = self.mixer.forget(neighbour, round)
        name = summed_field(self.state)
        if isinstance(kept := getattr(self.state, name, None), np.ndarray):
            gained = sum(gain for gain in gains if np.shape(gain) == kept.shape)
            self.state = self.state._replace(**{name: kept - gained})

    def take_work(self) -> tuple[int, int]:
        """The rows of gradients and the local solves since the last call."""
        gradient, view = self.gradient, self.view
        rows, gradient.calls = gradient.calls * self.rows_in_a_call, 0
        if view is None:
            return rows, 0
        work = rows + view.single_rows, view.solves
        view.single_rows = view.solves = 0
        return work

    def snapshot(self, keeper: Keeper | None) -> AgentSnapshot:
        return AgentSnapshot(
            state=self.state._asdict(),
            policies=[policy.snapshot() for policy in self.mixer.policies],
            links=self.mixer.links.snapshot(),
            step=self.step,
            channels=self.mixer.snapshot() if isinstance(self.mixer, ChannelMixer) else None,
            busy=self.pace.busy if self.pace else None,
            on_self=keeper.written(self.algorithm) if keeper else None,
            cost_memory=self.gradient.memory or None,
        )

    def restore(self, saved: AgentSnapshot) -> None:
        self.state = self.state._replace(**saved.state)
        self.step = self.step if saved.step is None else saved.step
        restore_attributes(self.algorithm, saved)
        self.gradient.memory = dict(saved.cost_memory or {})
        for policy, kept in zip(self.mixer.policies, saved.policies, strict=True):
            policy.restore(kept)
        self.mixer.links.restore(saved.links)
        if saved.channels and isinstance(self.mixer, ChannelMixer):
            self.mixer.restore(saved.channels)
        if saved.busy and self.pace:
            self.pace.busy = saved.busy
        self.take_work()

    def evaluations(self) -> int:
        """Gradients, batches of single rows and local solves."""
        return self.gradient.calls + (self.view.calls if self.view else 0)

    def _open_view(self, round: int, *, starting: bool = False) -> None:
        if self.view:
            phase, given_up = self.phases(round)[0], self.mixer.has_given_up
            near = tuple([k for k in self.neighbours if not given_up(k)])
            self.view.neighbours = self.view.partners = near
            if self.unlinked:
                self.view.partners = tuple([k for k in near if k not in self.unlinked])
            self.view.open(round, phase.heard, phase.weights, starting=starting)
