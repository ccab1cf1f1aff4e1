"""A second run beside the live one, under the naive loss policy.

Faults are functions of the seed, the link and the round, so the twin meets the same ones. It is
played in this process, and nothing of it is stored.
"""

import threading
from time import perf_counter

from agentsim.agents.protocol import Outcome
from agentsim.coordinator.coordinator import Coordinator, PlayedRound
from agentsim.coordinator.rounds import Stopwatch, play_rounds
from agentsim.engines.choice import fastest_for_one_run, in_this_process
from agentsim.faults.base import Fault
from agentsim.live.history import History
from agentsim.scenario.setup import Setup
from agentsim.support import log

NAIVE = "self"
_SLICE = 0.1
"""The seconds for which a twin that is behind may hold up the run."""


def why_no_twin(setup: Setup) -> str | None:
    if setup.scenario.network.clock == "wall":
        return "on the wall clock, no two runs meet the same faults."
    if not setup.scenario.algorithm.policy.keeps_sums:
        return "this run's own policy is a naive one."
    return None


class Twin:
    def __init__(self, setup: Setup) -> None:
        """It starts at round 1, wherever the live run is."""
        algorithm = setup.scenario.algorithm.model_copy(update={"on_loss": NAIVE})
        keys = {"algorithm": algorithm, "observe": None, "stop_at_db": None}
        self.setup = setup.with_keys(keys).with_copies()
        with log.collect(quiet=True):
            self.coordinator = Coordinator(self.setup)
            self.engine = in_this_process(fastest_for_one_run(self.setup), self.setup)
        self.history = History(self.coordinator.start_msd)
        self.ended: str | None = None
        """Why it could not go on."""

    async def start(self) -> None:
        await self.engine.start(None)

    def is_behind(self, round: int) -> bool:
        return not self.ended and self.coordinator.round < round

    async def follow(self, round: int) -> None:
        """Play towards that round, for a moment at most."""
        end = perf_counter() + _SLICE

        async def goes_on() -> bool:
            return self.coordinator.round < round and perf_counter() < end

        with log.collect(quiet=True):
            try:
                status = await play_rounds(
                    self.coordinator,
                    self.engine,
                    threading.Event(),
                    Stopwatch(),
                    self._keep,
                    goes_on,
                )
            except ArithmeticError:
                status = "diverged"
            except Exception:  # such as the user's method: the live run will say so if it is hit
                status = "failed"
        self.ended = None if status == "done" else status

    async def amend(self, faults: list[Fault], round: int) -> None:
        self.setup = self.setup.amended(faults)
        self.coordinator.amend(self.setup, round)
        await self.engine.amend(self.setup)

    async def stop(self) -> None:
        await self.engine.stop(Outcome("done"))

    async def _keep(self, played: PlayedRound) -> None:
        self.history.add(played, self.coordinator.msd)
