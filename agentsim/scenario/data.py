"""From the `[problem]` section to a `Problem`."""

import numpy as np

from agentsim.graphs.graph import Graph
from agentsim.inputs.data.features import Pooled, label_classes
from agentsim.inputs.data.keys import TableKeys
from agentsim.inputs.data.source import read_data
from agentsim.problems import scaling, splits
from agentsim.problems.problem import Dataset, Problem, Shard
from agentsim.problems.synthetic import synthetic
from agentsim.scenario import separable, settings
from agentsim.scenario.parts import make_cost
from agentsim.support import limits, log, streams
from agentsim.support.errors import InputError, blame, count, listing, user_errors
from agentsim.support.types import Array

SYNTHETIC_KEYS = ("features", "samples", "noise_variance", "heterogeneity")
SPLIT_KEYS = ("standardize", "intercept", "split", "alpha", "holdout")
TABLE_KEYS = tuple(key for key in TableKeys._fields if key not in SPLIT_KEYS)


class ProblemSource:
    """Reads the data once, and deals it out afresh for each trial."""

    def __init__(self, section: settings.Problem, graph: Graph, seed: int) -> None:
        self.section, self.graph, self.seed = section, graph, seed
        self.where = section.data if isinstance(section.data, str) else "problem.data"
        self.classify = section.kind == "logistic"
        with blame(self.where):
            self.content = None if section.data is None else self._read()

    @property
    def keys(self) -> tuple[str, ...]:
        """Those of the data keys that apply to this source."""
        if self.content is None:
            return SYNTHETIC_KEYS
        if self.content.is_sharded:
            return ()
        return SPLIT_KEYS + self.content.used_keys

    def problem(self, trial: int) -> Problem:
        section, random = self.section, streams.generator(self.seed, trial, "data")
        if self.content is None:
            sizes = (getattr(section, key) for key in SYNTHETIC_KEYS)
            with blame("problem.features x problem.samples"):
                stack = synthetic(random, self.graph.size, *sizes, classify=self.classify)
            data = Dataset(list(map(Shard, *stack)), classes=["-1", "+1"] * self.classify)
        else:
            with blame(self.where):
                data = self._deal(self.content, random)
        with blame("problem.kind"):
            cost = make_cost("softmax" if len(data.classes) > 2 else section.kind, section.options)
        batch = None if section.batch == "full" else int(section.batch)
        problem = Problem(cost, data, section.l2, batch)
        limits.check(problem.size * self.graph.size, limits.DATA_VALUES, "model entries in all")
        drawn = (batch or 0) * data.shards[0].features.shape[1]
        limits.check(drawn, limits.DATA_VALUES, "values in a batch", "Lower problem.batch.")
        with user_errors("the cost"):
            self._check_optimum(problem)
        return problem

    def _check_optimum(self, problem: Problem) -> None:
        shape = np.shape(problem.cost.gradient(np.zeros(problem.size), *problem.data.shards[0]))
        if shape != (problem.size,):
            raise InputError(f"problem.kind: `gradient` must have the model's shape, not {shape}.")
        if not problem.solution.exists:
            if self.classify and not problem.l2:
                raise separable.refusal()
            raise InputError(
                "problem.kind: no minimum was found. The cost must be convex, smooth and match its "
                "gradient; a larger problem.l2 may help."
            )
        if not problem.solution.unique:
            rows = sum(len(shard.targets) for shard in problem.data.shards)
            cause = (
                "some features are collinear" if rows >= problem.size else "there are too few rows"
            )
            if len(problem.data.classes) > 2:
                cause = "one vector can be added to every class's weights"
            log.warn(
                f"The optimum is not unique: {cause}. Errors are measured from the shortest one; "
                "problem.l2 > 0 settles it."
            )

    def _read(self) -> Pooled:
        given = {key: getattr(self.section, key) for key in TableKeys._fields}
        pooled = read_data(self.section.data, TableKeys(**given))
        if pooled.is_sharded and len(pooled.features) != self.graph.size:
            raise InputError(
                f"it has {count(len(pooled.features), 'shard')}, but {self.graph.name} has "
                f"{count(self.graph.size, 'agent')}. Choose a graph of that size."
            )
        return pooled

    def _deal(self, pooled: Pooled, random: np.random.Generator) -> Dataset:
        section, target = self.section, pooled.target
        targets, classes = target.values, list[str]()
        if self.classify:
            targets, classes = label_classes(target)
            log.note(f"The classes, in order, are {listing(classes, 12)}.")
        elif target.levels:
            raise InputError(
                f"the target {target.name!r} is text ({listing(target.levels, 4)}). Set "
                'problem.kind = "logistic", or name another problem.target.'
            )
        if pooled.is_sharded:
            return Dataset(list(map(Shard, pooled.features, targets)), classes=classes)

        held = round(section.holdout * len(targets)) or int(section.holdout > 0)
        test, training = map(np.sort, np.split(random.permutation(len(targets)), [held]))
        if len(training) < self.graph.size:
            raise InputError(
                f"{count(len(training), 'row')} cannot give each of {self.graph.size:,} agents "
                "one. Use a smaller graph."
            )
        if self.classify and not section.l2 and (section.intercept or not section.standardize):
            separable.check_columns(
                pooled, training, targets[training], classes, intercept=section.intercept
            )
        features, names = scaling.prepare(
            pooled.features,
            pooled.names,
            training,
            standardize=section.standardize,
            intercept=section.intercept,
        )
        groups = self._split(pooled, training, targets[training], random)
        shards = [Shard(features[training[rows]], targets[training[rows]]) for rows in groups]
        return Dataset(
            shards, names, classes, Shard(features[test], targets[test]) if held else None
        )

    def _split(
        self, pooled: Pooled, training: Array, targets: Array, random: np.random.Generator
    ) -> list[Array]:
        split, agents = self.section.split, self.graph.size
        if pooled.site is not None and pooled.site.levels:
            if split not in ("iid", "column"):
                raise InputError(f"problem.split_column contradicts the split {split!r}. Drop one.")
            sites = pooled.site.values[training].astype(int)
            return splits.by_site(sites, pooled.site.levels, self.graph.labels)
        if split == "column":
            raise InputError('the split "column" needs a table, and problem.split_column.')
        if split == "dirichlet":
            return splits.dirichlet(targets, agents, self.section.alpha, random)
        if split == "sorted":
            return splits.by_target(targets, agents)
        return splits.iid(len(targets), agents, random)
