"""What `summary.json` holds."""

from typing import NotRequired, TypedDict

from agentsim.problems.problem import Scores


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
    algorithm: str
    step: float
    on_loss: str
    engine: str
    clock: str
    rounds: int
    metrics_every: NotRequired[int]
    measured_round: NotRequired[int]
    """That of the error and the models. A run that broke off may have gone further."""
    msd_db: float
    start_msd_db: float
    test: Scores | None
    virtual_seconds: float
    wall_seconds: float
    messages: dict[str, int]
    bytes_sent: int
    fault_windows: list[FaultWindow]
    features: list[str]
    classes: list[str]
    warnings: list[str]


def measured_round(summary: Summary) -> int:
    return summary.get("measured_round", summary["rounds"])
