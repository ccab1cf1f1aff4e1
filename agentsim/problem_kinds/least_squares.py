"""`problem.kind = "least-squares"`"""

from agentsim.problem_kinds.table import TableKind
from agentsim.problems.costs import LeastSquares
from agentsim.problems.streaming import LeastSquaresStream


class LeastSquaresKind(TableKind):
    """Linear regression: half the mean squared difference between the target and the model's
    score of a row."""

    cost = LeastSquares
    can_stream = True
    stream = LeastSquaresStream
