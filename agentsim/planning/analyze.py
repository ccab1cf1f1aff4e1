"""What can be said of a scenario before it runs."""

from collections.abc import Mapping
from typing import TypedDict

import numpy as np

from agentsim.algorithms import aug_dgm
from agentsim.algorithms.interface import advance_of
from agentsim.analysis import curvature
from agentsim.analysis.stability import ErrorDynamics, rounds_per_10_db
from agentsim.analysis.step import steepest_dynamics
from agentsim.analysis.theorem import NOT_STRONGLY_CONVEX, Constants, Theorem, theorem_1
from agentsim.assembly.build import build
from agentsim.planning.forecast import Forecast, SteadyState, Target, check_target
from agentsim.runs.progress import shown
from agentsim.scenario.load import Source, blame_source, load
from agentsim.scenario.setup import Setup
from agentsim.support import blas, log, plugins
from agentsim.support.errors import InputError, listing
from agentsim.support.progress import task_of
from agentsim.support.types import UserObject


class Stability(TypedDict):
    exact: bool
    rate: float | None
    rounds_per_10_db: float | None
    largest_stable_step: float


class Analysis(TypedDict):
    graph: str
    agents: int
    edges: int
    rule: str
    tau: int
    epsilon: float
    assumption_3: dict[str, bool]
    algorithm: str
    step: float
    problem: Constants
    theorem_1: Theorem
    stability: Stability | None
    steady_state: SteadyState
    target: Target | None


def analyze(
    scenario: Source = None,
    overrides: Mapping[str, UserObject] | None = None,
    *,
    target_db: float | None = None,
    progress: bool = False,
) -> Analysis:
    """Predict a scenario's stability and steady state, on perfect links.

    - `scenario`, `overrides`, `progress`: as for `run`.
    - `target_db`: an error. The step that reaches it soonest is then found too.

    It returns a dict, as `--json` prints it. A value that is not known is None.

    >>> agentsim.analyze(small)["tau"]
    2
    """
    if target_db is not None:
        check_target(target_db)
    with blas.one_thread(), shown(progress) as show, np.errstate(all="ignore"):
        settings = load(scenario, overrides)
        with blame_source(scenario):
            if settings.problem.private:
                raise InputError("problem.private: `analyze` needs all the rows. Remove the key.")
            if not settings.network.sync:
                raise InputError(
                    "network.sync: `analyze` predicts common rounds only. Remove the key, or "
                    "measure the run with `agentsim sweep`."
                )
            setup = build(settings, show, foresee=False)
        sequence, problem = setup.sequence, setup.problem
        evaluator = setup.evaluator
        if not problem.cost.has_hessian:
            noun = setup.kind.noun
            raise InputError(f"{noun} cannot be analysed. Measure it with `agentsim sweep`.")
        if not evaluator.known:
            raise InputError("the analysis needs an optimum. Remove problem.optimum, or give one.")
        beta, sigma, zeta = curvature.noise(evaluator)
        constants: Constants = {
            "nu": curvature.strong_convexity(evaluator),
            "delta": float(curvature.smoothness(evaluator).max()),
            "beta": beta,
            "sigma": sigma,
            "zeta": zeta,
        }
        with task_of(show, "finding the largest stable step"):
            stability = _stability(setup) if setup.method.linear else None
        forecast = Forecast(setup, show)
        if setup.scenario.faults or settings.network.compress:
            log.note("The analysis is for perfect links: faults and compression are left out.")
        return {
            "graph": setup.graph.name,
            "agents": setup.graph.size,
            "edges": len(setup.graph.edges),
            "rule": sequence.rule,
            "tau": sequence.tau,
            "epsilon": sequence.epsilon,
            "assumption_3": sequence.assumptions(),
            "algorithm": plugins.short_name(settings.algorithm.name),
            "step": setup.step,
            "problem": constants,
            "theorem_1": theorem_1(
                setup.graph.size,
                sequence.tau,
                sequence.epsilon,
                setup.step,
                constants,
                _unmet(setup),
            ),
            "stability": stability,
            "steady_state": forecast.steady_state(
                stability["largest_stable_step"] if stability else None
            ),
            "target": None if target_db is None else forecast.target(target_db),
        }


def _unmet(setup: Setup) -> list[str]:
    failed = [
        name.replace("_", " ") for name, met in setup.sequence.assumptions().items() if not met
    ]
    unmet = []
    if setup.algorithm is not aug_dgm:
        unmet.append("it is about aug-dgm alone")
    if failed:
        unmet.append(f"the sequence fails Assumption 3 ({listing(failed)})")
    if setup.problem.cost.flattens and not setup.problem.l2:
        unmet.append(NOT_STRONGLY_CONVEX)
    if setup.draw:
        unmet.append("the sequence is random")
    if setup.schedule:
        unmet.append("the step changes")
    return unmet


def _stability(setup: Setup) -> Stability:
    """With full gradients. It is exact for least squares, and else for the cost at its steepest."""
    problem, evaluator = setup.problem, setup.evaluator
    is_one_map = advance_of(setup.algorithm, 1) is None and not (setup.draw or setup.schedule)
    exact = problem.cost.is_quadratic and is_one_map and not problem.regulariser
    if exact and (curvature.is_small(evaluator) or setup.graph.size * problem.size**2 <= 2e7):
        hessians = curvature.local_hessians(problem, evaluator.optimum)
        dynamics = [ErrorDynamics(setup.method, setup.typical, hessians)]
    else:
        dynamics, exact = steepest_dynamics(setup.method, setup.typical, evaluator), False
    rate = dynamics[0].true_rate(setup.step) if exact else None
    return {
        "exact": exact,
        "rate": rate,
        "rounds_per_10_db": None if rate is None else rounds_per_10_db(rate),
        "largest_stable_step": min(each.largest_stable_step() for each in dynamics),
    }
