"""Choosing a step, and foreseeing that a given one diverges."""

from functools import cache
from weakref import WeakKeyDictionary

import numpy as np

from agentsim.algorithms.catalogue import built_in
from agentsim.algorithms.inspection.method import Method
from agentsim.algorithms.inspection.traits import MethodTraits
from agentsim.algorithms.interface import Tracking
from agentsim.analysis import curvature, steadier
from agentsim.analysis.bias import error_after
from agentsim.analysis.curvature import is_small
from agentsim.analysis.stability import ErrorDynamics
from agentsim.mixing.sequence import MixingSequence
from agentsim.problems.evaluator import Evaluator
from agentsim.support import log
from agentsim.support.errors import InputError

MARGIN = 0.4
"""The share of the stability limit that `auto` uses: loss and lateness lower that limit."""
NOISE_SHARE = 0.1
"""Stochastic gradient descent is stable up to 2 batch / |row|^2; this takes the place of the 2."""
_SURVEYED = 10_000
"""Among more agents than this, trying dozens of steps would take longer than many runs."""
_AS_GOOD = 1.12
"""Errors within this factor, half a decibel, count as equal."""
_safe_steps: WeakKeyDictionary[Evaluator, dict[tuple[Method, bytes], float]] = WeakKeyDictionary()
"""The choice of a rule needs the safe step of each, and the choice of the step needs one again."""


def steepest_dynamics(
    algorithm: Method, sequence: MixingSequence, evaluator: Evaluator
) -> list[ErrorDynamics]:
    """The cost where it curves most. A large problem is replaced by one in a single variable
    that gives each agent its largest curvature, which errs on the safe side."""
    problem = evaluator.problem
    if not is_small(evaluator):
        return [ErrorDynamics(algorithm, sequence, curvature.smoothness(evaluator)[:, None, None])]
    return [
        ErrorDynamics(algorithm, sequence, curvature.local_hessians(problem, model, factor))
        for model, factor in curvature.steepest_points(evaluator)
    ]


def auto_step(
    algorithm: Method, sequence: MixingSequence, evaluator: Evaluator, rounds: int
) -> float:
    """The fastest safe step or, for a method with a bias, the one that ends nearest the optimum."""
    problem = evaluator.problem
    if not problem.cost.has_hessian:
        raise InputError(
            "no step is known to be safe for a neural network. Give one that suits plain SGD, like "
            "0.05."
        )
    if not algorithm.linear:
        log.note("The algorithm cannot be analysed, so it gets the step that would suit DIGing.")
        algorithm = _known("diging")
    if (evaluator.given is not None or not evaluator.known) and curvature.has_a_kink(evaluator):
        raise InputError("the cost has a kink, so its curvature says nothing. Give a number.")
    if not evaluator.known:
        if not curvature.smoothness(evaluator).max() > 1e-9:
            raise InputError("the cost has no curvature at the start to go by. Give a number.")
        log.note("With the optimum unknown, the step is chosen by the curvature at the start.")
    if sequence.is_silent:
        alone = 2 * MARGIN / curvature.smoothness(evaluator).max() / algorithm.gain
        step = min(_step_for_noise(algorithm, evaluator), alone)
        return float(f"{step:.2g}")
    step = safe_step(algorithm, sequence, evaluator)
    if step == 0:
        raise InputError(f"{none_stable(algorithm, sequence)}, or give a number to see it diverge.")
    if not (algorithm.traits.tracks or evaluator.moves):
        step = _against_bias(step, algorithm, sequence, evaluator, rounds)
    return float(f"{step:.2g}")


def safe_step(algorithm: Method, sequence: MixingSequence, evaluator: Evaluator) -> float:
    """The fastest step, but within a margin of the stability limit and of the noise's limit."""
    known, asked = _safe_steps.setdefault(evaluator, {}), (algorithm, sequence.digest)
    if asked not in known:
        known[asked] = _surveyed_step(algorithm, sequence, evaluator)
    return known[asked]


def _surveyed_step(algorithm: Method, sequence: MixingSequence, evaluator: Evaluator) -> float:
    problem = evaluator.problem
    step = _step_for_noise(algorithm, evaluator)
    dynamics = steepest_dynamics(algorithm, sequence, evaluator)
    if sequence.agents > _SURVEYED and not is_small(evaluator):
        return float(min(step, MARGIN * dynamics[0].stable_below(step / MARGIN)))
    surveys = [each.survey() for each in dynamics]
    step = min(step, MARGIN * min(limit for _, limit in surveys))
    if problem.on_rows.cost.is_linear_regression and is_small(evaluator):
        step = min(step, surveys[0][0])
    return float(step)


