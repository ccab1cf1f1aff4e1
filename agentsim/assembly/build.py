"""From a scenario to its `Setup`: the graph, the problem, the method, the sequence, the step."""

import math
import re
from contextlib import nullcontext

from agentsim.analysis import step as steps
from agentsim.assembly import own_clocks
from agentsim.assembly.channels import check_channels, with_compression_blocks
from agentsim.assembly.method import (
    build_method,
    build_schedule,
    check_privacy,
    check_sequence,
    decide_step,
    with_fitted_options,
)
from agentsim.assembly.own_network import own_network
from agentsim.assembly.scores import check_observer, check_score
from agentsim.assembly.sequences import build_sequence, resolve_mixing, rule_for, warn_if_fragile
from agentsim.coordinator.out_of_step import mending_of
from agentsim.graphs.graph import Graph
from agentsim.inputs.graphs.keys import GraphKeys
from agentsim.inputs.graphs.source import load_graph
from agentsim.mixing import gossip
from agentsim.mixing.base import base
from agentsim.mixing.sequence import MixingSequence
from agentsim.problem_kinds.base import ProblemKind
from agentsim.problem_kinds.choice import make_kind
from agentsim.problem_kinds.private.kind import PrivateKind
from agentsim.problem_kinds.private.messages import Sites
from agentsim.scenario.faults import plan_faults
from agentsim.scenario.own_code import OwnCode, warn_if_imported_otherwise
from agentsim.scenario.settings import Scenario
from agentsim.scenario.setup import Setup
from agentsim.support import limits, log
from agentsim.support.errors import blame, listing, user_errors
from agentsim.support.progress import Progress, no_progress, task_of
from agentsim.support.types import Tables


def build(
    scenario: Scenario,
    progress: Progress = no_progress,
    *,
    graph: Graph | None = None,
    sequence: MixingSequence | None = None,
    foresee: bool = True,
    look_ahead: bool = False,
    sites: Sites | None = None,
) -> Setup:
    """A `graph` or `sequence` made earlier from the same settings saves making it again. With
    `foresee`, a step that is predicted to diverge is warned of. `try_out` explains `look_ahead`.
    `sites` are those of a private run across hosts."""
    code = OwnCode(scenario)
    scenario = with_compression_blocks(scenario)
    own_clocks.check_keys(scenario)
    warn_if_imported_otherwise(scenario)
    by_rule = None
    if graph is None:
        with task_of(progress, "making the graph"):
            graph, by_rule = build_graph(scenario)

    mixing = scenario.mixing
    rule_is_open = mixing.rule == "auto" and mixing.file is None
    if not rule_is_open:
        mixing = resolve_mixing(mixing, graph)
        # Bad input shows before the slow work: solving for the optimum, and last of all learning.
        if not (mixing.is_learned or mixing.is_random):
            sequence = sequence or build_sequence(mixing, graph, scenario, progress, by_rule)

    is_private = scenario.problem.private
    kind: ProblemKind
    with task_of(progress, "surveying the sites" if is_private else "preparing the problem"):
        if is_private:
            kind = PrivateKind(scenario.problem, graph, scenario.seed, sites)
        else:
            kind = make_kind(scenario.problem, graph, scenario.seed)
        evaluator = kind.trial(scenario.trial)
    method = build_method(scenario, kind, evaluator.problem, graph, look_ahead=look_ahead)
    schedule = build_schedule(scenario)
    check_observer(scenario)
    check_privacy(scenario, method)
    check_score(scenario, evaluator)

    # All trials share the rule and the step of the first, so that they differ in their data alone.
    first_trial = evaluator
    if scenario.algorithm.step == "auto" and scenario.trial and not is_private:
        with log.collect(quiet=True):
            first_trial = kind.trial(0)
    if own := own_network(scenario, graph, method.traits.declared):
        scenario, graph, sequence = own
        mixing = scenario.mixing
    elif rule_is_open:
        with task_of(progress, "choosing the mixing rule"):
            mixing = rule_for(scenario, graph, method, first_trial)
    own_clocks.check_problem(scenario, evaluator, method.traits)
    if mixing.is_random:
        typical = build_sequence(mixing, graph, scenario, progress)
        sequence = gossip.mean(typical)
    else:
        typical = sequence = sequence or build_sequence(mixing, graph, scenario, progress)

    faults = plan_faults(scenario, graph, sequence.tau, len(method.traits.exchanges))
    warn_if_fragile(sequence, faults)
    check_sequence(scenario, method, sequence)
    network = own_clocks.with_tick(scenario, method.traits, faults, graph.size)
    check_channels(scenario.network, sequence, method, faults)

    step_was_auto = scenario.algorithm.step == "auto"
    # The analysis plays the method's code, which may fail on a block whatever it has declared.
    with (
        user_errors("analysing the algorithm") if method.traits.is_own else nullcontext(),
        task_of(progress, "choosing the step" if step_was_auto else "checking the step"),
    ):
        scenario, method = with_fitted_options(scenario, method, sequence)
        algorithm, method = decide_step(scenario, method, typical, first_trial)
        is_foreseeable = network.sync and method.traits.uses_step and not schedule
        if foresee and is_foreseeable and not step_was_auto:
            steps.warn_if_unstable(method, typical, evaluator, float(algorithm.step))
    decided: Tables = {"mixing": mixing, "algorithm": algorithm, "network": network}
    decided["problem"] = scenario.problem.model_copy(update=kind.decided_keys)
    setup = Setup(
        scenario=scenario.model_copy(update=decided),
        graph=graph,
        sequence=sequence,
        typical=typical,
        kind=kind,
        evaluator=evaluator,
        method=method,
        schedule=schedule,
        faults=faults,
        code=code,
        step_was_auto=step_was_auto,
    )
    if mending_of(setup).late_models and not scenario.network.late_models:
        log.note(
            "Slow agents would fall out of step, each playing only while its neighbours sit out. "
            "So they use the models that came meanwhile, as with network.late_models."
        )
    _note_unused_keys(scenario, setup)
    code.note_changes()
    return setup


