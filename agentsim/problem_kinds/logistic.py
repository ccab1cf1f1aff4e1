"""`problem.kind = "logistic"`"""

from agentsim.problem_kinds import separable
from agentsim.problem_kinds.table import TableKind
from agentsim.problems.cost import Cost
from agentsim.problems.costs import Logistic, Softmax
from agentsim.problems.problem import Dataset, Problem
from agentsim.problems.rows import is_sparse
from agentsim.problems.streaming import LogisticStream
from agentsim.support.errors import InputError
from agentsim.support.types import Array


class LogisticKind(TableKind):
    """Logistic regression. With more than two classes it is softmax regression, and the model has
    a row of weights for each class."""

    classifies = can_stream = True
    stream = LogisticStream

    def costs(self, data: Dataset) -> list[Cost]:
        return [Softmax() if _is_multiclass(data) else Logistic()] * self.graph.size

    def natural_size(self, data: Dataset) -> int:
        features = super().natural_size(data)
        return features * len(data.classes) if _is_multiclass(data) else features

    def check_rows(self, training: Array, targets: Array, classes: list[str]) -> None:
        section = self.section
        if section.l2 or section.has_regulariser or section.optimum is not None:
            return
        assert self.sharder
        pooled = self.sharder.pooled
        columns_keep_their_signs = section.intercept or not section.standardize
        if columns_keep_their_signs and not is_sparse(pooled.features):
            separable.check_columns(pooled, training, targets, classes, intercept=section.intercept)

    def no_minimum(self, key: str) -> InputError:
        return super().no_minimum(key) if self.section.l2 else separable.refusal()

    def why_not_unique(self, problem: Problem) -> str:
        if _is_multiclass(problem.data):
            return "one vector can be added to every class's weights"
        return super().why_not_unique(problem)


def _is_multiclass(data: Dataset) -> bool:
    return len(data.classes) > 2