def _step_for_noise(algorithm: Method, evaluator: Evaluator) -> float:
    if (batch := evaluator.problem.batch) is None:
        return np.inf
    return NOISE_SHARE * batch / (algorithm.gain * curvature.row_curvature(evaluator) or 1)


def yardstick(algorithm: Method) -> Method:
    """The algorithm if it has a rate of convergence that can be predicted, and else Aug-DGM."""
    predictable = algorithm.linear and algorithm.traits.tracks
    return algorithm if predictable else _known("aug-dgm")


def speed(algorithm: Method, sequence: MixingSequence, evaluator: Evaluator, step: float) -> float:
    """By what logarithm the distance from the optimum falls in a round, at a stable step.

    No network beats gradient descent, whose speed is the step times the least curvature. Where that
    curvature is not known it is taken to be the bottleneck, and only ratios of speeds have meaning.
    """
    problem = evaluator.problem
    if not (least := curvature.slowest_curvature(evaluator)):
        return step
    hessians = curvature.local_hessians(problem, evaluator.optimum)
    rate = ErrorDynamics(algorithm, sequence, hessians).quick_rate(step)
    return float(min(step * least, -np.log(max(rate, 1e-300)) if rate < 1 else np.inf))


def _against_bias(
    largest: float, algorithm: Method, sequence: MixingSequence, evaluator: Evaluator, rounds: int
) -> float:
    problem = evaluator.problem
    if not is_small(evaluator):
        return min(largest, safe_step(_known("aug-dgm"), sequence, evaluator) or largest)
    steps = largest * np.geomspace(1e-4, 1, 28)
    with np.errstate(all="ignore"):
        errors = error_after(rounds, steps, algorithm, sequence, evaluator)
    rounding = 1e-24 * float(np.sum(evaluator.optimum**2) + np.sum(problem.start[0] ** 2))
    errors = np.nan_to_num(errors, nan=np.inf).clip(rounding)
    return float(steps[errors <= _AS_GOOD * errors.min()].max())


@cache
def _known(name: str) -> Method:
    return Method(built_in(name, {}), MethodTraits(fields=Tracking._fields), 1)


def none_stable(algorithm: Method, sequence: MixingSequence) -> str:
    if other := steadier.for_small_steps(algorithm, sequence):
        return f"no small step is stable with these options. Use {steadier.in_words(other)}"
    rules = ["metropolis"] if algorithm.wants_all_links else ["learned", "metropolis"]
    if others := " or ".join(f'"{rule}"' for rule in rules if rule != sequence.rule):
        return f"no step is stable with this sequence. Use mixing.rule = {others}"
    return "no step is stable with this method. Use another"


def warn_if_unstable(
    algorithm: Method, sequence: MixingSequence, evaluator: Evaluator, step: float
) -> None:
    problem = evaluator.problem
    if not (algorithm.linear and problem.cost.has_hessian):
        return
    advice = 'Lower algorithm.step, or set it to "auto".'
    certain = problem.cost.is_linear_regression and is_small(evaluator)
    for dynamics in steepest_dynamics(algorithm, sequence, evaluator):
        if dynamics.grows_at(step) and (limit := dynamics.survey()[1]) < step:
            verdict = "is predicted to diverge" if certain else "may diverge"
            why = (
                f"the stable limit is near {limit:.2g}. {advice}"
                if limit
                else f"{none_stable(algorithm, sequence)}."
            )
            log.warn(f"Step {step:g} {verdict}: {why}", unless_exact=True)
            return
    if (
        problem.batch
        and step * curvature.row_curvature(evaluator)
        > 2 * problem.batch * _averaged(sequence) ** 0.5
    ):
        log.warn(f"Step {step:g} may diverge from gradient noise. {advice}", unless_exact=True)


def _averaged(sequence: MixingSequence) -> float:
    """Over how many agents one round spreads a gradient's noise."""
    return float(np.mean([sequence.agents / np.sum(m.data**2) for m in sequence.sparse_matrices]))
