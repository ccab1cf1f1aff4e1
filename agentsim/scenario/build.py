"""Everything that a scenario describes, built and ready for an engine."""

from dataclasses import dataclass, replace

from agentsim.algorithms.interface import Algorithm
from agentsim.algorithms.probes import outline
from agentsim.analysis import step as steps
from agentsim.graphs.graph import Graph
from agentsim.inputs.graphs.keys import GraphKeys
from agentsim.inputs.graphs.source import load_graph
from agentsim.mixing.sequence import MixingSequence
from agentsim.problems.problem import Problem
from agentsim.scenario.data import SPLIT_KEYS, SYNTHETIC_KEYS, TABLE_KEYS, ProblemSource
from agentsim.scenario.faults import FaultPlan, plan_faults
from agentsim.scenario.own_code import OwnCode, warn_if_imported_otherwise
from agentsim.scenario.parts import make_algorithm
from agentsim.scenario.sequences import (
    LEARNED_KEYS,
    build_sequence,
    faster_rule,
    resolve_mixing,
    rule_depends_on_problem,
    warn_if_fragile,
)
from agentsim.scenario.settings import Scenario
from agentsim.support import limits, log, units
from agentsim.support.errors import InputError, blame, listing
from agentsim.support.types import Progress, no_progress


@dataclass(frozen=True)
class Setup:
    scenario: Scenario
    """With every `auto` decided."""
    graph: Graph
    sequence: MixingSequence
    source: ProblemSource
    problem: Problem
    algorithm: Algorithm
    exchanges: list[str]
    state_fields: tuple[str, ...]
    faults: FaultPlan
    code: OwnCode
    step_was_auto: bool = False

    @property
    def step(self) -> float:
        return float(self.scenario.algorithm.step)

    @property
    def deadline(self) -> float | None:
        deadline = self.scenario.network.deadline
        return units.seconds(deadline) if deadline else None

    @property
    def unused_keys(self) -> list[tuple[str, str]]:
        """Keys that have no effect, given the others."""
        mixing = self.scenario.mixing
        unused = [] if mixing.file is None else [("mixing", "rule")]
        if mixing.file is not None or mixing.rule != "learned":
            unused += [("mixing", key) for key in LEARNED_KEYS]
        unused += [("problem", "alpha")] * (self.scenario.problem.split != "dirichlet")
        data_keys = (*SYNTHETIC_KEYS, *SPLIT_KEYS, *TABLE_KEYS)
        return unused + [("problem", key) for key in data_keys if key not in self.source.keys]

    def check_storable(self) -> None:
        """Before the agents' vectors are put in a checkpoint or a message."""
        entries, remedy = self.graph.size * self.problem.size, "Use fewer agents or features."
        limits.check(entries, limits.STORED_VALUES, "model entries to store or send", remedy)

    def for_trial(self, trial: int) -> "Setup":
        if trial == self.scenario.trial:
            return self
        with log.collect(quiet=True):
            problem = self.source.problem(trial)
        return replace(
            self, scenario=self.scenario.model_copy(update={"trial": trial}), problem=problem
        )


def build(
    scenario: Scenario,
    progress: Progress = no_progress,
    *,
    graph: Graph | None = None,
    sequence: MixingSequence | None = None,
    foresee: bool = True,
) -> Setup:
    """A `graph` or `sequence` made earlier from the same settings saves making it again. With
    `foresee`, a step that is predicted to diverge is warned of."""
    code = OwnCode(scenario)
    warn_if_imported_otherwise(scenario)
    graph = graph or build_graph(scenario)
    by_speed = rule_depends_on_problem(scenario)
    mixing = scenario.mixing if by_speed else resolve_mixing(scenario.mixing, graph)
    if not by_speed and mixing.rule != "learned":  # learning takes a while, so it comes last
        sequence = sequence or build_sequence(mixing, graph, scenario.seed, progress)
    source = ProblemSource(scenario.problem, graph, scenario.seed)
    problem = source.problem(scenario.trial)
    with blame("algorithm.name"):
        algorithm = make_algorithm(scenario.algorithm.name, scenario.algorithm.options)
        exchanges, fields = outline(algorithm, problem.size)
    for name, choice in (
        ("problem", scenario.problem.kind),
        ("algorithm", scenario.algorithm.name),
    ):
        if getattr(scenario, name).options and isinstance(choice, str) and ":" not in choice:
            raise InputError(f"{name}.options: {choice} takes none. Remove the key.")
    # All trials share the rule and the step of the first, so that they differ in their data alone.
    step, first = scenario.algorithm.step, problem
    if step == "auto" and scenario.trial:
        with log.collect(quiet=True):
            first = source.problem(0)
    if by_speed:
        mixing = faster_rule(mixing, graph, algorithm, first)
    sequence = sequence or build_sequence(mixing, graph, scenario.seed, progress)
    faults = plan_faults(scenario, graph, sequence.tau, len(exchanges))
    warn_if_fragile(sequence, faults)
    setup = Setup(
        scenario, graph, sequence, source, problem, algorithm, exchanges, fields, faults, code
    )

    if isinstance(step, str):
        with blame("algorithm.step"):
            step = steps.auto_step(algorithm, sequence, first, scenario.rounds)
        log.note(f"Step: {step:g}, chosen automatically.")
    elif foresee:
        steps.warn_if_unstable(algorithm, sequence, problem, step)
    decided = {"mixing": mixing, "algorithm": scenario.algorithm.model_copy(update={"step": step})}
    automatic = scenario.algorithm.step == "auto"
    setup = replace(setup, scenario=scenario.model_copy(update=decided), step_was_auto=automatic)

    given = [
        (s, key) for s, key in setup.unused_keys if key in getattr(scenario, s).model_fields_set
    ]
    if given:
        log.note(f"No effect here: {listing(dict.fromkeys(map('.'.join, given)))}.")
    code.note_changes()
    return setup


def build_graph(scenario: Scenario) -> Graph:
    topology = scenario.topology
    with blame("topology.graph"):
        return load_graph(topology.graph, scenario.seed, graph_keys(scenario))


def graph_keys(scenario: Scenario) -> GraphKeys:
    given = {key: value for key, value in scenario.topology if key != "graph"}
    return GraphKeys(**given, mixes_from_file=scenario.mixing.file is not None)
