"""One site's end of a private run. It alone reads the file, and calls the cost."""

from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import TypeVar, cast

import numpy as np

from agentsim.analysis import curvature
from agentsim.graphs.graph import Graph
from agentsim.inputs.data import idx
from agentsim.inputs.data.features import Pooled
from agentsim.inputs.data.layout import Outline
from agentsim.inputs.data.site_files import SiteFile
from agentsim.inputs.data.site_rows import SiteRows
from agentsim.inputs.files import fingerprint
from agentsim.problem_kinds.choice import table_kind_of
from agentsim.problem_kinds.private.messages import (
    Facts,
    Form,
    Measurement,
    Question,
    Terms,
    Totals,
)
from agentsim.problem_kinds.section import ProblemSection, for_rows, table_keys_of
from agentsim.problem_kinds.sharding import Dealt, RowCheck, Sharder
from agentsim.problems.evaluator import Curvature
from agentsim.problems.gradient import sampled_gradients
from agentsim.problems.problem import Dataset, Shard
from agentsim.problems.scaling import Sums
from agentsim.problems.splits import hold_out
from agentsim.support import log, streams
from agentsim.support.errors import InputError, blame, count, user_errors
from agentsim.support.types import Array

T = TypeVar("T")
TOPICS = ("outline", "levels", "totals", "facts", "curvature", "measurement", "noise", "weights")
COST_FLAGS = (
    "has_hessian",
    "is_linear_model",
    "is_random",
    "hides_noise_free",
    "moves",
    "can_predict",
    "classifies",
)
_MOST_CLASSES = 1000
_FEW_ROWS = 5
_ALONE = Graph("one site", ("this site",), np.zeros((0, 2), dtype=np.int64))


class Site:
    """Each of `TOPICS` is a method. The first four are given the terms, and the rest a model."""

    def __init__(self, file: SiteFile, agent: int) -> None:
        self.file, self.agent = file, agent
        self._rows: SiteRows | None = None

    def answer(self, question: Question) -> object:
        if question.topic not in TOPICS:
            raise InputError(f"a site does not tell its {question.topic!r}.")
        with user_errors("the cost"):
            return getattr(self, question.topic)(question.terms or question.model)

    def outline(self, terms: Terms) -> Outline:
        return self._read(terms).outline

    def levels(self, terms: Terms) -> list[list[str]]:
        assert terms.layout
        return self._read(terms).levels(terms.layout)

    def totals(self, terms: Terms) -> Totals:
        share = self._share(terms)
        pooled, labels = share.pooled, None
        kind = table_kind_of(share.section)
        if kind.classifies or kind.takes_raw_rows:
            distinct = np.unique(pooled.target.values)
            are_whole = (distinct == distinct.round()).all() and len(distinct) <= _MOST_CLASSES
            if are_whole or (kind.classifies and len(distinct) <= 2):
                labels = distinct.tolist()
        sums = None if share.keeps_pixels else Sums.of(share.training_features())
        return Totals(pooled.names, sums, labels)

    def facts(self, terms: Terms) -> Facts:
        """From here on the site has its `evaluator`."""
        with log.collect(quiet=True) as events:
            share = self._share(terms)
            section = share.section.model_copy(update={"data": share})
            kind = table_kind_of(section)(section, _ALONE, terms.seed)
            self.evaluator = evaluator = kind.trial(terms.trial)
        problem, preparation = evaluator.problem, evaluator.preparation
        assert preparation
        recipe = kind.recipe(problem, terms.trial)
        form = Form(
            name=kind.name,
            size=problem.size,
            cost=recipe.entry,
            cost_arguments=recipe.arguments,
            can={flag: bool(getattr(problem.cost, flag)) for flag in COST_FLAGS},
            classes=problem.data.classes,
            class_labels=None if preparation.classes is None else list(preparation.classes),
            image=preparation.image,
            in_bytes=preparation.in_bytes,
            channels_moved=preparation.channels_moved,
        )
        return Facts(
            rows=problem.rows,
            test_rows=len(share.test),
            fingerprint=self.fingerprint,
            warnings=log.standing_warnings(events, is_exact=False),
            form=form,
            start=np.array(problem.start[0]),
        )

    def curvature(self, start: Array) -> Curvature:
        there = replace(self.evaluator, problem=replace(self.evaluator.problem, start=start[None]))
        return Curvature(
            smoothness=float(curvature.smoothness(there)[0]),
            of_a_row=curvature.row_curvature(there) if there.problem.batch else 0.0,
            has_kink=curvature.has_a_kink(there),
        )

    def measurement(self, model: Array) -> Measurement:
        return Measurement(*self.evaluator.smooth_part(model, [0]), self.evaluator.test(model))

    def noise(self, model: Array) -> float:
        """The variance of a sampled gradient, summed over its entries."""
        problem = self.evaluator.problem
        draws = sampled_gradients(problem.locals[0], problem.batch, model, 50)
        return float(draws.var(axis=0).sum())

    def weights(self, model: Array) -> dict[str, Array]:
        return self.evaluator.named_weights(model)

    @property
    def shard(self) -> Shard:
        return self.evaluator.shard(0)

    def _read(self, terms: Terms) -> SiteRows:
        if self._rows is None:
            keys = table_keys_of(_section_of(terms))
            self._rows = SiteRows(self.file, keys, is_private=True)
            self.fingerprint = "+".join(map(fingerprint, idx.members(Path(self.file.path))))
        return self._rows

    def _share(self, terms: Terms) -> "_Share":
        assert terms.layout
        rows = self._read(terms)
        with blame(rows.where):
            return _Share(rows.pooled(terms.layout), terms, self.agent)