def _note_unused_keys(given: Scenario, setup: Setup) -> None:
    unused = [
        f"{section}.{key}"
        for section, key in setup.unused_keys
        if key in getattr(given, section).model_fields_set
    ]
    if not setup.uses_step and given.algorithm.step not in ("auto", 1.0):
        unused.append("algorithm.step")
    if unused:
        log.note(f"No effect here: {listing(dict.fromkeys(unused))}.")


def build_graph(scenario: Scenario) -> tuple[Graph, MixingSequence | None]:
    """With the rule's sequence, if the graph was made from that."""
    with blame("topology.graph"):
        if thinned := _thinned_by_base(scenario):
            return thinned
        return load_graph(scenario.topology.graph, scenario.seed, graph_keys(scenario)), None


def _thinned_by_base(scenario: Scenario) -> tuple[Graph, MixingSequence] | None:
    """A complete graph that is too large to hold keeps only the edges that the rule `base` uses."""
    name, mixing = scenario.topology.graph, scenario.mixing
    if mixing.rule != "base" or mixing.file is not None or not isinstance(name, str):
        return None
    match = re.fullmatch(r"complete:(\d{1,30})", "".join(name.lower().split()))
    if not match or math.comb(size := int(match[1]), 2) <= limits.EDGES:
        return None
    limits.check(size, limits.AGENTS, "agents")
    sequence = base(size, mixing.degree)
    edges = sequence.used_edges()
    limits.check(len(edges), limits.EDGES, "edges", "Lower mixing.degree.")
    log.note(f"Of the edges of {name}, only the {len(edges):,} that the sequence uses are kept.")
    return Graph(name, tuple(map(str, range(size))), edges), sequence


def graph_keys(scenario: Scenario) -> GraphKeys:
    given = {key: value for key, value in scenario.topology if key != "graph"}
    return GraphKeys(
        **given, mixes_from_file=scenario.mixing.file is not None, timed=scenario.mixing.is_timed
    )
