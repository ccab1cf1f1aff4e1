"""From the `[algorithm]` section to a checked method that suits the problem and the graph."""

import numpy as np

from agentsim.agents.parts import make_algorithm, make_schedule
from agentsim.algorithms.catalogue import names_with
from agentsim.algorithms.inspection.method import Method
from agentsim.algorithms.inspection.traits import MethodTraits
from agentsim.algorithms.inspection.try_out import try_out
from agentsim.algorithms.interface import BYTES, Algorithm, advance_of
from agentsim.algorithms.schedules import Schedule, step_in
from agentsim.analysis import steadier
from agentsim.analysis import step as steps
from agentsim.graphs.graph import Graph
from agentsim.mixing.sequence import MixingSequence
from agentsim.mixing.static import with_equal_weights
from agentsim.problem_kinds.base import ProblemKind
from agentsim.problems.evaluator import Evaluator
from agentsim.problems.problem import Problem
from agentsim.scenario.settings import AlgorithmSection, Scenario
from agentsim.support import limits, log, plugins
from agentsim.support.errors import InputError, blame, listing, user_errors


def build_method(
    scenario: Scenario,
    kind: ProblemKind,
    problem: Problem,
    graph: Graph,
    *,
    look_ahead: bool = False,
) -> Method:
    section, own = scenario.algorithm, plugins.is_own(scenario.algorithm.name)
    with blame("algorithm.name" if own else "algorithm.options"):
        algorithm = make_algorithm(section.name, section.options)
    name = plugins.short_name(section.name)
    with blame("algorithm.name"):
        look_ahead = look_ahead or _plan_shapes_the_run(scenario, algorithm)
        found = try_out(algorithm, problem, graph, scenario.rounds, own=own, look_ahead=look_ahead)
        advance_of(algorithm, len(found.exchanges))
        if graph.directed and found.declared.symmetric:
            raise InputError(f'{name} needs two-way links. On a directed graph, use "push-pull".')
        _check_suits(name, found, kind, problem, graph)
    if found.generators:
        log.warn(
            f"{name} keeps {listing(found.generators)} on itself, so every agent and trial draws "
            "the same numbers from it. Draw from agent.random."
        )
    if not found.repeats:
        log.warn(
            f"{name} gives other numbers each time, so runs will not repeat. Use agent.random."
        )
    if found.narrow:
        log.warn(f"What {name} mixes travels, and counts, as float64. See network.compress.")
    return Method(algorithm, found, problem.size if own else 8)


def _plan_shapes_the_run(scenario: Scenario, algorithm: Algorithm) -> bool:
    """Whether an exchange counts even in rounds that do not make it: by its slot of time, or
    since its place in the plan picks the faults' draws or the matrix."""
    return bool(
        scenario.network.counts_every_exchange or scenario.faults or hasattr(algorithm, "advance")
    )


def _check_suits(
    name: str, traits: MethodTraits, kind: ProblemKind, problem: Problem, graph: Graph
) -> None:
    keys = problem.regulariser.keys
    if keys and not traits.takes(problem.regulariser):

        def takes_it(other: Algorithm) -> bool:
            return try_out(other, problem, graph, 2, own=False, look_ahead=False).takes(
                problem.regulariser
            )

        *others, last = names_with(takes_it)
        remedy = f"Use {', '.join(others)} or {last}"
        if traits.is_own:
            call = "project" if problem.regulariser.is_constraint else "shrink"
            remedy += f", or have yours call agent.{call}"
        raise InputError(f"{name} would ignore problem.{listing(keys)}. {remedy}.")
    if "prox" in traits.uses and not problem.cost.has_hessian:
        raise InputError(
            f"{name} minimises each agent's cost exactly, which {kind.noun} does not allow. Use "
            'a method that takes gradients, such as "aug-dgm".'
        )
    is_noisy = problem.draws_fresh_rows or (problem.is_random and problem.cost.hides_noise_free)
    needs_more = traits.uses & {"row_gradients", "sample"} or (
        "prox" in traits.uses and not problem.cost.prox
    )
    if (is_noisy and needs_more) or (problem.cost.is_stream and "row_gradients" in traits.uses):
        raise InputError(
            f"{name} needs an agent's whole cost or its stored rows, and this problem gives only "
            'noisy gradients. Use a method that takes gradients, such as "aug-dgm".'
        )
    # Dense rows of a linear model are as large as their gradients, and have been checked.
    if traits.declared.keeps_row_gradients and (problem.data.is_sparse or not problem.cost.stacks):
        what = f"entries in the tables of {name} (rows times model size)"
        limits.check(problem.rows * problem.size, limits.DATA_VALUES, what, 'Use "diging".')
    if traits.declared.only_averages and not (kind.averages or traits.takes_gradients):
        raise InputError(f'{name} only averages. Set problem.kind = "average".')


def build_schedule(scenario: Scenario) -> Schedule | None:
    section = scenario.algorithm
    with blame("algorithm.schedule"), user_errors("the schedule"):
        schedule = make_schedule(section.schedule, {"schedule_rounds": section.schedule_rounds})
        step_in(1, 1.0, schedule)
    return schedule


