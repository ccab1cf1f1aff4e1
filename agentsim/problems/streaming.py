"""Streams: each gradient draws fresh rows, from N(0, I), with targets from a true model.

An agent's cost is then the expectation over such rows. Its one stored "row" is its true model, to
which a random walk is added if the truth drifts.
"""

from abc import abstractmethod

import numpy as np

from agentsim.problems.cost import Cost, LocalCost, Solution
from agentsim.problems.costs import LeastSquares, Logistic
from agentsim.support import streams
from agentsim.support.types import Array, Features

_ROUNDS_AT_ONCE = 256
_GRID = np.linspace(-9, 9, 2881)
_CHANCES = np.exp(-(_GRID**2) / 2) / np.exp(-(_GRID**2) / 2).sum()
"""For means over N(0, 1). The trapezoid rule is exact to rounding for such smooth functions."""


class Walk:
    """A random walk from zero, as a function of the round."""

    def __init__(self, stream: int, size: int) -> None:
        self.stream, self.size = stream, size
        self.length = max(1, min(_ROUNDS_AT_ONCE, 2**16 // size))
        self.first = 0
        self.places: Array = np.zeros((1, size))
        """Those of some rounds, from the `first` on."""

    def at(self, round: int) -> Array:
        if round < self.first:
            self.first, self.places = 0, np.zeros((1, self.size))
        while round >= self.first + len(self.places):
            self.first += len(self.places) - 1
            counters = np.arange(self.length * self.size, dtype=np.uint64)
            steps = streams.normal(streams.branch(self.stream, self.first), counters)
            self.places = np.cumsum([self.places[-1], *steps.reshape(-1, self.size)], axis=0)
        return np.asarray(self.places[round - self.first])


class Stream(Cost):
    of_rows: Cost
    """The cost on the rows that are drawn."""
    is_stream = hides_noise_free = can_predict = True

    def __init__(self, size: int, noise_variance: float, drift: float, walk: int) -> None:
        """`walk` is the random stream of the truth's moves, which all agents share."""
        self.arguments = {
            "size": size,
            "noise_variance": noise_variance,
            "drift": drift,
            "walk": walk,
        }
        self.noise_variance, self.drift, self.walk = noise_variance, drift, Walk(walk, size)
        self.moves = drift > 0

    @property
    def moved(self) -> Array | float:
        """How far the truth has gone by its `round`."""
        return self.drift * self.walk.at(self.round) if self.moves else 0.0

    def truth(self, features: Array) -> Array:
        return np.asarray(features[..., 0, :] + self.moved)

    def draw(self, truth: Array, stream: Array, count: int) -> tuple[Array, Array]:
        """So many rows and their targets. `stream` has the truth's leading axes, and one more."""
        size = truth.shape[-1]
        counters = np.arange(count * (size + 1), dtype=np.uint64)
        numbers = streams.normal(stream, counters).reshape(*truth.shape[:-1], count, size + 1)
        rows = numbers[..., :size]
        return rows, self.targets(np.matvec(rows, truth), numbers[..., size])

    @abstractmethod
    def targets(self, scores: Array, noise: Array) -> Array:
        """From the truth's score of each row, and a draw from N(0, 1)."""

    def predict(self, model: Array, features: Features) -> Array:
        return self.of_rows.predict(model, features)


class LeastSquaresStream(Stream):
    """(|model - truth|^2 + noise_variance) / 2"""

    of_rows = LeastSquares()
    is_quadratic = pools = is_linear_model = True
    row_curvature = 1.0

    def targets(self, scores: Array, noise: Array) -> Array:
        return np.asarray(scores + self.noise_variance**0.5 * noise)

    def loss(self, model: Array, features: Features, targets: Array) -> float:
        away = model - features - self.moved
        return float(np.vecdot(away, away).mean() + self.noise_variance) / 2

    def gradient(self, model: Array, features: Features, targets: Array) -> Array:
        return np.asarray(model - features.mean(axis=-2) - self.moved)

    def hessian_times(
        self, model: Array, features: Features, targets: Array, direction: Array
    ) -> Array:
        return direction

    def pooled_optimum(self, whole: LocalCost, start: Array) -> Solution:
        return Solution((whole.features.mean(axis=0) + self.moved) / (1 + whole.l2), unique=True)


class LogisticStream(Stream):
    """By Stein's lemma, the mean of h sigmoid(h . w) over the rows h is w times the mean slope of
    the sigmoid at h . w. And h . w is |w| times a draw from N(0, 1)."""

    of_rows = Logistic()
    classifies = flattens = is_linear_model = True
    row_curvature = 1 / 4

    def targets(self, scores: Array, noise: Array) -> Array:
        from scipy.special import log_ndtr

        logistic_noise = log_ndtr(noise) - log_ndtr(-noise)
        return np.asarray(scores + logistic_noise > 0, float)

    def loss(self, model: Array, features: Features, targets: Array) -> float:
        softplus = np.logaddexp(0, np.linalg.norm(model) * _GRID) @ _CHANCES
        return float(softplus - model @ _mean_row(self.truth(features)))

    def gradient(self, model: Array, features: Features, targets: Array) -> Array:
        return np.asarray(_mean_row(model) - _mean_row(self.truth(features)))

    def peak_at_zero(self, classes: int) -> float:
        return 1.0


def _mean_row(model: Array) -> Array:
    """Of each row times the chance that this model gives it."""
    slopes = (1 - np.tanh(np.linalg.norm(model) * _GRID / 2) ** 2) / 4
    return np.asarray(model * (slopes @ _CHANCES))
