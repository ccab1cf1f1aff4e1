"""What each agent has done so far on its own clock."""

from collections.abc import Iterable

from agentsim.network.own_clocks import AgentWork


class Updates:
    def __init__(self, agents: int) -> None:
        self.work = [AgentWork(agent, 0, 0, 0.0, 0.0) for agent in range(agents)]

    def add(self, of_a_round: Iterable[AgentWork]) -> None:
        for more in of_a_round:
            before = self.work[more.agent]
            self.work[more.agent] = AgentWork(
                agent=more.agent,
                updates=before.updates + more.updates,
                used=before.used + more.used,
                total_age=before.total_age + more.total_age,
                oldest=max(before.oldest, more.oldest),
            )

    @property
    def counts(self) -> list[int]:
        return [each.updates for each in self.work]

    @property
    def mean_ages(self) -> list[float | None]:
        """In seconds. None for an agent that has used no message."""
        return [each.total_age / each.used if each.used else None for each in self.work]

    @property
    def oldest_ages(self) -> list[float | None]:
        return [each.oldest if each.used else None for each in self.work]
