"""Further columns of the metrics, which only some runs have, and the *score*: the column by which
a run's goal and a sweep's target are judged."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from agentsim.problems.evaluator import Evaluator
from agentsim.scenario.setup import Setup
from agentsim.support.types import Array, OneOrMany

Numbers = dict[str, float]
"""Further columns of the metrics, in one round."""

HELD_OUT = ("test_loss", "test_accuracy")
BESIDE_ERROR = ("loss", "gradient_norm")
PARTS_OF_ERROR = ("centroid_error", "consensus_error")
_NEED_OPTIMUM = ("msd", "centroid_error", "suboptimality")
EVERY_SCORE = (*_NEED_OPTIMUM, "consensus_error", *BESIDE_ERROR, *HELD_OUT)


class Measured(NamedTuple):
    """What a column is computed from."""

    evaluator: Evaluator
    models: Array
    """Those of the honest agents, one in each row."""
    agents: list[int]
    optimum: Array


class FurtherColumns(NamedTuple):
    names: tuple[str, ...]
    apply: Callable[[Setup], bool]
    measure: Callable[[Measured], Numbers]


def _on_test_rows(now: Measured) -> Numbers:
    scores: Mapping[str, object] = now.evaluator.test(now.models.mean(axis=0)) or {}
    return {f"test_{name}": value for name, value in scores.items() if isinstance(value, float)}


def _suboptimality(now: Measured) -> Numbers:
    excess = now.evaluator.suboptimality(now.models.mean(axis=0), now.optimum, now.agents)
    return {"suboptimality": excess}


def _loss_and_slope(now: Measured) -> Numbers:
    found = now.evaluator.loss_and_slope(now.models.mean(axis=0), now.agents)
    return dict(zip(BESIDE_ERROR, found, strict=True))


FURTHER_COLUMNS = [
    FurtherColumns(HELD_OUT, lambda setup: setup.evaluator.test_rows is not None, _on_test_rows),
    FurtherColumns(
        ("suboptimality",), lambda setup: setup.score == "suboptimality", _suboptimality
    ),
    # Where the optimum is unknown, these two are measured as a part of the error.
    FurtherColumns(
        BESIDE_ERROR,
        lambda setup: setup.score in BESIDE_ERROR and setup.evaluator.known,
        _loss_and_slope,
    ),
]


def built_in_scores(evaluator: Evaluator) -> list[str]:
    """Those that this problem has."""
    lacking = set() if evaluator.known else set(_NEED_OPTIMUM)
    if evaluator.test_rows is None:
        lacking.update(HELD_OUT)
    elif not evaluator.problem.cost.classifies:
        lacking.add("test_accuracy")
    return [name for name in EVERY_SCORE if name not in lacking]


def is_maximised(column: str) -> bool:
    return "accuracy" in column.lower()


def as_error(column: str, values: OneOrMany) -> OneOrMany:
    """What a target in decibels is compared with: the column, or of an accuracy what it lacks.
    NaN stays NaN, and reaches no target."""
    return np.asarray(1 - values if is_maximised(column) else values)[()]
