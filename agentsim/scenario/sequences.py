"""From the `[mixing]` section to a sequence."""

from agentsim.algorithms.interface import Algorithm
from agentsim.analysis import step as steps
from agentsim.graphs.graph import Graph
from agentsim.inputs.sequences import given_sequence
from agentsim.mixing import rules
from agentsim.mixing.exact import exact_tau
from agentsim.mixing.fit import check_fits
from agentsim.mixing.perturb import perturb
from agentsim.mixing.sequence import TOLERANCE, MixingSequence
from agentsim.problems.problem import Problem
from agentsim.scenario.faults import FaultPlan
from agentsim.scenario.settings import Mixing, Scenario
from agentsim.support import log
from agentsim.support.errors import blame, times
from agentsim.support.types import Progress

LEARNED_KEYS = ("tau", "objective", "nonnegative")
CLEAR_LEAD = 2.0


def resolve_mixing(section: Mixing, graph: Graph) -> Mixing:
    """The section with `auto` and the default tau decided."""
    if section.file is not None:
        return section
    rule, tau = section.rule, section.tau
    if rule == "auto" and tau:
        rule = "learned"
    elif rule == "auto":
        rule, reason = rules.choose_rule(graph)
        log.note(f"Mixing rule: {rule}, because {reason}.")
    if rule == "learned" and not tau:
        from agentsim.mixing.learned import default_tau

        with blame("mixing.rule"):
            tau = default_tau(graph)
    return section.model_copy(update={"rule": rule, "tau": tau})


def rule_depends_on_problem(scenario: Scenario) -> bool:
    """Whether rule and step are both left to agentsim, and nothing is asked of the sequence."""
    mixing = scenario.mixing
    asked = (mixing.file, mixing.tau, mixing.perturb)
    return mixing.rule == scenario.algorithm.step == "auto" and all(a is None for a in asked)


def faster_rule(section: Mixing, graph: Graph, algorithm: Algorithm, problem: Problem) -> Mixing:
    """As `resolve_mixing`, unless Metropolis weights beat a short exact sequence on this problem.
    It takes a clear lead, since the exact sequence sends fewer messages."""
    if rules.choose_rule(graph)[0] != "exact" or exact_tau(graph) == 1:
        return resolve_mixing(section, graph)
    judge = steps.yardstick(algorithm, problem)
    exact, metropolis = (
        steps.speed(judge, each, problem, steps.safe_step(judge, each, problem))
        for each in (rules.RULES["exact"](graph), rules.RULES["metropolis"](graph))
    )
    ratio = metropolis / max(exact, 1e-300)
    if ratio >= CLEAR_LEAD:
        rule, reason = (
            "metropolis",
            f"is predicted to be {times(ratio)} as fast as the exact sequence",
        )
    elif ratio > 1.2:
        rule, reason = "exact", f"has fewer messages, and Metropolis is only {times(ratio)} as fast"
    elif ratio > 1 / 1.2:
        rule, reason = "exact", "is predicted to be about as fast as Metropolis weights"
    else:
        rule, reason = (
            "exact",
            f"is predicted to be {times(1 / ratio)} as fast as Metropolis weights",
        )
    log.note(f"Mixing rule: {rule}, because on this problem it {reason}.")
    return section.model_copy(update={"rule": rule})


def warn_if_fragile(sequence: MixingSequence, faults: FaultPlan) -> None:
    if faults.loses_messages and sequence.largest_norm > 1 + TOLERANCE:
        log.warn(
            f"Messages can go missing, and a matrix of the sequence has norm "
            f"{sequence.largest_norm:.3g}. What it amplifies is then left, and the run may "
            'diverge at any step. The rules "learned" and "metropolis" keep norms within one.'
        )


def build_sequence(section: Mixing, graph: Graph, seed: int, progress: Progress) -> MixingSequence:
    """`section` must be resolved."""
    if section.file is not None:
        with blame(section.file if isinstance(section.file, str) else "mixing.file"):
            sequence = given_sequence(section.file, graph.labels)
            check_fits(sequence, graph)
    elif section.rule == "learned":
        from agentsim.mixing.learned import learn

        assert section.tau
        with blame("mixing.rule"):
            sequence = learn(
                graph,
                section.tau,
                section.objective,
                nonnegative=section.nonnegative,
                seed=seed,
                progress=progress,
            )
    else:
        with blame("mixing.rule"):
            sequence = rules.RULES[section.rule](graph)
    if section.perturb is not None:
        with blame("mixing.perturb"):
            sequence = perturb(sequence, section.perturb, seed)
    rules.warn_of_assumptions(sequence)
    return sequence
