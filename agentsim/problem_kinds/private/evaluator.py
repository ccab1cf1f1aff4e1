"""Judging a private run by what its sites report."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from agentsim.problem_kinds.private.messages import Measurement, Question, Sites
from agentsim.problem_kinds.private.site import LocalSites
from agentsim.problem_kinds.private.survey import Survey
from agentsim.problems.cost import Cost
from agentsim.problems.evaluator import Evaluator, Scores, SiteSummary
from agentsim.problems.problem import Shard
from agentsim.support.errors import RunError
from agentsim.support.types import Array, Features


class Reports:
    """The sites' measurements. Those of the last model are kept, so each is asked for once."""

    def __init__(self, sites: Sites) -> None:
        self.sites = sites
        self.model = b""
        self.answers: dict[int, Measurement] = {}

    def at(self, model: Array) -> dict[int, Measurement]:
        if model.tobytes() != self.model:
            self.answers = self.sites.ask(Question("measurement", model=model), Measurement)
            self.model = model.tobytes()
        return self.answers


class SiteCost(Cost):
    """What the coordinator has in place of a site's cost. It ignores the rows that it is given."""

    stacks = False

    def __init__(self, agent: int, reports: Reports, can: dict[str, bool]) -> None:
        self.agent, self.reports = agent, reports
        vars(self).update(can)

    def loss(self, model: Array, features: Features, targets: Array) -> float:
        found = self.reports.at(model).get(self.agent)
        return found.loss if found else 0.0

    def gradient(self, model: Array, features: Features, targets: Array) -> Array:
        """Zero for a site that is gone."""
        found = self.reports.at(model).get(self.agent)
        return found.gradient if found else np.zeros_like(model)


@dataclass(eq=False, kw_only=True)
class PrivateEvaluator(Evaluator):
    reports: Reports
    survey: Survey = field(repr=False)

    @property
    def fingerprints(self) -> dict[str, str]:
        pairs = zip(self.reports.sites.names, self.survey.facts, strict=True)
        return {name: facts.fingerprint for name, facts in pairs}

    def smooth_part(self, model: Array, agents: Sequence[int]) -> tuple[float, Array]:
        answers = self.reports.at(model)
        if not (there := [k for k in agents if k in answers]):
            raise RunError(
                "every site is lost. `agentsim coordinator --resume` goes on from the checkpoint."
            )
        return super().smooth_part(model, there)

    def test(self, model: Array) -> Scores | None:
        if self.test_rows is None:
            return None
        each = [found.test for found in self.reports.at(model).values() if found.test]
        if not (rows := sum(own["rows"] for own in each)):
            return None
        pooled = Scores(
            rows=rows, loss=sum(own["rows"] * (own["loss"] or 0) for own in each) / rows
        )
        if "accuracy" in each[0]:
            pooled["accuracy"] = sum(own["rows"] * own["accuracy"] for own in each) / rows
        return pooled

    def named_weights(self, model: Array) -> dict[str, Array]:
        """Batch-norm statistics differ from site to site, and are averaged by their rows."""
        answers = self.reports.sites.ask(Question("weights", model=model), dict[str, Array])
        rows, found = [self.survey.facts[k].rows for k in answers], {}
        for name, first in next(iter(answers.values()), {}).items():
            each = [own[name] for own in answers.values()]
            are_alike = all(np.array_equal(first, other) for other in each)
            found[name] = first if are_alike else np.average(each, 0, rows).astype(first.dtype)
        return found

    def shard(self, agent: int) -> Shard:
        sites = self.reports.sites
        assert isinstance(sites, LocalSites)
        return sites.sites[agent].shard

    def reported_noise(self, model: Array) -> float:
        answers = self.reports.sites.ask(Question("noise", model=model), float)
        scaled = [self.problem.scales[k] ** 2 * variance for k, variance in answers.items()]
        return sum(scaled) / max(1, len(scaled))

    def by_site(self, model: Array) -> list[SiteSummary]:
        answers = self.reports.at(model)
        return [
            SiteSummary(
                name=name,
                rows=self.survey.facts[k].rows,
                loss=answers[k].loss if k in answers else None,
                test=answers[k].test if k in answers else None,
            )
            for k, name in enumerate(self.reports.sites.names)
        ]

    def release(self, status: str, reason: str | None) -> None:
        self.reports.sites.release(status, reason)