def check_privacy(scenario: Scenario, method: Method) -> None:
    traits = method.traits
    if scenario.problem.private and (
        traits.declared.keeps_row_gradients or "row_gradients" in traits.uses
    ):
        raise InputError(
            f"algorithm.name: {plugins.short_name(scenario.algorithm.name)} keeps the gradients of "
            'single rows, which a checkpoint would carry off the private sites. Use "aug-dgm".'
        )


def check_sequence(scenario: Scenario, method: Method, sequence: MixingSequence) -> None:
    name, traits = plugins.short_name(scenario.algorithm.name), method.traits
    if traits.declared.needs_every_link and not sequence.is_two_way:
        source = "mixing.file" if scenario.mixing.file is not None else f"the rule {sequence.rule}"
        raise InputError(
            f"algorithm.name: {name} needs answers over each link, and {source} uses some one way "
            'only. Use mixing.rule = "metropolis" in its place.'
        )
    _check_sums(name, traits, sequence)
    keeps_copies = traits.declared.needs_every_message and BYTES in traits.exchanges
    if keeps_copies and (sequence.tau > 1 or scenario.mixing.is_random):
        raise InputError(
            f"algorithm.name: {name} needs every neighbour to hear it in every round. Use "
            'mixing.rule = "metropolis".'
        )
    fewest = min(int(np.diff(matrix.indptr).min()) - 1 for matrix in sequence.sparse_matrices)
    if fewest < traits.declared.fewest_neighbours and sequence.agents > 1:
        log.warn(
            f"{name} needs {traits.declared.fewest_neighbours} neighbours to use any of their "
            f"vectors, and some agent hears only {max(fewest, 0)}. Use a graph with more edges.",
            unless_exact=True,
        )
    only_averages_models = traits.kinds == {"model"} or (
        traits.kinds <= {"model", "each"} and "weights" in traits.uses and traits.declared.biased
    )
    is_weighted = sequence.keeps_agreement and not sequence.assumptions()["doubly_stochastic"]
    if only_averages_models and is_weighted:
        rule = "" if sequence.keeps_sums else ', with mixing.rule = "directed" for mixing.file,'
        log.warn(
            f"These weights' columns do not sum to one, so {name} goes to the optimum of a "
            f'weighted sum of the costs. "push-pull"{rule} finds the true one.',
            unless_exact=True,
        )


def _check_sums(name: str, traits: MethodTraits, sequence: MixingSequence) -> None:
    if traits.mixes_trackers and not sequence.keeps_sums:
        raise InputError(
            f"algorithm.name: {name} mixes a tracker, which needs columns that sum to one, and "
            'those of mixing.file do not. Use "atc-diffusion", or other weights.'
        )
    averages = traits.kinds & {"model", "both"} or "weights" in traits.uses
    if averages and not sequence.keeps_agreement:
        lack = f"{name} averages, which needs rows that sum to one, and those of mixing.file do not"
        if not traits.is_own:
            raise InputError(f'algorithm.name: {lack}. Use "push-diging" or "sgp".')
        log.warn(f"{lack}. For push-sum, use mix.tracker.", unless_exact=True)


def with_fitted_options(
    scenario: Scenario, method: Method, sequence: MixingSequence
) -> tuple[Scenario, Method]:
    """A method with an option `lambda_2` that is zero is told the second eigenvalue of the lazy
    weights, (I + W) / 2."""
    if getattr(method.original, "lambda_2", None) != 0 or not isinstance(
        scenario.algorithm.name, str
    ):
        return scenario, method
    lambda_2 = min(1 - 1e-12, sequence.damped(0.5).epsilon ** (1 / sequence.tau))
    section = scenario.algorithm
    section = section.model_copy(update={"options": section.options | {"lambda_2": lambda_2}})
    fitted = Method(make_algorithm(section.name, section.options), method.traits, method.size)
    return scenario.model_copy(update={"algorithm": section}), fitted


def decide_step(
    scenario: Scenario, method: Method, sequence: MixingSequence, evaluator: Evaluator
) -> tuple[AlgorithmSection, Method]:
    """The section with a number for its step, and with stable options in place of defaults that
    are not. The method comes back with those options."""
    section, step = scenario.algorithm, scenario.algorithm.step
    if not method.traits.uses_step:
        return section.model_copy(update={"step": 1.0 if step == "auto" else step}), method
    cautious = steadier.for_small_steps(method, sequence)
    if cautious and (method.traits.is_own or any(map(section.options.get, cautious.options))):
        cautious = None  # what the user has chosen stays
    if isinstance(step, str):
        with blame("algorithm.step"):
            judged = cautious.method if cautious else method
            if not sequence.keeps_agreement:  # push-sum is judged by push-pull on the same links
                sequence = with_equal_weights(sequence)
            step = steps.auto_step(judged, sequence, evaluator, scenario.rounds)
        log.note(f"Step: {step:g}, chosen automatically.")
    section = section.model_copy(update={"step": step})
    if not (cautious and (stable := steadier.for_step(method, sequence, evaluator, step))):
        return section, method
    log.note(f"{section.name} is unstable at its defaults, so it gets {steadier.in_words(stable)}.")
    return section.model_copy(update={"options": section.options | stable.options}), stable.method
