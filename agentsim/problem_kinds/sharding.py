"""The user's rows, read once, and dealt out to the agents."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agentsim.graphs.graph import Graph
from agentsim.inputs.data import site_files, site_rows
from agentsim.inputs.data.features import Pooled, label_classes, unseen_class
from agentsim.inputs.data.given import names_in
from agentsim.inputs.data.source import read_data, read_test
from agentsim.problem_kinds.section import ProblemSection, for_rows, table_keys_of
from agentsim.problems import rows, splits
from agentsim.problems.preparation import Preparation, Source, with_channels_first
from agentsim.problems.problem import Dataset, Shard
from agentsim.problems.scaling import Scaling
from agentsim.problems.splits import hold_out
from agentsim.support import limits, log
from agentsim.support.errors import InputError, blame, count, listing
from agentsim.support.types import Array, Features

SPLIT_KEYS = ("standardize", "intercept", "split", "alpha", "labels_per_agent", "sizes", "holdout")


RowCheck = Callable[[Array, Array, list[str]], None]
"""It is given the numbers of the training rows, their targets, and the classes."""


class Dealt(NamedTuple):
    data: Dataset
    test_rows: Shard | None
    preparation: Preparation


class Sharder:
    def __init__(self, section: ProblemSection, graph: Graph, *, raw: bool) -> None:
        """`raw` rows get no intercept, images keep their pixels, and a test set that comes with
        the data is used."""
        section = for_rows(section, raw=raw)
        self.raw = raw
        self.section, self.graph = section, graph
        self.where = section.data if isinstance(section.data, str) else "problem.data"
        self.table_keys = keys = table_keys_of(section)
        if section.holdout and section.test_data is not None:
            raise InputError("problem.holdout and problem.test_data are two test sets. Drop one.")
        with blame(self.where):
            own_test = raw and section.test_data is None and not section.holdout
            self.pooled = pooled = self._read(with_test=own_test)
            self._check_shards()
        if (test := section.test_data) is not None:
            with blame(test if isinstance(test, str) else "problem.test_data"):
                pooled.test = read_test(test, keys, pooled)
        elif section.holdout:
            pooled.test = None
        if rows.is_sparse(pooled.features) and "standardize" not in section.model_fields_set:
            log.note(
                "Standardising gives rare features large values, and so a small step. Sparse "
                "benchmarks are mostly used as they are: problem.standardize = false."
            )
        self.channels_moved = False
        self.keeps_pixels = raw and bool(pooled.image)

    @property
    def keys(self) -> tuple[str, ...]:
        """Those of the data keys that apply to these rows."""
        if self.pooled.is_sharded:
            return ("batch",)
        keys = ["batch", *SPLIT_KEYS, *self.pooled.used_keys]
        if self.raw:
            keys.remove("intercept")
        if self.keeps_pixels:
            keys.remove("standardize")
        return tuple(keys)

    @property
    def distinct_targets(self) -> Array | None:
        """Those of all training rows. None if they are not known, and are no classes."""
        return np.unique(self.pooled.target.values)

    def move_channels_first(self) -> None:
        self.channels_moved = True
        for each in filter(None, (self.pooled, self.pooled.test)):
            each.features = with_channels_first(each.features, self.pooled.image)

    def labels(self, classes: list[str]) -> Sequence[str | float] | None:
        """The classes as the data gave them: as text, or as numbers with all their digits."""
        target = self.pooled.target
        if target.levels or not classes:
            return classes or None
        distinct = self.distinct_targets
        assert distinct is not None
        values: list[float] = distinct.tolist()
        return values if len(values) == len(classes) else [float(each) for each in classes]

    def make_dense(self) -> None:
        """For a cost that takes no sparse rows."""
        remedy = "Let your cost take sparse rows, and declare `on_sparse = True`."
        with blame(self.where):
            for each in filter(None, (self.pooled, self.pooled.test)):
                each.features = rows.dense(each.features, remedy)

    def deal(
        self, random: np.random.Generator, *, classify: bool, check: RowCheck, outputs: int = 0
    ) -> Dealt:
        """A model with several `outputs` keeps labels that number them."""
        with blame(self.where):
            pooled, (targets, classes) = self.pooled, self._targets(classify, outputs)
            features = self._features(pooled)
            known = pooled.target.values.size
            if pooled.is_sharded:
                own = targets[:known].reshape(pooled.target.values.shape)
                shards = list(map(Shard, pooled.by_agent(features), pooled.by_agent(own)))
                test = Shard(self._features(pooled.test), targets[known:]) if pooled.test else None
                return Dealt(Dataset(shards, classes=classes), test, self._preparation(classes))
            if pooled.test:
                features = rows.stacked([features, self._features(pooled.test)])
            return self._deal_rows(features, targets, classes, random, check)

    def _read(self, *, with_test: bool) -> Pooled:
        data = self.section.data
        if not site_files.are_site_files(data):
            return read_data(data, self.table_keys, with_test=with_test)
        return site_rows.joined(site_files.by_agent(data, self.graph.labels), self.table_keys)

    def _deal_rows(
        self,
        features: Features,
        targets: Array,
        classes: list[str],
        random: np.random.Generator,
        check: RowCheck,
    ) -> Dealt:
        """The rows of a separate test set are the last."""
        section, pooled, known = self.section, self.pooled, self.pooled.target.values.size
        test, training = hold_out(known, section.holdout, random)
        test = np.append(test, np.arange(known, len(targets)))
        if len(training) < self.graph.size:
            raise InputError(
                f"{count(len(training), 'row')} cannot give each of {self.graph.size:,} agents "
                "one. Use a smaller graph."
            )
        check(training, targets[training], classes)
        names, scaling = list[str](), None
        if not self.keeps_pixels:
            scaling = Scaling.of(
                features,
                pooled.names,
                training,
                standardize=section.standardize,
                intercept=section.intercept,
            )
            features, names = scaling.apply(features), scaling.names(pooled.names)
        groups = [training[own] for own in self._split(training, targets[training], random)]
        shards = [Shard(features[own], targets[own]) for own in groups]
        held_out = Shard(features[test], targets[test]) if len(test) else None
        return Dealt(Dataset(shards, names, classes), held_out, self._preparation(classes, scaling))

    def _preparation(self, classes: list[str], scaling: Scaling | None = None) -> Preparation:
        pooled, names = self.pooled, self.pooled.names
        columns = [Source(each.name, each.levels) for each in pooled.columns] or None
        if not columns and len(given := names_in(self.section.data)) == len(names):
            names, columns = given, [Source(name, None) for name in given]
        return Preparation(
            features=names,
            columns=columns,
            scaling=scaling,
            image=pooled.image,
            in_bytes=self.keeps_pixels and pooled.features.dtype == np.uint8,
            channels_moved=self.channels_moved,
            classes=self.labels(classes),
        )

    def _features(self, pooled: Pooled) -> Features:
        if self.keeps_pixels:
            return pooled.features
        if pooled.image:
            limits.check(pooled.features.size, limits.DATA_VALUES, "pixels", "Use fewer images.")
        return pooled.features.astype(float, copy=False)

    def _targets(self, classify: bool, outputs: int) -> tuple[Array, list[str]]:
        """Of all rows, then of a separate test set; and the classes that they stand for."""
        target, test = self.pooled.target, self.pooled.test
        values = np.append(target.values, self._further_targets())
        if not classify:
            if target.levels:
                remedy = (
                    "Give the module an output for each class"
                    if outputs
                    else 'Set problem.kind = "logistic"'
                )
                raise InputError(
                    f"the target {target.name!r} is text ({listing(target.levels, 4)}). "
                    f"{remedy}, or name another problem.target."
                )
            return values, []
        if outputs > 1 and not target.levels and np.isin(values, range(outputs)).all():
            return values, list(map(str, range(outputs)))
        if test and len(unseen := np.setdiff1d(test.target.values, target.values)):
            raise unseen_class(f"{unseen[0]:g}")
        codes, classes = label_classes(replace(target, values=values))
        log.note(f"The classes, in order, are {listing(classes, 12)}.")
        return codes, classes

    def _further_targets(self) -> Array:
        return self.pooled.test.target.values if self.pooled.test else np.empty(0)

    def _check_shards(self) -> None:
        pooled, graph = self.pooled, self.graph
        if (
            pooled.is_sharded
            and (shards := len(pooled.by_agent(pooled.target.values))) != graph.size
        ):
            raise InputError(
                f"it has {count(shards, 'shard')}, but {graph.name} has "
                f"{count(graph.size, 'agent')}. Choose a graph of that size."
            )

    def _split(self, training: Array, targets: Array, random: np.random.Generator) -> list[Array]:
        section, site, agents = self.section, self.pooled.site, self.graph.size
        split = section.split
        if site is not None and site.levels:
            if split not in ("iid", "column"):
                sites = "problem.split_column" if section.split_column else "a file for each site"
                raise InputError(f"{sites} contradicts the split {split!r}. Drop one.")
            labels = tuple(site.levels) if self.pooled.sites_are_in_order else self.graph.labels
            return splits.by_site(site.values[training].astype(int), site.levels, labels)
        if split == "column":
            raise InputError('the split "column" needs a table, and problem.split_column.')
        if split == "dirichlet":
            return splits.dirichlet(targets, agents, section.alpha, random)
        if split == "labels":
            return splits.by_labels(targets, agents, section.labels_per_agent, random)
        if split == "sizes":
            if len(section.sizes) not in (0, agents):
                raise InputError(
                    f"problem.sizes has {count(len(section.sizes), 'number')}. Give one for each "
                    f"of the {agents:,} agents."
                )
            shares = section.sizes or random.dirichlet(np.full(agents, section.alpha))
            return splits.by_size(len(targets), np.array(shares), random)
        if split == "sorted":
            return splits.by_target(targets, agents)
        return splits.iid(len(targets), agents, random)
