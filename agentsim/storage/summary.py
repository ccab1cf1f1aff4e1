"""What `summary.json` holds."""

from typing import NotRequired, TypedDict

from agentsim.agents.snapshots import LinkOutage
from agentsim.problems.evaluator import Scores, SiteSummary


class FaultWindow(TypedDict):
    kind: str
    start: int
    until: int | None


class Summary(TypedDict):
    format: int
    agentsim: str
    status: str
    message: str | None
    graph: str
    agents: int
    edges: int
    departed: list[int]
    rule: str
    tau: int
    epsilon: float | None
    learning: NotRequired[dict[str, float] | None]
    """What it took the agents to learn the sequence."""
    problem: NotRequired[str]
    algorithm: str
    uses_step: NotRequired[bool]
    step: float
    on_loss: str
    compress: NotRequired[str | None]
    engine: str
    clock: str
    rounds: int
    metrics_every: NotRequired[int]
    measured_round: NotRequired[int]
    """That of the error and the models. A run that broke off may have gone further."""
    score: NotRequired[str]
    """The column by which it is judged, if that is not the error."""
    stopped: NotRequired[bool]
    """Whether `stop_at_db` or an observer ended the run."""
    msd_db: float | None
    start_msd_db: float | None
    stationarity_db: NotRequired[float]
    start_stationarity_db: NotRequired[float]
    """These two take the place of those two where the optimum is unknown."""
    last: NotRequired[dict[str, float | None]]
    """The further columns of the metrics, in the last round."""
    gradient_evaluations: NotRequired[float]
    local_solves: NotRequired[float]
    test: Scores | None
    virtual_seconds: float
    wall_seconds: float
    messages: dict[str, int]
    bytes_sent: int
    fault_windows: list[FaultWindow]
    liars: NotRequired[list[int]]
    links_given_up: NotRequired[list[LinkOutage]]
    sat_out: NotRequired[list[int]]
    """How many rounds each agent did. Empty if none did."""
    tick: NotRequired[float]
    """On own clocks, the seconds of a round. Only such a run has the next three."""
    updates: NotRequired[list[int]]
    """How many each agent made."""
    mean_age: NotRequired[list[float | None]]
    oldest_age: NotRequired[list[float | None]]
    """For each agent, the seconds from the sending of a vector to its use."""
    sites: NotRequired[list[SiteSummary]]
    """Of a private run."""
    features: list[str]
    classes: list[str]
    warnings: list[str]
    verdict: NotRequired[str | None]
    """What became of the error. None unless the run is `done`, and long enough to tell."""


def measured_round(summary: Summary) -> int:
    return summary.get("measured_round", summary["rounds"])


def error_db(summary: Summary) -> float:
    level = summary["msd_db"]
    return summary["stationarity_db"] if level is None else level
