"""The judge of a problem. It knows what no agent may: the optimum, and the test rows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np

from agentsim.problems import optimum
from agentsim.problems.cost import LocalCost, Solution
from agentsim.problems.preparation import Preparation
from agentsim.problems.problem import Problem, Shard
from agentsim.problems.smooth import Smooth
from agentsim.support import log
from agentsim.support.types import Array


class Scores(TypedDict):
    rows: int
    loss: float | None
    """None, once stored, if it is not finite."""
    accuracy: NotRequired[float]


class SiteSummary(TypedDict):
    name: str
    rows: int
    """For training."""
    loss: float | None
    """The mean on those, without `l2`. None, as is `test`, for a site that was gone."""
    test: Scores | None


class Curvature(NamedTuple):
    """What the choice of a step needs of one agent's cost."""

    smoothness: float
    of_a_row: float
    has_kink: bool


@dataclass(eq=False)
class Evaluator:
    problem: Problem
    test_rows: Shard | None = None
    given: Array | None = None
    """The optimum, where the user gives it."""
    known: bool = True
    """Whether errors are measured from an optimum. If not, `solution` is the mean start."""
    preparation: Preparation | None = None
    """None for a problem without rows of features."""
    given_in: Callable[[int], Array] | None = None
    """The optimum in each round, where the user gives that."""
    reported: list[Curvature] | None = None
    """Each agent's, where the rows are private and so cannot be looked at."""
    is_beaten: bool = False
    """Whether a model has been seen whose cost is below that of the `given` optimum."""

    @cached_property
    def solution(self) -> Solution:
        return self.solve(range(self.problem.agents))

    @property
    def optimum(self) -> Array:
        return self.solution.model

    def solve(self, agents: Sequence[int]) -> Solution:
        """The minimiser of the mean of these agents' costs."""
        problem = self.problem
        if self.given is not None and len(agents) == problem.agents:
            return Solution(self.given, unique=True)
        start = problem.start.mean(axis=0)
        if not self.known:
            return Solution(start, unique=True)
        if problem.pools:
            features, targets = problem.data.pooled(agents)
            scale = sum(problem.scales[k] for k in agents) / len(agents)
            whole = LocalCost(problem.cost, features, targets, l2=problem.l2 / scale)
            return optimum.of_pooled(whole, start, problem.regulariser.divided_by(scale))
        if self.given is not None:
            start = self.given
        if np.linalg.norm(start) >= 1e3:  # from afar, the solver's tolerance is too wide
            start = np.zeros_like(start)
        mean = problem.mean_of(agents)
        return optimum.of_smooth(mean, start, problem.regulariser, curved=problem.l2 > 0)

    @property
    def moves(self) -> bool:
        """Whether the costs or the optimum differ from round to round."""
        return self.problem.moves or self.given_in is not None

    def optimum_in(self, round: int, agents: Sequence[int], near: Array) -> Array:
        """The costs are left at that round. `near` is the optimum of a round close to it."""
        problem = self.problem
        problem.move_to(round)
        if not self.known:
            return near
        if self.given_in is not None and len(agents) == problem.agents:
            return self.given_in(round)
        if problem.pools:
            return self.solve(agents).model
        mean = problem.mean_of(agents)
        return optimum.of_smooth(mean, near, problem.regulariser, curved=True).model

    @cached_property
    def on_rows(self) -> "Evaluator":
        """That of `Problem.on_rows`."""
        if self.problem.on_rows is self.problem:
            return self
        return Evaluator(self.problem.on_rows, given=self.optimum)

    def suboptimality(self, model: Array, best: Array, agents: Sequence[int]) -> float:
        """These agents' mean cost at the nearest allowed model, less that at their optimum."""
        regulariser, whole = self.problem.regulariser, self._whole(tuple(agents))
        model = regulariser.project(model)
        least = whole.value(best)
        excess = whole.value(model) - least
        if abs(excess) < 1e-8 * abs(least):  # rounding would swamp it, but not the slope on the way
            excess = float(whole.gradient((model + best) / 2) @ (model - best))
        excess += regulariser.value(model) - regulariser.value(best)
        if self.given is not None and excess < -1e-8 * max(abs(least), 1e-4):
            if not self.is_beaten:
                log.warn(
                    "problem.optimum is not the optimum: a model has a cost lower by "
                    f"{-excess:.3g}. "
                    "Such rounds get no suboptimality. Give a better one, or remove the key."
                )
            self.is_beaten = True
            return math.nan
        return max(0.0, excess)

    @cached_property
    def _whole(self) -> Callable[[tuple[int, ...]], Smooth]:
        return lru_cache(1)(self.problem.whole)

    def with_batch(self, batch: int | None) -> "Evaluator":
        """The optimum does not depend on the batch, and is not solved for again."""
        changed = replace(self, problem=replace(self.problem, batch=batch))
        changed.solution = self.solution
        return changed

    def loss_and_slope(self, model: Array, agents: Sequence[int]) -> tuple[float, float]:
        """These agents' mean cost, and the length of its gradient. With a regulariser, that is
        the length of a proximal gradient step."""
        loss, slope = self.smooth_part(model, agents)
        if regulariser := self.problem.regulariser:
            loss += regulariser.value(model)
            slope = model - regulariser.prox(model - slope, 1.0)
        return loss, float(np.linalg.norm(slope))

    def smooth_part(self, model: Array, agents: Sequence[int]) -> tuple[float, Array]:
        """These agents' mean cost without the regulariser, and its gradient."""
        mean = self.problem.mean_of(agents)
        return mean.value(model), mean.gradient(model)

    def test(self, model: Array) -> Scores | None:
        """The mean loss, without the l2 term, and the accuracy on the test rows."""
        if self.test_rows is None:
            return None
        cost, (features, targets) = self.problem.cost, self.test_rows
        scores = Scores(rows=len(targets), loss=float(cost.loss(model, features, targets)))
        if cost.classifies:
            scores["accuracy"] = float(np.mean(cost.predict(model, features) == targets))
        return scores

    def named_weights(self, model: Array) -> dict[str, Array]:
        """The model as named arrays, for a cost whose model has parts with names."""
        return {}

    def shard(self, agent: int) -> Shard:
        """The rows on which that agent trains, if it plays in this process."""
        return self.problem.data.shards[agent]

    def reported_noise(self, model: Array) -> float:
        """Where the curvature is `reported`: the mean variance of an agent's gradient."""
        raise NotImplementedError

    def by_site(self, model: Array) -> list[SiteSummary]:
        """Empty unless the rows are private."""
        return []

    @property
    def fingerprints(self) -> dict[str, str]:
        """By name, those of the private sites' files."""
        return {}

    def release(self, status: str, reason: str | None) -> None:
        """Nothing more will be asked, so private sites may leave."""
