"""What is said of a sequence, and the two measures by which several are compared."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypedDict

from agentsim.algorithms import aug_dgm
from agentsim.analysis import curvature
from agentsim.analysis.stability import ErrorDynamics, rounds_per_10_db
from agentsim.graphs.graph import Graph
from agentsim.mixing.sequence import MixingSequence
from agentsim.planning.forecast import Forecast, check_target
from agentsim.problem_kinds.choice import make_kind
from agentsim.problem_kinds.section import ProblemSection
from agentsim.scenario.settings import MixingSection
from agentsim.scenario.setup import Setup
from agentsim.support import log
from agentsim.support.errors import InputError
from agentsim.support.progress import Progress

_WORTHWHILE = 1.05
"""A longer sequence is recommended only if it is this much faster."""
_TARGET_WITHOUT_A_FLOOR = -100.0


class Facts(TypedDict):
    rule: str
    agents: int
    tau: int
    epsilon: float
    penalty: float
    messages_per_round: float
    largest_norm: float
    assumption_3: dict[str, bool]
    learning: dict[str, float] | None


class ByRate(Facts):
    best_step: float
    rate: float
    rounds_per_10_db: float | None
    sequence: MixingSequence
    recommended: bool


class ByTarget(Facts):
    best_step: float | None
    target_db: float
    rounds: int | None
    messages: int | None
    msd_db: float | None
    sequence: MixingSequence
    recommended: bool


def facts(sequence: MixingSequence) -> Facts:
    """For one matrix, epsilon is its second eigenvalue lambda, so `penalty` is 1/(1-lambda)^2."""
    gap = 1 - sequence.epsilon
    return {
        "rule": sequence.rule,
        "agents": sequence.agents,
        "tau": sequence.tau,
        "epsilon": sequence.epsilon,
        "penalty": sequence.tau**2 / gap**2 if gap > 1e-12 else math.inf,
        "messages_per_round": 2 * sequence.messages_per_exchange,
        "largest_norm": sequence.largest_norm,
        "assumption_3": sequence.assumptions(),
        "learning": sequence.learning._asdict() if sequence.learning else None,
    }


def recommend(rows: Sequence[ByRate | ByTarget], rounds: list[float | None]) -> None:
    """The shortest of those that are about the fastest."""
    times = [math.inf if each is None else each for each in rounds]
    close = [row for row, time in zip(rows, times, strict=True) if time <= _WORTHWHILE * min(times)]
    min(close, key=lambda row: (row["tau"], row["messages_per_round"]))["recommended"] = True


def target_for(forecast: Forecast, asked: float | None) -> float:
    if forecast.obstacle:
        raise InputError(
            f"sequences cannot be compared here: {forecast.obstacle}. Give the graph alone, or "
            "measure them with a sweep."
        )
    found = forecast.steady_state()
    if not found["exact"]:
        log.note(f"The comparison is not exact: {found['note']}.")
    if asked is not None:
        check_target(asked)
        if asked >= forecast.start_db:
            raise InputError(f"the start is below {asked:g} dB already. Is a minus missing?")
        return asked
    if found["msd_db"] is None and forecast.problem.batch:
        raise InputError("at its step the scenario settles nowhere. Give a target, in dB.")
    target = _TARGET_WITHOUT_A_FLOOR if found["msd_db"] is None else math.ceil(found["msd_db"])
    why = "as there is no floor" if found["msd_db"] is None else "about where the scenario settles"
    log.note(f"Target: {target:g} dB, {why}. --target-db gives another.")
    return float(target)


def by_target(sequence: MixingSequence, setup: Setup, target_db: float, show: Progress) -> ByTarget:
    scenario = setup.scenario.model_copy(update={"mixing": MixingSection(file=sequence)})
    own = replace(setup, scenario=scenario, sequence=sequence, typical=sequence)
    forecast = Forecast(own, show)
    if forecast.obstacle:
        log.warn(f"{sequence.rule}, tau {sequence.tau}, is not judged: {forecast.obstacle}.")
    found = forecast.target(target_db)
    rounds, per_round = found["rounds"], len(setup.exchanges) * sequence.messages_per_exchange
    return {
        **facts(sequence),
        "messages_per_round": per_round,
        "best_step": found["step"],
        "target_db": target_db,
        "rounds": rounds,
        "messages": None if rounds is None else round(rounds * per_round),
        "msd_db": found["msd_db"],
        "sequence": sequence,
        "recommended": False,
    }


def by_rate(sequence: MixingSequence, graph: Graph, seed: int) -> ByRate:
    evaluator = make_kind(ProblemSection(batch="full"), graph, seed).trial(0)
    hessians = curvature.local_hessians(evaluator.problem, evaluator.optimum)
    step, rate = ErrorDynamics(aug_dgm, sequence, hessians).fastest()
    return {
        **facts(sequence),
        "best_step": step,
        "rate": rate,
        "rounds_per_10_db": rounds_per_10_db(rate),
        "sequence": sequence,
        "recommended": False,
    }
