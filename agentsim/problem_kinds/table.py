"""The kinds of problem whose data are rows: the user's, or synthetic ones."""

from pathlib import Path

import numpy as np

from agentsim.graphs.graph import Graph
from agentsim.inputs.data.given import STORED_DATA
from agentsim.inputs.data.keys import TableKeys
from agentsim.inputs.data.site_files import is_list_of_files
from agentsim.problem_kinds.base import ProblemKind
from agentsim.problem_kinds.section import ProblemSection
from agentsim.problem_kinds.sharding import SPLIT_KEYS, Dealt, Sharder
from agentsim.problems.cost import Cost, CostRecipe
from agentsim.problems.evaluator import Evaluator
from agentsim.problems.preparation import Preparation, numbered
from agentsim.problems.problem import Dataset, Problem, Shard
from agentsim.problems.streaming import Stream
from agentsim.problems.synthetic import synthetic, true_models
from agentsim.support import limits, plugins, streams
from agentsim.support.errors import InputError, blame, count, user_errors
from agentsim.support.types import Array

SYNTHETIC_KEYS = ("features", "samples", "noise_variance", "heterogeneity")
TABLE_KEYS = tuple(key for key in TableKeys._fields if key not in SPLIT_KEYS)
DATA_KEYS = ("batch", *SYNTHETIC_KEYS, *SPLIT_KEYS, *TABLE_KEYS, "labels", "dtype")
"""All keys about data. Only some have an effect in any one scenario."""


class TableKind(ProblemKind):
    """For a cost with one weight for each feature, a subclass need only set `cost`."""

    cost: type[Cost]
    stream: type[Stream]
    """That for `problem.stream`, if it `can_stream`."""
    classifies = False
    """Whether the targets are classes."""
    takes_raw_rows = False
    """Whether the model has biases of its own and takes images as they are."""

    def __init__(self, section: ProblemSection, graph: Graph, seed: int) -> None:
        super().__init__(section, graph, seed)
        self.sharder = None
        if isinstance(section.data, Sharder):  # at a private site
            self.sharder = section.data
        elif section.data is not None:
            self.sharder = Sharder(section, graph, raw=self.takes_raw_rows)

    @property
    def data_keys(self) -> tuple[str, ...]:
        if self.sharder:
            return self.sharder.keys
        unused = "samples" if self.section.stream else None
        return tuple(key for key in ("batch", *SYNTHETIC_KEYS) if key != unused)

    @property
    def table_keys(self) -> TableKeys:
        return self.sharder.table_keys if self.sharder else super().table_keys

    @property
    def name(self) -> str:
        """For a run's summary."""
        return plugins.short_name(self.section.kind)

    def trial(self, number: int) -> Evaluator:
        data, test_rows, preparation = self.deal(number)
        with blame("problem.kind"):
            costs = self._streams(number) if self.section.stream else self.costs(data)
        start = self.start(number, self.model_size(data), features=data.feature_names)
        batch = self.batch(data.shards[0].features.shape[1])
        evaluator = self.evaluator(self.problem(costs, data, start, batch), test_rows)
        evaluator.preparation = preparation
        with user_errors("the cost"):
            self.check(evaluator)
        return evaluator

    def deal(self, trial: int) -> Dealt:
        random, section = self.data_random(trial), self.section
        if self.sharder:
            return self.sharder.deal(random, classify=self.classifies, check=self.check_rows)
        sizes = (getattr(section, key) for key in SYNTHETIC_KEYS)
        with blame("problem.features x problem.samples"):
            if section.stream:
                truths = true_models(
                    random, self.graph.size, section.features, section.heterogeneity
                )
                stack = Shard(truths[:, None], np.zeros((self.graph.size, 1)))
            else:
                stack = synthetic(random, self.graph.size, *sizes, classify=self.classifies)
        data = Dataset.of_stack(stack, ["-1", "+1"] if self.classifies else [])
        classes = [-1.0, 1.0] if self.classifies else None
        return Dealt(data, None, Preparation(numbered(section.features), classes=classes))

    def check_rows(self, training: Array, targets: Array, classes: list[str]) -> None:
        """Refuse the user's table, if these of its rows, with these targets, cannot be fitted."""

    def costs(self, data: Dataset) -> list[Cost]:
        """Each agent's."""
        return [self.cost()] * self.graph.size

    def natural_size(self, data: Dataset) -> int:
        return int(data.shards[0].features.shape[1])

    def model_size(self, data: Dataset) -> int:
        size = self.natural_size(data)
        if self.section.size not in (None, size):
            raise InputError(f"problem.size: {self.name} has {size:,} entries here. Remove it.")
        return size

    def batch(self, row_length: int) -> int | None:
        if self.section.batch == "full":
            return None
        batch = int(self.section.batch)
        values = batch * row_length
        limits.check(values, limits.DATA_VALUES, "values in a batch", "Lower problem.batch.")
        return batch

    def check(self, evaluator: Evaluator) -> None:
        self.check_optimum(evaluator)

    def recipe(self, problem: Problem, trial: int) -> CostRecipe:
        recipe = CostRecipe.of(type(cost := problem.cost))
        return recipe._replace(arguments=cost.arguments) if isinstance(cost, Stream) else recipe

    def describe(self, problem: Problem) -> str:
        section = self.section
        rows = count(problem.rows, "row")
        if "split" in self.data_keys:
            by_site = self.sharder and self.sharder.pooled.site
            rows += f" split {'by site' if by_site else section.split}"
        batch = f"batch {problem.batch:,}" if problem.batch else "full gradients"
        opening = f"{self.name} on {self._data_name()}"
        if section.stream:
            rows = f"a stream with drift {section.drift:g}" if section.drift else "a stream"
        return ", ".join([opening, rows, *self.size_and_penalties(problem), batch])

    def _streams(self, trial: int) -> list[Cost]:
        section, walk = self.section, streams.key(self.seed, trial, "drift")
        cost = self.stream(section.features, section.noise_variance, section.drift, walk)
        return [cost] * self.graph.size

    def _data_name(self) -> str:
        data = self.section.data
        if data is None:
            return "synthetic data"
        if is_list_of_files(data):
            return count(len(data), "file")
        if isinstance(data, str) and Path(data).name != STORED_DATA:
            return Path(data).name
        return "given data"
