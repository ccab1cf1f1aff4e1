"""What can be said of a scenario before it runs."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from agentsim.algorithms.probes import is_linear_in_blocks
from agentsim.analysis import curvature
from agentsim.analysis.stability import ErrorDynamics
from agentsim.analysis.step import is_small, steepest_dynamics
from agentsim.inputs import plugins
from agentsim.problems.costs import LeastSquares
from agentsim.runs.progress import shown
from agentsim.scenario.build import Setup, build
from agentsim.scenario.load import Source, blame_source, load
from agentsim.support import blas


def analyze(
    scenario: Source = None, overrides: Mapping[str, Any] | None = None, *, progress: bool = False
) -> dict[str, Any]:
    """The sequence, the problem's constants, Theorem 1, and the stability of the algorithm.

    All of it holds for perfect links. A value that is not known is None.
    """
    with blas.one_thread(), shown(progress) as show, np.errstate(all="ignore"):
        settings = load(scenario, overrides)
        with blame_source(scenario):
            setup = build(settings, show, foresee=False)
        sequence, problem = setup.sequence, setup.problem
        beta, sigma, zeta = curvature.noise(problem)
        constants = {
            "nu": curvature.strong_convexity(problem),
            "delta": float(curvature.smoothness(problem).max()),
            "beta": beta,
            "sigma": sigma,
            "zeta": zeta,
        }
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
                setup.graph.size, sequence.tau, sequence.epsilon, setup.step, **constants
            ),
            "stability": _stability(setup) if is_linear_in_blocks(setup.algorithm) else None,
        }


def theorem_1(
    agents: int,
    tau: int,
    epsilon: float,
    step: float,
    *,
    nu: float,
    delta: float,
    beta: float,
    sigma: float,
    zeta: float,
) -> dict[str, Any]:
    """Order bounds: the theorem leaves the constants of the steady-state terms open."""
    names = ("step_limit", "step_within_limit", "rate_per_period", "steady_state_terms")
    if not (epsilon <= 0.75 and nu > 0):
        return {"order_bounds": True, "in_range": False, **dict.fromkeys(names)}
    gap = 1 - epsilon
    limit = min(
        nu * math.sqrt(agents) * gap / (72 * tau * delta * math.hypot(delta, beta)), 2 / nu / tau
    )
    rate = 1 - tau * nu * step / 8 + 3 * tau * nu * epsilon * (1 + epsilon) * step / 32
    noise = sigma**2 + (beta**2 * zeta**2 if beta else 0)
    drift = step * step * tau**2 * (1 + epsilon) * noise / gap**2
    terms = [step * noise / (nu * agents), drift * delta**2 / (nu**2 * agents), drift]
    values = (limit, step <= limit, rate, terms)
    return {"order_bounds": True, "in_range": True, **dict(zip(names, values, strict=True))}


def _stability(setup: Setup) -> dict[str, Any]:
    """With full gradients. It is exact for least squares, and else for the cost at its steepest."""
    problem, exact = setup.problem, isinstance(setup.problem.cost, LeastSquares)
    if exact and (is_small(problem) or setup.graph.size * problem.size**2 <= 2e7):
        hessians = curvature.local_hessians(problem, problem.solution.model)
        dynamics = [ErrorDynamics(setup.algorithm, setup.sequence, hessians)]
    else:
        dynamics, exact = steepest_dynamics(setup.algorithm, setup.sequence, problem), False
    rate = dynamics[0].rate(setup.step) if exact else None
    return {
        "exact": exact,
        "rate": rate,
        "rounds_per_10_db": None if rate is None else rounds_per_10_db(rate),
        "largest_stable_step": min(each.largest_stable_step() for each in dynamics),
    }


def rounds_per_10_db(rate: float) -> float | None:
    """`rate` is the factor by which the error, not its square, shrinks in a round."""
    return -0.5 / math.log10(max(rate, 1e-300)) if rate < 1 - 1e-12 else None