class _Share(Sharder):
    """One site's rows, dealt to itself with the classes and scales of all."""

    def __init__(self, own: Pooled, terms: Terms, agent: int) -> None:
        self.own, self.terms = own, terms
        section = _section_of(terms)
        with log.collect(quiet=True):
            super().__init__(section, _ALONE, raw=table_kind_of(section).takes_raw_rows)
        random = streams.generator(terms.seed, terms.trial, "data", agent)
        self.test, self.training = hold_out(len(own.target.values), section.holdout, random)
        if not len(self.training):
            raise InputError("no training row is left. Lower problem.holdout.")
        if len(self.training) < _FEW_ROWS:
            log.warn(f"A site has only {count(len(self.training), 'row')}, so its sums tell much.")

    @property
    def distinct_targets(self) -> Array | None:
        return None if self.terms.labels is None else np.array(self.terms.labels)

    def training_features(self) -> Array:
        return cast(Array, self._features(self.pooled)[self.training])

    def deal(
        self, random: np.random.Generator, *, classify: bool, check: RowCheck, outputs: int = 0
    ) -> Dealt:
        scaling, (targets, classes) = self.terms.scaling, self._targets(classify, outputs)
        features, names = self._features(self.pooled), list[str]()
        if scaling:
            features, names = scaling.apply(features), scaling.names(self.pooled.names)
        training, test = (Shard(features[own], targets[own]) for own in (self.training, self.test))
        data = Dataset([training], names, classes)
        return Dealt(data, test if len(self.test) else None, self._preparation(classes, scaling))

    def _read(self, *, with_test: bool) -> Pooled:
        return self.own

    def _further_targets(self) -> Array:
        return np.array(self.terms.labels or [])


def _section_of(terms: Terms) -> ProblemSection:
    section = ProblemSection.model_validate(terms.problem)
    return for_rows(section, raw=table_kind_of(section).takes_raw_rows)


class LocalSites:
    """Those of a rehearsal."""

    def __init__(self, files: list[SiteFile]) -> None:
        self.sites = [Site(file, agent) for agent, file in enumerate(files)]
        self.names = [file.name for file in files]
        self._earlier: LocalSites | None = None

    def meet(self, labels: tuple[str, ...]) -> "LocalSites":
        """Each trial has its own, and no file is read twice."""
        met = copy(self)
        met.sites = list(map(copy, (self._earlier or self).sites))
        met._earlier, self._earlier = None, met
        return met

    def ask(self, question: Question, form: type[T]) -> dict[int, T]:
        return {k: cast(T, site.answer(question)) for k, site in enumerate(self.sites)}

    def turn_away(self, agents: list[int], reason: str) -> bool:
        return False

    def release(self, status: str, reason: str | None) -> None:
        pass
