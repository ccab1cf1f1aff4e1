"""When an agent is asleep or still computing, and so sits a round out."""

from msgspec import field

from agentsim.faults.plan import Slowness
from agentsim.network.per_agent.links import slots
from agentsim.support import streams
from agentsim.support.packing import Record


class Busy(Record):
    until: int = 0
    """The first round that the agent can play again."""
    phases: list[int] = field(default_factory=list)
    """Those of the sequence in which it has lately come back."""

    def again(self, round: int, tau: int, every_phase: bool) -> "Busy":
        """An agent that always came back in the same phases would never use its other links, so
        it then takes a round longer. That is not always enough. With `every_phase` it takes as
        many more as it needs."""
        phases = self.phases if len(self.phases) < tau else []
        while round % tau in phases:
            round += 1
            if not every_phase:
                break
        return Busy(round, sorted({*phases, round % tau}))


class Pace:
    def __init__(
        self,
        agent: int,
        faults: list[Slowness],
        seeds: tuple[int, int],
        round_length: float | None,
        every_phase: bool = False,
    ) -> None:
        """Without a `round_length`, the round waits for the agent's work."""
        self.agent, self.seeds = agent, seeds
        self.round_length, self.busy = round_length, Busy()
        self.every_phase = every_phase
        self.take(faults)

    def take(self, faults: list[Slowness]) -> None:
        own = [fault for fault in faults if fault.agents is None or self.agent in fault.agents]
        self.faults = [(f, streams.key(*self.seeds, "fault", f.name, self.agent)) for f in own]

    def sits_out(self, round: int) -> bool:
        if round < self.busy.until:
            return True
        return any(draw < fault.sleep_chance for fault, draw in self._draws(round, round))

    def work(self, round: int, gradients: int, tau: int) -> float:
        """Account for so many gradients. Returns the seconds for which the round must wait."""
        seconds = gradients * self.gradient_seconds(max(1, round), max(1, round))
        if self.round_length is None:
            return seconds
        if (rounds := slots(seconds, self.round_length)) > 1:
            self.busy = self.busy.again(round + rounds, tau, self.every_phase)
        return 0.0

    def gradient_seconds(self, round: int, update: int) -> float:
        """The faults of that round count, with the numbers drawn for that update."""
        draws = self._draws(round, update)
        return sum(max(0, f.seconds + f.jitter * (2 * u - 1)) for f, u in draws)

    def takes_time(self, round: int) -> bool:
        return any(fault.seconds and fault.is_on(round) for fault, _ in self.faults)

    def _draws(self, round: int, update: int) -> list[tuple[Slowness, float]]:
        """Each fault that is on, with its uniform number for this agent and update."""
        return [(f, streams.uniform(stream, update)) for f, stream in self.faults if f.is_on(round)]
