"""A sequence for a graph, and the choice of its length."""

import math
from typing import TypedDict

from agentsim.algorithms import aug_dgm
from agentsim.analysis import curvature
from agentsim.analysis.stability import ErrorDynamics, rounds_per_10_db
from agentsim.graphs.graph import Graph
from agentsim.mixing.exact import exact_tau
from agentsim.mixing.sequence import MixingSequence
from agentsim.runs.progress import shown
from agentsim.scenario.build import build_graph
from agentsim.scenario.data import ProblemSource
from agentsim.scenario.load import load
from agentsim.scenario.sequences import build_sequence, resolve_mixing
from agentsim.scenario.settings import Mixing, Problem
from agentsim.support import blas, log
from agentsim.support.errors import InputError
from agentsim.support.types import Own, Progress, Tables

_WORTHWHILE = 1.05
"""A longer sequence is recommended only if it is this much faster."""


class Facts(TypedDict):
    rule: str
    agents: int
    tau: int
    epsilon: float
    penalty: float
    messages_per_round: float
    largest_norm: float
    assumption_3: dict[str, bool]


class Length(Facts):
    best_step: float
    rate: float
    rounds_per_10_db: float | None
    sequence: MixingSequence
    recommended: bool


def design(
    graph: Own,
    rule: str | None = None,
    *,
    tau: int | str | None = None,
    objective: str | None = None,
    nonnegative: bool = False,
    perturb: float | None = None,
    seed: int = 0,
    largest_component: bool = False,
    progress: bool = False,
) -> MixingSequence:
    """The arguments are the scenario keys of the same names. `graph` may also be a whole
    `[topology]` table, as a dict.

    With no rule, the sequence is the exact one if that is known and nothing is asked of the
    learning; else it is learned. `tau="auto"` gives the one that `compare_lengths` recommends.
    """
    if tau == "auto":
        check_free_length(rule, perturb)
        rows = compare_lengths(
            graph,
            objective=objective,
            nonnegative=nonnegative,
            seed=seed,
            largest_component=largest_component,
            progress=progress,
        )
        return next(row["sequence"] for row in rows if row["recommended"])
    learning = tau is not None or objective is not None or nonnegative
    mixing = {"rule": rule, "tau": tau, "objective": objective, "nonnegative": nonnegative}
    with blas.one_thread(), shown(progress) as show:
        built, section = _settle(graph, mixing | {"perturb": perturb}, seed, largest_component)
        if rule is None:
            chosen = "exact" if exact_tau(built) and not learning else "learned"
            section = section.model_copy(update={"rule": chosen})
        section = resolve_mixing(section, built)
        if learning and section.rule != "learned":
            log.warn(f"tau, objective and nonnegative have no effect on the rule {section.rule}.")
        return build_sequence(section, built, seed, show)


def compare_lengths(
    graph: Own,
    *,
    objective: str | None = None,
    nonnegative: bool = False,
    seed: int = 0,
    largest_component: bool = False,
    progress: bool = False,
) -> list[Length]:
    """A row for Metropolis weights, for learned sequences of several lengths, and for the exact
    one if it is known. `rate` is Aug-DGM's error factor per round on the paper's synthetic
    problem, with full gradients, at `best_step`."""
    from agentsim.mixing.learned import default_tau

    with blas.one_thread(), shown(progress) as show:
        mixing = {"objective": objective, "nonnegative": nonnegative}
        built, section = _settle(graph, mixing, seed, largest_component)
        choices: list[Tables] = [{"rule": "metropolis"}]
        choices += [
            {"rule": "learned", "tau": n} for n in (2, 3, 4, 5, 6, 8) if n <= default_tau(built) + 2
        ]
        choices += [{"rule": "exact"}] * (0 < (exact_tau(built) or 0) <= 64)
        rows = [_judged(section.model_copy(update=each), built, seed, show) for each in choices]
    fastest = min(row["rounds_per_10_db"] or math.inf for row in rows)
    close = [row for row in rows if (row["rounds_per_10_db"] or math.inf) <= _WORTHWHILE * fastest]
    min(close, key=lambda row: (row["tau"], row["messages_per_round"]))["recommended"] = True
    return rows


def check_free_length(rule: str | None, perturb: float | None) -> None:
    if rule not in (None, "auto", "learned") or perturb is not None:
        raise InputError('tau "auto" compares learned sequences. Give no other rule, nor perturb.')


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
    }


def _settle(graph: Own, mixing: Tables, seed: int, largest: bool) -> tuple[Graph, Mixing]:
    given = graph if isinstance(graph, dict) and "graph" in graph else {"graph": graph}
    topology = {"largest_component": largest} | given
    scenario = load({"seed": seed, "topology": topology, "mixing": mixing})
    return build_graph(scenario), scenario.mixing


def _judged(section: Mixing, graph: Graph, seed: int, progress: Progress) -> Length:
    sequence = build_sequence(section, graph, seed, progress)
    problem = ProblemSource(Problem(batch="full"), graph, seed).problem(0)
    hessians = curvature.local_hessians(problem, problem.solution.model)
    step, rate = ErrorDynamics(aug_dgm, sequence, hessians).fastest()
    return {
        **facts(sequence),
        "best_step": step,
        "rate": rate,
        "rounds_per_10_db": rounds_per_10_db(rate),
        "sequence": sequence,
        "recommended": False,
    }
