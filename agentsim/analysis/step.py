"""Choosing a step, and foreseeing that a given one diverges."""

import numpy as np

from agentsim.algorithms import diging
from agentsim.algorithms.interface import Algorithm
from agentsim.algorithms.probes import is_linear_in_blocks
from agentsim.analysis import curvature
from agentsim.analysis.stability import ErrorDynamics
from agentsim.mixing.sequence import MixingSequence
from agentsim.problems.costs import LeastSquares
from agentsim.problems.problem import Problem
from agentsim.support import log
from agentsim.support.errors import InputError

MARGIN = 0.4
"""The share of the stability limit that `auto` uses: loss and lateness lower that limit."""
NOISE_SHARE = 0.1
"""Stochastic gradient descent is stable up to 2 batch / |row|^2; this takes the place of the 2."""
_NONE_STABLE = 'no step is stable with this sequence. Use mixing.rule = "learned" or "metropolis"'


def is_small(problem: Problem) -> bool:
    agents = len(problem.scales)
    values = sum(shard.features.size for shard in problem.data.shards)
    return agents * problem.size * (problem.size + 30) <= 150_000 and values * problem.size <= 5e8


def steepest_dynamics(
    algorithm: Algorithm, sequence: MixingSequence, problem: Problem
) -> list[ErrorDynamics]:
    """The cost where it curves most. A large problem is replaced by one in a single variable
    that gives each agent its largest curvature, which errs on the safe side."""
    if not is_small(problem):
        return [ErrorDynamics(algorithm, sequence, curvature.smoothness(problem)[:, None, None])]
    return [
        ErrorDynamics(algorithm, sequence, curvature.local_hessians(problem, model, factor))
        for model, factor in curvature.steepest_points(problem)
    ]


def auto_step(algorithm: Algorithm, sequence: MixingSequence, problem: Problem) -> float:
    """The fastest step, but within a margin of the stability limit and of the noise's limit."""
    if not is_linear_in_blocks(algorithm):
        log.note("The algorithm cannot be analysed, so it gets the step that would suit DIGing.")
        algorithm = diging
    surveys = [d.survey() for d in steepest_dynamics(algorithm, sequence, problem)]
    step = MARGIN * min(limit for _, limit in surveys)
    if isinstance(problem.cost, LeastSquares) and is_small(problem):
        step = min(step, surveys[0][0])
    if problem.batch is not None:
        step = min(step, NOISE_SHARE * problem.batch / (curvature.row_curvature(problem) or 1))
    if step == 0:
        raise InputError(f"{_NONE_STABLE}, or give a number to see it diverge.")
    return float(f"{step:.2g}")


def warn_if_unstable(
    algorithm: Algorithm, sequence: MixingSequence, problem: Problem, step: float
) -> None:
    if not is_linear_in_blocks(algorithm):
        return
    advice = 'Lower algorithm.step, or set it to "auto".'
    certain = isinstance(problem.cost, LeastSquares) and is_small(problem)
    for dynamics in steepest_dynamics(algorithm, sequence, problem):
        if (
            dynamics.scan(np.array([step]), 3e7)[0] > 1 + 1e-4
            and (limit := dynamics.survey()[1]) < step
        ):
            verdict = "is predicted to diverge" if certain else "may diverge"
            why = f"the stable limit is near {limit:.2g}. {advice}" if limit else f"{_NONE_STABLE}."
            log.warn(f"Step {step:g} {verdict}: {why}")
            return
    if (
        problem.batch
        and step * curvature.row_curvature(problem) > 2 * problem.batch * _averaged(sequence) ** 0.5
    ):
        log.warn(f"Step {step:g} may diverge from gradient noise. {advice}")


def _averaged(sequence: MixingSequence) -> float:
    """Over how many agents one round spreads a gradient's noise."""
    return float(np.mean([sequence.agents / np.sum(m.data**2) for m in sequence.sparse_matrices]))
