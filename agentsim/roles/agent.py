"""One agent: its own data, the algorithm's state, and a `mix` over its own links."""

import numpy as np

from agentsim.algorithms.interface import Algorithm, tracks
from agentsim.network.mixer import Mixer
from agentsim.network.schedule import Phase
from agentsim.problems.gradient import Gradient
from agentsim.roles.protocol import UP, Brief, Order
from agentsim.roles.snapshots import AgentSnapshot
from agentsim.support.errors import RunError


class Agent:
    def __init__(
        self, brief: Brief, algorithm: Algorithm, gradient: Gradient, mixer: Mixer, round: int
    ) -> None:
        """A fresh agent, whose first round will be `round`."""
        self.index, self.step, self.update = mixer.agent, brief.step, algorithm.update
        self.gradient, self.mixer = gradient, mixer
        self.status = UP
        self.phases: list[Phase] = []
        gradient.open(round - 1)
        self.state = algorithm.start(np.zeros(brief.size), gradient.grad, brief.step)

    def phase(self, round: int) -> Phase:
        return self.phases[(round - 1) % len(self.phases)]

    async def play(self, round: int) -> None:
        mixer = self.mixer
        mixer.round, mixer.exchange, mixer.phase = round, 0, self.phase(round)
        self.gradient.open(round)
        try:
            self.state = await self.update(self.state, mixer, self.gradient.grad, self.step)
        except IndexError:
            if mixer.exchange <= len(mixer.policies):
                raise
        if mixer.exchange != len(mixer.policies):
            raise RunError("an algorithm must make the same exchanges in every round.")

    def obey(self, order: Order, round: int) -> None:
        self.status = order.status
        distinct = {weights: Phase(self.index, weights) for weights in set(order.schedule)}
        self.phases = [distinct[weights] for weights in order.schedule]
        for neighbour in order.forget:
            self.mixer.links.forget(neighbour, round)
            gained = sum(policy.forget(neighbour) for policy in self.mixer.policies)
            if tracks(self.state):
                self.state = self.state._replace(tracker=self.state.tracker - gained)

    def snapshot(self) -> AgentSnapshot:
        policies = [policy.snapshot() for policy in self.mixer.policies]
        return AgentSnapshot(self.state._asdict(), policies, self.mixer.links.snapshot())

    def restore(self, saved: AgentSnapshot) -> None:
        self.state = self.state._replace(**saved.state)
        for policy, kept in zip(self.mixer.policies, saved.policies, strict=True):
            policy.restore(kept)
        self.mixer.links.restore(saved.links)
