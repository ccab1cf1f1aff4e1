"""The coordinator's end of a private run: a problem that knows its sites' sums, and no row."""

import numpy as np

from agentsim.graphs.graph import Graph
from agentsim.inputs.data import site_files
from agentsim.inputs.data.keys import TableKeys
from agentsim.inputs.data.layout import SitesDiffer
from agentsim.problem_kinds.base import ProblemKind
from agentsim.problem_kinds.choice import kind_of, table_kind_of
from agentsim.problem_kinds.private.evaluator import PrivateEvaluator, Reports, SiteCost
from agentsim.problem_kinds.private.messages import Question, Sites, Terms
from agentsim.problem_kinds.private.site import LocalSites
from agentsim.problem_kinds.private.survey import SiteLeft, Survey, from_all, survey
from agentsim.problem_kinds.section import ProblemSection, for_rows, table_keys_of
from agentsim.problem_kinds.start_and_optimum import is_word
from agentsim.problem_kinds.table import TABLE_KEYS, TableKind
from agentsim.problems.cost import Cost, CostRecipe
from agentsim.problems.evaluator import Curvature
from agentsim.problems.preparation import Preparation
from agentsim.problems.problem import Dataset, Problem, Shard
from agentsim.support import log
from agentsim.support.errors import InputError, blame, count

_DATA_KEYS = ("batch", "standardize", "intercept", "holdout", "labels", "dtype", *TABLE_KEYS)


class PrivateKind(ProblemKind):
    takes_options = True

    def __init__(
        self, section: ProblemSection, graph: Graph, seed: int, sites: Sites | None = None
    ) -> None:
        """Without `sites` it is a rehearsal, on the files of `problem.data`."""
        super().__init__(section, graph, seed)
        self.at_sites = table_kind_of(section)
        self.noun, self.has_optimum = self.at_sites.noun, self.at_sites.has_optimum
        if section.options and not self.at_sites.takes_options:
            raise InputError(f"problem.options: {section.kind} takes none. Remove the key.")
        self._recipes: dict[int, CostRecipe] = {}
        """By trial, as the sites have told them."""
        self.sites = sites or self._rehearsal()

    def check_keys(self) -> None:
        section = self.section
        if not issubclass(kind_of(section), TableKind):
            raise InputError(
                "problem.private needs rows at each site. Give your cost as problem.kind: it is "
                "then called at each site, with that site's rows."
            )
        has_optimum = section.optimum is not None and not is_word("optimum", section.optimum)
        for key, is_given, remedy in (
            ("test_data", section.test_data is not None, "Use problem.holdout"),
            ("split_column", section.split_column is not None, "Give each site its own file"),
            ("split", section.split != "iid", "Remove the key"),
            ("optimum", has_optimum, "Remove the key"),
            ("stream", section.stream, "Remove the key"),
        ):
            if is_given:
                raise InputError(f"problem.{key} does not work with problem.private. {remedy}.")

    @property
    def data_keys(self) -> tuple[str, ...]:
        return _DATA_KEYS

    @property
    def table_keys(self) -> TableKeys:
        return table_keys_of(for_rows(self.section, raw=self.at_sites.takes_raw_rows))

    def trial(self, number: int) -> PrivateEvaluator:
        """If the survey is cut short, only the notices of its last try are kept."""
        while True:
            sites = self.sites.meet(self.graph.labels)
            try:
                with log.collect(quiet=True) as events:
                    evaluator = self._surveyed(sites, number)
            except SiteLeft:
                continue
            except SitesDiffer as error:
                if sites.turn_away(error.sites, str(error)):
                    continue
                raise InputError(f"problem.data: {error}") from None
            for event in events:
                log.again(event)
            return evaluator

    def recipe(self, problem: Problem, trial: int) -> CostRecipe:
        return self._recipes[trial]._replace(parts=self.at_sites.code_parts(self.section))

    def describe(self, problem: Problem) -> str:
        opening = f"{self.name} on {count(self.graph.size, 'private site')}"
        batch = f"batch {problem.batch:,}" if problem.batch else "full gradients"
        return ", ".join(
            [opening, count(problem.rows, "row"), *self.size_and_penalties(problem), batch]
        )

    def _rehearsal(self) -> LocalSites:
        data = self.section.data
        with blame("problem.data"):
            if not site_files.are_site_files(data):
                raise InputError(
                    "to rehearse a private run here, give a file for each site. With the files at "
                    "their sites, use `agentsim coordinator`, with --resume to go on."
                )
            return LocalSites(site_files.by_agent(data, self.graph.labels))

    def _surveyed(self, sites: Sites, trial: int) -> PrivateEvaluator:
        section = self.section
        keys = {key: getattr(section, key) for key in ("kind", "options", *_DATA_KEYS)}
        keys |= {"size": section.size or self.points.size, "optimum": "unknown"}
        terms = Terms({k: v for k, v in keys.items() if v is not None}, self.seed, trial)
        found = survey(sites, terms, self.table_keys, standardize=section.standardize)
        first, reports = found.facts[0], Reports(sites)
        self._check(found)
        self.name, scaling = first.form.name, found.terms.scaling
        self._recipes[trial] = CostRecipe(first.form.cost, first.form.cost_arguments, {})

        names = scaling.names(found.features) if scaling else []
        data = Dataset([_stand_in(each.rows) for each in found.facts], names, first.form.classes)
        costs: list[Cost] = [SiteCost(k, reports, first.form.can) for k in range(self.graph.size)]
        start = self.start(trial, first.form.size, first.start, names)
        problem = self.problem(
            costs, data, start, None if section.batch == "full" else int(section.batch)
        )
        test_rows = sum(each.test_rows for each in found.facts)
        return PrivateEvaluator(
            problem,
            _stand_in(test_rows) if test_rows else None,
            known=False,
            preparation=_preparation(found),
            reported=_curvatures(sites, problem) if problem.cost.has_hessian else None,
            reports=reports,
            survey=found,
        )

    def _check(self, found: Survey) -> None:
        section, form = self.section, found.facts[0].form
        if form.can["moves"]:
            raise InputError(
                "problem.kind: with problem.private, a cost cannot change with the round. Remove "
                "its parameter `round`."
            )
        if (
            form.classes
            and form.can["is_linear_model"]
            and not (section.l2 or section.has_regulariser)
        ):
            log.warn(
                "Nobody can check whether the private classes are separable. If they are, the "
                "weights grow without end. Set problem.l2, for example to 0.01."
            )
        if section.batch == 1:
            log.warn(
                'With problem.batch = 1, a gradient shows the row that it was taken on. Use "full".'
            )


def _stand_in(rows: int) -> Shard:
    """So many rows with nothing in them."""
    return Shard(np.zeros((rows, 0)), np.broadcast_to(0.0, rows))


def _curvatures(sites: Sites, problem: Problem) -> list[Curvature]:
    """A site knows neither its share of all rows nor l2."""
    own = from_all(sites, Question("curvature", model=problem.start.mean(axis=0)), Curvature)
    return [
        Curvature(scale * each.smoothness + problem.l2, scale * each.of_a_row, each.has_kink)
        for scale, each in zip(problem.scales, own, strict=True)
    ]


def _preparation(found: Survey) -> Preparation:
    form, layout = found.facts[0].form, found.terms.layout
    assert layout
    return Preparation(
        features=found.features,
        columns=layout.columns or None,
        scaling=found.terms.scaling,
        image=form.image,
        in_bytes=form.in_bytes,
        channels_moved=form.channels_moved,
        classes=form.class_labels,
    )
