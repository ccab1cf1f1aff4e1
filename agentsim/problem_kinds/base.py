"""What every kind of problem provides, and what it can say of itself."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from agentsim.graphs.graph import Graph
from agentsim.inputs.data.keys import TableKeys
from agentsim.problem_kinds.section import ProblemSection, table_keys_of
from agentsim.problem_kinds.start_and_optimum import StartAndOptimum
from agentsim.problems.constraints import Constraint
from agentsim.problems.cost import Cost, CostRecipe
from agentsim.problems.evaluator import Evaluator
from agentsim.problems.problem import Dataset, Problem, Shard
from agentsim.support import limits, log, streams
from agentsim.support.errors import InputError, blame
from agentsim.support.plugins import Part
from agentsim.support.types import Array, Tables


class ProblemKind(ABC):
    """Made once for a scenario. A subclass's docstring is its entry in the manual."""

    noun = "this problem"
    """What messages call it."""
    has_optimum = True
    """Whether it can have an optimum to measure errors from. If not, it is judged by its loss."""
    has_rate = True
    """Whether the speed of convergence on it can be predicted, to choose a mixing rule by."""
    averages = False
    """Whether its optimum is the mean of the agents' starting models."""
    takes_options = False
    can_stream = False
    code_options: ClassVar[tuple[str, ...]] = ()
    """The keys of `problem.options` that name the user's code."""
    metrics_every: ClassVar[int | None] = None
    """The default of that key, if measuring is too dear for every round."""
    compression_block: ClassVar[int | None] = None
    """For how many entries a quantiser keeps one scale, if one for the whole model will not do."""
    same_costs_in_all_trials = True

    def __init__(self, section: ProblemSection, graph: Graph, seed: int) -> None:
        self.section, self.graph, self.seed = section, graph, seed
        self.check_keys()
        if section.options and not self.takes_options:
            raise InputError(f"problem.options: {section.kind} takes none. Remove the key.")
        if section.test_data is not None and section.data is None:
            raise InputError("problem.test_data needs problem.data beside it. Name that too.")
        if section.stream and not (self.can_stream and section.data is None):
            raise InputError(
                "problem.stream is for the synthetic data of least-squares and logistic. For a "
                "stream of your own, give your cost's `gradient` a parameter `random`."
            )
        if section.drift and not section.stream:
            raise InputError(
                "problem.drift moves the true model of a stream. Set problem.stream = true."
            )
        if section.l1 and section.constraint is not None:
            raise InputError("problem.l1 and problem.constraint do not work together. Remove one.")
        self.points = StartAndOptimum(section, graph.size, averages=self.averages)

    def check_keys(self) -> None:  # noqa: B027
        """Refuse keys that do not suit this kind. It is called before any data are read."""

    @property
    def data_keys(self) -> tuple[str, ...]:
        """Those of the keys about data that have an effect here."""
        return ()

    @abstractmethod
    def trial(self, number: int) -> Evaluator:
        """That trial's problem, checked, with its evaluator."""

    @abstractmethod
    def recipe(self, problem: Problem, trial: int) -> CostRecipe | None:
        """For the cost that all agents have. None if each has its own."""

    def recipe_of_agent(self, problem: Problem, agent: int) -> CostRecipe | None:
        """For one agent's cost, if each has its own."""
        return None

    @abstractmethod
    def describe(self, problem: Problem) -> str:
        """One line for a run's summary."""

    @property
    def table_keys(self) -> TableKeys:
        """How it reads a table."""
        return table_keys_of(self.section)

    @classmethod
    def code_parts(cls, section: ProblemSection) -> dict[str, Part]:
        """The user's code in its `recipe`."""
        return {}

    @property
    def decided_keys(self) -> Tables:
        """Keys of `[problem]` that were taken from this process, and that others must be told."""
        return {}

    def with_copies(self) -> "ProblemKind":
        """One whose recipes share none of the user's objects with those of this."""
        return self

    def data_random(self, trial: int) -> np.random.Generator:
        return streams.generator(self.seed, trial, "data")

    def start(
        self, trial: int, size: int, usual: Array | None = None, features: Sequence[str] = ()
    ) -> Array:
        """K x M. `usual` takes the place of zero, where the scenario gives no start."""
        limits.check(size * self.graph.size, limits.DATA_VALUES, "model entries in all")
        random = streams.generator(self.seed, trial, "start")
        return self.points.start(size, random, usual, features)

    def problem(
        self, costs: list[Cost], data: Dataset, start: Array, batch: int | None = None
    ) -> Problem:
        section = self.section
        with blame("problem.constraint"):
            regulariser = section.regulariser
            if isinstance(regulariser, Constraint):
                regulariser.check(start.shape[1])
                if section.optimum is None and not regulariser.is_convex(start.shape[1]):
                    raise InputError(
                        "your set is not convex, so no optimum can be solved for. Give "
                        'problem.optimum, as a vector or as "unknown".'
                    )
        return Problem(
            costs, data, section.l2, batch, start, regulariser, section.weights == "equal"
        )

    def evaluator(self, problem: Problem, test_rows: Shard | None = None) -> Evaluator:
        in_round = self.points.optimum_by_round(problem.size)
        names = problem.data.feature_names
        optimum = in_round(1) if in_round else self.points.optimum(problem.size, names)
        return Evaluator(problem, test_rows, optimum, self.points.known, given_in=in_round)

    def size_and_penalties(self, problem: Problem) -> list[str]:
        """Parts of `describe`."""
        penalties = {"l2": problem.l2, "l1": self.section.l1}
        shown = [f"{key} {value:g}" for key, value in penalties.items() if value]
        if isinstance(problem.regulariser, Constraint):
            shown.append(f"constraint {problem.regulariser.name}")
        if problem.weighs_agents_equally:
            shown.append("equal weights")
        return [f"model size {problem.size:,}", *shown]

    def check_optimum(self, evaluator: Evaluator, key: str = "problem.kind") -> None:
        """Refuse a problem without a minimum, and warn of one with many or with a wrong one."""
        problem = evaluator.problem
        is_noisy = any(cost.is_random and not cost.has_exact_loss for cost in problem.costs)
        if (
            evaluator.given is None
            and evaluator.known
            and problem.is_random
            and (is_noisy or problem.moves)
        ):
            why = (
                "random, and changes with the round" if problem.moves else "random, its `loss` too"
            )
            raise InputError(
                f"{key}: the cost is {why}, so its optimum cannot be solved for. Give "
                'problem.optimum, or set that to "unknown".'
            )
        if evaluator.given is not None and problem.moves and evaluator.given_in is None:
            raise InputError(
                "problem.optimum: the cost changes with the round. Give a function of the round, "
                "or remove the key."
            )
        if evaluator.given is not None and not is_noisy:
            everyone = range(problem.agents)
            _, slope = evaluator.loss_and_slope(evaluator.given, everyone)
            _, slope_nearby = evaluator.loss_and_slope(evaluator.given + 1, everyone)
            if not slope <= 1e-6 * slope_nearby:
                log.warn(
                    f"At problem.optimum the gradient has length {slope:.3g}, so a run will not "
                    "end there, unless the cost has a kink there or your method keeps a "
                    "constraint. Errors are measured from it all the same.",
                    unless_exact=True,
                )
        if not evaluator.solution.exists:
            raise self.no_minimum(key)
        if not evaluator.solution.unique:
            which = "one nearest the start" if problem.start.any() else "shortest one"
            log.warn(
                f"The optimum is not unique: {self.why_not_unique(problem)}. Errors are measured "
                f"from the {which}; problem.l2 > 0 settles it."
            )

    def no_minimum(self, key: str) -> InputError:
        return InputError(
            f"{key}: no minimum was found. The cost must be convex and smooth; a larger "
            'problem.l2 may help. Or give problem.optimum, as a vector or as "unknown".'
        )

    def why_not_unique(self, problem: Problem) -> str:
        if not problem.cost.is_linear_model:
            return "the cost is flat in some direction"
        if problem.rows < problem.size:
            return "there are too few rows"
        return "some features are collinear"
