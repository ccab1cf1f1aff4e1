"""What one trial of a sweep went through."""

from typing import NamedTuple

import numpy as np

from agentsim.coordinator.coordinator import Coordinator
from agentsim.coordinator.metrics import Columns
from agentsim.diagnosis.diagnosis import diagnose, standing_warnings
from agentsim.diagnosis.ending import Ending
from agentsim.network.tally import Counts
from agentsim.support import log
from agentsim.support.types import Array


class TrialHistory(NamedTuple):
    """Each array has an entry for each of the `rounds`."""

    status: str
    message: str
    """Why it failed, or else its warnings."""
    verdict: str | None
    start_msd: float
    rounds: Array
    """The numbers of the rounds that were measured, up to its last."""
    msd: Array
    time: Array
    bytes: Array
    gradients: Array
    """The work so far, for each agent: passes over its data, and local solves."""
    exchanges: Array
    """For each agent, so far."""
    counts: Counts
    more: Columns
    """The further columns, of the problem and the observer. NaN where they have no value."""

    @property
    def rounds_run(self) -> int:
        return int(self.rounds[-1]) if len(self.rounds) else 0


def failed(error: Exception) -> TrialHistory:
    """The history of a trial that could not begin."""
    none = np.empty(0)
    return TrialHistory(
        status="failed",
        message=str(error),
        verdict=None,
        start_msd=np.nan,
        rounds=none,
        msd=none,
        time=none,
        bytes=none,
        gradients=none,
        exchanges=none,
        counts=Counts(),
        more={},
    )


def message_of(ending: Ending, events: list[log.Event]) -> str:
    return str(ending.error or " ".join(standing_warnings(events, ending.judgement)))


def diagnosed(ending: Ending, coordinator: Coordinator, rounds: Array, errors: Array) -> Ending:
    """With its judgement, if it is `done`. Its warnings are logged."""
    if ending.status != "done":
        return ending
    judgement, _ = diagnose(coordinator, lambda: iter([(rounds, errors)]))
    return ending._replace(judgement=judgement)
