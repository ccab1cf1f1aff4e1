"""From the `[mixing]` section to a sequence."""

from functools import partial

from agentsim.algorithms.inspection.method import Method
from agentsim.analysis import step as steps
from agentsim.assembly.decentralized import Conditions, learn_together
from agentsim.assembly.sequence_cache import remembered
from agentsim.faults.plan import FaultPlan
from agentsim.graphs.graph import Graph
from agentsim.inputs.sequences import given_sequence
from agentsim.mixing import gossip, rules
from agentsim.mixing.base import base
from agentsim.mixing.contacts import by_window
from agentsim.mixing.exact import exact_tau
from agentsim.mixing.fit import check_fits
from agentsim.mixing.perturb import perturb
from agentsim.mixing.rounding import unrounded_along
from agentsim.mixing.sequence import TOLERANCE, MixingSequence
from agentsim.problem_kinds.choice import kind_of
from agentsim.problems.evaluator import Evaluator
from agentsim.scenario.settings import MixingSection, Scenario
from agentsim.support import limits, log, units
from agentsim.support.errors import InputError, blame, times
from agentsim.support.progress import Progress
from agentsim.support.types import Tables

CLEAR_LEAD = 2.0


def resolve_mixing(section: MixingSection, graph: Graph) -> MixingSection:
    """The section with `auto` and the default tau decided."""
    if section.file is not None:
        return section
    rule, tau = section.rule, section.tau
    if rule == "auto" and tau:
        rule = "learned"
    elif rule == "auto" and section.damping and not graph.directed:
        rule = "metropolis"
        log.note("Mixing rule: metropolis, because damping leaves no sequence exact.")
    elif rule == "auto":
        rule, reason = rules.choose_rule(graph)
        log.note(f"Mixing rule: {rule}, because {reason}.")
    section = section.model_copy(update={"rule": rule})
    if section.is_learned and not tau:
        from agentsim.mixing.learned import default_tau

        with blame("mixing.rule"):
            tau = default_tau(graph)
    return section.model_copy(update={"tau": tau})


def rule_depends_on_problem(scenario: Scenario) -> bool:
    """Whether rule and step are both left to agentsim, and nothing is asked of the sequence."""
    mixing = scenario.mixing
    asked = (mixing.file, mixing.tau, mixing.perturb, mixing.damping)
    return mixing.rule == scenario.algorithm.step == "auto" and all(a is None for a in asked)


def rule_for(
    scenario: Scenario, graph: Graph, method: Method, evaluator: Evaluator
) -> MixingSection:
    """The section with the rule `auto` decided."""
    section = scenario.mixing
    if method.wants_all_links and not (section.tau or graph.directed):
        log.note("Mixing rule: metropolis, because the method is made for one fixed matrix.")
        return section.model_copy(update={"rule": "metropolis"})
    if not (scenario.network.sync or section.tau or graph.directed):
        log.note("Mixing rule: metropolis, because on own clocks no sequence ends in an average.")
        return section.model_copy(update={"rule": "metropolis"})
    if rule_depends_on_problem(scenario) and kind_of(scenario.problem).has_rate:
        return _faster_rule(section, graph, method, evaluator)
    return resolve_mixing(section, graph)


def _faster_rule(
    section: MixingSection, graph: Graph, method: Method, evaluator: Evaluator
) -> MixingSection:
    """As `resolve_mixing`, unless Metropolis weights beat a short exact sequence on this problem.
    It takes a clear lead, since the exact sequence sends fewer messages."""
    if rules.choose_rule(graph)[0] != "exact" or exact_tau(graph) == 1:
        return resolve_mixing(section, graph)
    judge = steps.yardstick(method)
    exact, metropolis = (
        steps.speed(judge, each, evaluator, steps.safe_step(judge, each, evaluator))
        for each in (rules.RULES["exact"](graph), rules.RULES["metropolis"](graph))
    )
    ratio = metropolis / max(exact, 1e-300)
    rule = "metropolis" if ratio >= CLEAR_LEAD else "exact"
    if ratio >= CLEAR_LEAD:
        reason = f"is predicted to be {times(ratio)} as fast as the exact sequence"
    elif ratio > 1.2:
        reason = f"has fewer messages, and Metropolis is only {times(ratio)} as fast"
    elif ratio > 1 / 1.2:
        reason = "is predicted to be about as fast as Metropolis weights"
    else:
        reason = f"is predicted to be {times(1 / ratio)} as fast as Metropolis weights"
    log.note(f"Mixing rule: {rule}, because on this problem it {reason}.")
    return section.model_copy(update={"rule": rule})


