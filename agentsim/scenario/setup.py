"""Everything that a scenario describes, built and ready for an engine."""

from dataclasses import dataclass, replace
from functools import cached_property

from agentsim.algorithms import schedules
from agentsim.algorithms.inspection.method import Method
from agentsim.algorithms.interface import Algorithm, Exchange
from agentsim.algorithms.schedules import Schedule
from agentsim.faults.base import Fault
from agentsim.faults.plan import Absence, FaultPlan
from agentsim.graphs.graph import Graph
from agentsim.mixing import gossip
from agentsim.mixing.sequence import MixingSequence
from agentsim.problem_kinds.base import ProblemKind
from agentsim.problem_kinds.section import unused_by_split
from agentsim.problem_kinds.table import DATA_KEYS
from agentsim.problems.evaluator import Evaluator
from agentsim.problems.problem import Problem
from agentsim.scenario.faults import plan_faults
from agentsim.scenario.own_code import OwnCode
from agentsim.scenario.settings import Scenario
from agentsim.support import limits, log, units
from agentsim.support.copies import copy_of
from agentsim.support.types import Array, Tables


@dataclass(frozen=True, eq=False)
class Setup:
    scenario: Scenario
    """With every `auto` decided."""
    graph: Graph
    sequence: MixingSequence
    kind: ProblemKind
    evaluator: Evaluator
    """This trial's. It holds the problem."""
    method: Method
    schedule: Schedule | None
    typical: MixingSequence
    """What the analysis plays: the sequence, or some rounds of a random one."""
    faults: FaultPlan
    code: OwnCode
    step_was_auto: bool = False
    began_as: "Setup | None" = None
    """Of a run whose faults were amended: the setup with which it began."""

    @property
    def problem(self) -> Problem:
        return self.evaluator.problem

    @property
    def step(self) -> float:
        return float(self.scenario.algorithm.step)

    @property
    def score(self) -> str | None:
        """None if the error is the score."""
        return None if self.scenario.score == "msd" else self.scenario.score

    @property
    def algorithm(self) -> Algorithm:
        return self.method.original

    @property
    def exchanges(self) -> list[Exchange]:
        return self.method.traits.exchanges

    @property
    def uses_step(self) -> bool:
        return self.method.traits.uses_step

    @cached_property
    def honest(self) -> list[int]:
        return [k for k in range(self.graph.size) if k not in self.faults.liars]

    @cached_property
    def optimum(self) -> Array:
        """That of the honest agents, from which errors are measured at the start."""
        if self.faults.liars:
            return self.evaluator.solve(self.honest).model
        return self.evaluator.optimum

    @property
    def draw(self) -> gossip.Draw | None:
        """Of this trial's matrices, if they are random."""
        scenario, mixing = self.scenario, self.scenario.mixing
        if not mixing.is_random:
            return None
        seeds = scenario.seed, scenario.trial
        return gossip.drawer(
            mixing.rule, self.graph, mixing.edge_chance, *seeds, damping=self.sequence.damping
        )

    @property
    def deadline(self) -> float | None:
        deadline = self.scenario.network.deadline
        return units.seconds(deadline) if deadline else None

    @property
    def tick(self) -> float | None:
        """The seconds of a round, if the agents follow their own clocks."""
        network = self.scenario.network
        return units.seconds(network.tick) if network.tick and not network.sync else None

    @cached_property
    def returns(self) -> list[Absence]:
        """The absences that begin within the run, and from which agents are due to come back."""
        rounds = self.scenario.rounds
        return [each for each in self.faults.absences if each.until and each.start <= rounds]

    @property
    def last_return(self) -> int:
        """The first round in which all of those are back; 0 if there are none."""
        return max((each.until or 0 for each in self.returns), default=0)

    @property
    def round_length(self) -> float | None:
        """The seconds that a round leaves for the agents' work. None if it waits for that."""
        if self.deadline is None or self.scenario.algorithm.policy.waits:
            return None
        return self.deadline * len(self.exchanges)

    @property
    def unused_keys(self) -> list[tuple[str, str]]:
        """Keys that have no effect, given the others."""
        scenario = self.scenario
        unused = [("mixing", key) for key in scenario.mixing.unused_keys]
        unused += [("problem", key) for key in unused_by_split(scenario.problem)]
        if scenario.algorithm.schedule not in schedules.NAMES[1:]:
            unused.append(("algorithm", "schedule_rounds"))
        return unused + [("problem", key) for key in DATA_KEYS if key not in self.kind.data_keys]

    def check_storable(self) -> None:
        """Before the agents' vectors are put in a checkpoint or a message."""
        entries, remedy = self.graph.size * self.problem.size, "Use fewer agents or features."
        limits.check(entries, limits.STORED_VALUES, "model entries to store or send", remedy)

    def with_copies(self) -> "Setup":
        """Of the user's objects, so that no trial leaves anything in them for the next."""
        scenario = self.scenario
        copies = {
            "algorithm": scenario.algorithm.model_copy(
                update={"name": copy_of(scenario.algorithm.name)}
            ),
            "observe": copy_of(scenario.observe),
        }
        injectors = [f._replace(source=copy_of(f.source)) for f in self.faults.injectors]
        faults = replace(self.faults, injectors=injectors)
        return replace(self.with_keys(copies), kind=self.kind.with_copies(), faults=faults)

    def with_keys(self, keys: Tables) -> "Setup":
        """Top-level ones, on which nothing that was built depends."""
        return replace(self, scenario=self.scenario.model_copy(update=keys))

    def with_network(self, scenario: Scenario) -> "Setup":
        """With the faults and the deadline of that scenario."""
        faults = plan_faults(scenario, self.graph, self.sequence.tau, len(self.exchanges))
        keys = {"faults": scenario.faults, "network": scenario.network}
        return replace(self.with_keys(keys), faults=faults)

    def amended(self, faults: list[Fault]) -> "Setup":
        """With its own faults, of which some may end sooner, and more behind them."""
        setup, sizes = self.with_keys({"faults": faults}), (self.sequence.tau, len(self.exchanges))
        with log.collect(quiet=True):
            plan = plan_faults(setup.scenario, self.graph, *sizes, self.faults.injectors)
        return replace(setup, faults=plan, began_as=self.began_as or self)

    def for_trial(self, trial: int) -> "Setup":
        if trial == self.scenario.trial:
            return self
        with log.collect(quiet=True):
            evaluator = self.kind.trial(trial)
        return replace(self.with_keys({"trial": trial}), evaluator=evaluator)
