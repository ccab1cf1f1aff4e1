"""From the `[problem]` section to a `Problem`."""

from copy import deepcopy

import numpy as np

from agentsim.graphs.graph import Graph
from agentsim.inputs import code_digest, plugins
from agentsim.inputs.cost_lists import given_costs
from agentsim.inputs.data.features import Pooled, label_classes
from agentsim.inputs.data.keys import TableKeys
from agentsim.inputs.data.source import read_data
from agentsim.problems import checks, scaling, splits
from agentsim.problems.costs import BuiltIn, Cost, Softmax, WithoutTable
from agentsim.problems.problem import Dataset, Problem, Shard
from agentsim.problems.synthetic import synthetic
from agentsim.scenario import separable, settings
from agentsim.scenario.parts import make_cost
from agentsim.scenario.points import Points
from agentsim.support import limits, log, streams
from agentsim.support.copies import copy_of
from agentsim.support.errors import InputError, blame, count, listing, user_errors
from agentsim.support.types import Array, Own

SYNTHETIC_KEYS = ("features", "samples", "noise_variance", "heterogeneity")
SPLIT_KEYS = ("standardize", "intercept", "split", "alpha", "holdout")
TABLE_KEYS = tuple(key for key in TableKeys._fields if key not in SPLIT_KEYS)
_NO_ROWS = Shard(np.zeros((1, 0)), np.zeros(1))