def warn_if_fragile(sequence: MixingSequence, faults: FaultPlan) -> None:
    if faults.loses_messages and sequence.largest_norm > 1 + TOLERANCE:
        log.warn(
            f"Messages can go missing, and a matrix of the sequence has norm "
            f"{sequence.largest_norm:.3g}. What it amplifies is then left, and the run may "
            'diverge at any step. The rules "learned" and "metropolis" keep norms within one.',
            unless_exact=True,
        )


def build_sequence(
    section: MixingSection,
    graph: Graph,
    scenario: Scenario,
    progress: Progress,
    by_rule: MixingSequence | None = None,
) -> MixingSequence:
    """`section` must be resolved. Of a random rule, this gives some typical rounds. `by_rule` is
    what the rule gives, if that has been made already."""
    seed, damping = scenario.seed, section.damping or 1.0
    if graph.contacts is not None and (section.file is not None or section.rule != rules.CONTACTS):
        raise InputError(
            'mixing: a list of graphs needs the rule "contacts". Remove the other keys.'
        )
    if graph.directed and section.file is None and section.rule not in rules.ONE_WAY:
        raise InputError(f'mixing.rule: {section.rule} needs two-way links. Use "directed".')
    if section.perturb is not None and (section.is_random or section.rule in rules.ONE_WAY):
        raise InputError(f"mixing.perturb does not apply to the rule {section.rule}. Remove it.")
    if section.is_random:
        return gossip.sample(section.rule, graph, section.edge_chance, seed).damped(damping)
    if section.file is not None:
        with blame(section.file if isinstance(section.file, str) else "mixing.file"):
            sequence = given_sequence(section.file, graph.labels)
            if section.stochastic:
                sequence = unrounded_along(sequence, section.stochastic)
            check_fits(sequence, graph, section.stochastic)
    else:
        with blame("mixing.rule"):
            sequence = by_rule or _by_rule(section, graph, scenario, progress)
    if section.perturb is not None:
        with blame("mixing.perturb"):
            sequence = perturb(sequence, section.perturb, seed)
    sequence = sequence.damped(damping)
    rules.warn_of_assumptions(sequence)
    return sequence


def _by_rule(
    section: MixingSection, graph: Graph, scenario: Scenario, progress: Progress
) -> MixingSequence:
    if section.rule == rules.CONTACTS:
        window = section.window
        return by_window(graph, units.seconds(window) if isinstance(window, str) else window)
    if section.rule == "base":
        sequence = base(graph.size, section.degree)
        if (graph.link_places(*sequence.used_edges().T) < 0).any():
            raise InputError(f'base needs a complete graph, such as "complete:{graph.size}".')
        return sequence
    if not section.is_learned:
        return rules.RULES[section.rule](graph)
    assert section.tau
    if section.rule == "decentralized":
        return _learned_by_agents(graph, section.tau, Conditions.of(scenario), progress)
    from agentsim.mixing.learned import learn

    keys: Tables = {key: getattr(section, key) for key in ("tau", "objective", "nonnegative")}
    keys["seed"] = scenario.seed
    return remembered(graph, keys, partial(learn, graph, **keys, progress=progress))


def _learned_by_agents(
    graph: Graph, tau: int, under: Conditions, progress: Progress
) -> MixingSequence:
    remedy = 'Lower mixing.tau, or use the rule "learned".'
    limits.check(
        len(graph.edges) * tau, limits.LEARNING_WORK, "weights for agents to learn", remedy
    )
    limits.check(graph.size, limits.DENSE_AGENTS, "agents that learn", 'Use the rule "metropolis".')
    # Faults change what the learning costs, and may name agents or take the links' own values.
    names = (graph.labels, graph.places, graph.links) if under.faults else ()
    settings = tau, under, names
    sequence = remembered(graph, settings, partial(learn_together, graph, tau, under, progress))
    if sequence.learning:
        log.note(f"The agents learned their weights in {sequence.learning.in_words()}.")
    return sequence