class ProblemSource:
    """Reads the data once, and deals it out afresh for each trial."""

    def __init__(self, section: settings.Problem, graph: Graph, seed: int) -> None:
        self.section, self.graph, self.seed = section, graph, seed
        self.where = section.data if isinstance(section.data, str) else "problem.data"
        self.classify = section.kind == "logistic"
        self.has_table = section.costs is None and section.kind != "average"
        if section.costs is not None and (
            section.data is not None or section.kind != "least-squares"
        ):
            raise InputError("problem.costs takes the place of problem.kind and data. Drop those.")
        if section.kind == "average" and section.data is not None:
            raise InputError("problem.data: the values to average are problem.start. Move them.")
        if section.options and section.costs is None and not plugins.is_own(section.kind):
            raise InputError(f"problem.options: {section.kind} takes none. Remove the key.")
        with blame(self.where):
            self.content = None if section.data is None else self._read()
        self.repeats = False
        """Whether the function that makes the costs has been checked for that."""
        self.points = Points(section, graph.size)

    @property
    def keys(self) -> tuple[str, ...]:
        """Those of the data keys that apply to this source."""
        if not self.has_table:
            return ("features",) * (self.section.costs is None)
        if self.content is None:
            return ("batch", *SYNTHETIC_KEYS)
        if self.content.is_sharded:
            return ("batch",)
        return ("batch", *SPLIT_KEYS, *self.content.used_keys)

    def problem(self, trial: int) -> Problem:
        section, random = self.section, streams.generator(self.seed, trial, "data")
        agents, key = self.graph.size, "problem.kind" if section.costs is None else "problem.costs"
        data = self._table(random) if self.has_table else Dataset([_NO_ROWS] * agents)
        with blame(key):
            costs = self._costs(data, random)
        size = self._size(costs[0], data)
        limits.check(size * agents, limits.DATA_VALUES, "model entries in all")
        start = self.points.start(size, streams.generator(self.seed, trial, "start"))
        if section.kind == "average":
            data = Dataset([Shard(np.array([row]), np.zeros(1)) for row in start])
        batch = int(section.batch) if self.has_table and section.batch != "full" else None
        drawn = (batch or 0) * data.shards[0].features.shape[1]
        limits.check(drawn, limits.DATA_VALUES, "values in a batch", "Lower problem.batch.")
        optimum = self.points.optimum(size)
        problem = Problem(
            costs, data, section.l2, batch, start, section.l1, optimum, self.points.known
        )
        is_own = not isinstance(problem.cost, BuiltIn)
        with user_errors("the cost"):
            if is_own:
                with blame(key):
                    checks.check_gradients(problem)
            self._check_optimum(problem, key)
            if is_own:
                with blame(key):
                    checks.check_sampling(problem)
        return problem

    def _table(self, random: np.random.Generator) -> Dataset:
        if self.content is not None:
            with blame(self.where):
                return self._deal(self.content, random)
        sizes = (getattr(self.section, key) for key in SYNTHETIC_KEYS)
        with blame("problem.features x problem.samples"):
            stack = synthetic(random, self.graph.size, *sizes, classify=self.classify)
        return Dataset.of_stack(stack, ["-1", "+1"] * self.classify)

    def _costs(self, data: Dataset, random: np.random.Generator) -> list[Cost]:
        section, agents = self.section, self.graph.size
        if section.costs is not None:
            offered = {"count": agents, "random": random}
            again = offered | {"random": deepcopy(random)}
            own = given_costs(section.costs, section.options, offered)
            if not (self.repeats or isinstance(section.costs, list)):
                self._check_repeats(own[-1], given_costs(section.costs, section.options, again)[-1])
            return [WithoutTable(copy_of(cost), cost) for cost in own]
        cost = make_cost("softmax" if len(data.classes) > 2 else section.kind, section.options)
        size = self._size(cost, data)
        if isinstance(cost, BuiltIn) or not checks.remembers(cost, data.shards, size):
            return [copy_of(cost)] * agents  # the object itself is left to the run
        return [copy_of(cost) for _ in range(agents)]

    def _check_repeats(self, one: Own, other: Own) -> None:
        self.repeats = True
        if code_digest.of_value(one) != code_digest.of_value(other):
            log.warn(
                "problem.costs makes other costs each time, so runs and settings differ in their "
                "problem. Draw from a parameter named `random`."
            )

    def _size(self, cost: Cost, data: Dataset) -> int:
        section, stated = self.section, self.section.size or self.points.size
        if section.kind == "average":
            return stated or section.features
        if not self.has_table and not stated:
            raise InputError("problem.size is missing. Set it to the length of a model.")
        outputs = len(data.classes) if isinstance(cost, Softmax) else 1
        natural = int(data.shards[0].features.shape[1]) * outputs
        if not isinstance(cost, BuiltIn):
            return stated or natural
        if section.size not in (None, natural):
            raise InputError(
                f"problem.size: {section.kind} has {natural:,} entries here. Remove it."
            )
        return natural

    def _check_optimum(self, problem: Problem, key: str) -> None:
        if problem.given is not None:
            everyone = range(self.graph.size)
            slope, nearby = (problem.loss_and_slope(problem.given + d, everyone)[1] for d in (0, 1))
            if not slope <= 1e-6 * nearby:
                log.warn(
                    f"At problem.optimum the gradient has length {slope:.3g}, so a run will not "
                    "end there. Errors are measured from it all the same."
                )
        if not problem.solution.exists:
            if self.classify and not problem.l2:
                raise separable.refusal()
            raise InputError(
                f"{key}: no minimum was found. The cost must be convex and smooth; a larger "
                'problem.l2 may help. Or give problem.optimum, as a vector or as "unknown".'
            )
        if not problem.solution.unique:
            cause = (
                "some features are collinear"
                if problem.rows >= problem.size
                else "there are too few rows"
            )
            if len(problem.data.classes) > 2:
                cause = "one vector can be added to every class's weights"
            elif not isinstance(problem.cost, BuiltIn):
                cause = "the cost is flat in some direction"
            which = "one nearest the start" if problem.start.any() else "shortest one"
            log.warn(
                f"The optimum is not unique: {cause}. Errors are measured from the {which}; "
                "problem.l2 > 0 settles it."
            )

    def _read(self) -> Pooled:
        given = {key: getattr(self.section, key) for key in TableKeys._fields}
        pooled = read_data(self.section.data, TableKeys(**given))
        if (
            pooled.is_sharded
            and (shards := len(pooled.by_agent(pooled.features))) != self.graph.size
        ):
            raise InputError(
                f"it has {count(shards, 'shard')}, but {self.graph.name} has "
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
            shards = list(map(Shard, pooled.by_agent(pooled.features), pooled.by_agent(targets)))
            return Dataset(shards, classes=classes)

        held = round(section.holdout * len(targets)) or int(section.holdout > 0)
        test, training = map(np.sort, np.split(random.permutation(len(targets)), [held]))
        if len(training) < self.graph.size:
            raise InputError(
                f"{count(len(training), 'row')} cannot give each of {self.graph.size:,} agents "
                "one. Use a smaller graph."
            )
        unbounded = not (section.l2 or section.l1) and section.optimum is None
        if self.classify and unbounded and (section.intercept or not section.standardize):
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
