"""What every cost provides, and what it can say of itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from agentsim.support.plugins import Part
from agentsim.support.registry import class_in
from agentsim.support.types import Array, Features, Tables, UserObject


class Cost(ABC):
    """A mean loss over rows. `model` has M entries, `features` is N x M and `targets` has N.

    The attributes say what the engines and the analysis may rely on. Their defaults promise
    nothing, so a new cost is right with `loss` and `gradient` alone.
    """

    is_quadratic = False
    """The Hessian is the same at every model."""
    has_hessian = True
    """`hessian_times` means something: the cost is meant to be convex and smooth."""
    row_curvature: float | None = None
    """c, if the cost is known to be convex and smooth, and a row h curves it by at most c |h|^2."""
    is_linear_model = False
    """A row's loss depends on the model only through scores, which are linear in the row."""
    has_one_score = False
    """It is a linear model with the one score `features @ model`."""
    flattens = False
    """Far from the optimum its curvature falls to zero."""
    is_random = False
    """It has a `random_gradient` that differs from `gradient`."""
    has_exact_loss = True
    """If not, `loss` and `gradient` are means of some random draws."""
    remembers = False
    """Its `random_gradient` keeps something for each agent from one call to the next."""
    hides_noise_free = False
    """Its `gradient` is only for the evaluator. Agents may have nothing but noisy ones."""
    moves = False
    """It depends on `round`, which its holder sets."""
    round = 0
    is_stream = False
    """It is an expectation over rows, which it can draw: see `streaming.py`."""
    on_blocks = False
    """`gradient` also takes arrays with leading axes, for many agents and trials at once."""
    ignores_zero_rows = False
    """A row of zeros adds nothing to the sum of the rows' gradients, so shards may be padded."""
    pools = False
    """It is truly a mean over rows, so the optimum can be found on all agents' rows together."""
    stacks = True
    """Its rows can be stacked for a block. If not, each agent's gradient is computed alone."""
    can_predict = False
    classifies = False
    """What it predicts is each row's class."""
    prox: Callable[[Array, float], Array] | None = None
    """If there is a formula: the minimiser of loss(w) + |w - centre|^2 / (2 reach)."""

    @classmethod
    def make(cls, **arguments: UserObject) -> Self:
        """From the arguments and parts of a `CostRecipe`."""
        return cls(**arguments)

    @abstractmethod
    def loss(self, model: Array, features: Features, targets: Array) -> float: ...

    @abstractmethod
    def gradient(self, model: Array, features: Features, targets: Array) -> Array: ...

    def random_gradient(
        self,
        model: Array,
        features: Features,
        targets: Array,
        scale: float,
        seed: int,
        memory: dict[str, Array],
    ) -> Array:
        """`scale` times the gradient that training uses. The seed fixes all that it draws, and
        `memory` is the agent's, for what it `remembers`."""
        return scale * self.gradient(model, features, targets)

    def hessian_times(
        self, model: Array, features: Features, targets: Array, direction: Array
    ) -> Array:
        """The Hessian times a vector. Without a formula, the gradient is differenced."""
        length = 1e-5 * (1 + np.linalg.norm(model)) / (np.linalg.norm(direction) or 1)
        ahead = np.array(self.gradient(model + length * direction, features, targets), float)
        behind = np.array(self.gradient(model - length * direction, features, targets), float)
        return np.asarray((ahead - behind) / (2 * length))

    def hessian_times_each(
        self, model: Array, features: Features, targets: Array, directions: Array
    ) -> Array:
        """The Hessian times each row of a matrix."""
        return np.array([self.hessian_times(model, features, targets, d) for d in directions])

    def predict(self, model: Array, features: Features) -> Array:
        """If it `can_predict`: each row's value or, if it `classifies`, the number of its class."""
        raise NotImplementedError

    def predictions(self, model: Array, weights: dict[str, Array], features: Features) -> Array:
        """The same after a run, whose evaluator gave these `named_weights`."""
        return self.predict(model, features)

    def peak_at_zero(self, classes: int) -> float | None:
        """A factor f such that no model has a Hessian above f times that at zero, if known."""
        return 1.0 if self.is_quadratic else None

    def pooled_optimum(self, whole: "LocalCost", start: Array) -> "Solution | None":
        """The minimiser of `whole`, which is this cost on all agents' rows, if the cost has its
        own way to find it. Where there are many, it is the nearest to the start."""
        return None

    def copy(self) -> "Cost":
        """One that shares nothing with this that a call could change."""
        return self

    @property
    def is_known_smooth(self) -> bool:
        return self.row_curvature is not None

    @property
    def is_linear_regression(self) -> bool:
        """Whether it is (target - features . model)^2 / 2, for which much is known exactly."""
        return self.is_quadratic and self.has_one_score


class LocalCost(NamedTuple):
    """scale * loss + l2/2 |w|^2, on some rows."""

    cost: Cost
    features: Features
    targets: Array
    scale: float = 1.0
    l2: float = 0.0

    def value(self, model: Array) -> float:
        loss = float(self.cost.loss(model, self.features, self.targets))
        return self.scale * loss + self.l2 / 2 * float(model @ model)

    def gradient(self, model: Array) -> Array:
        slope = np.asarray(self.cost.gradient(model, self.features, self.targets), float)
        return np.asarray(self.scale * slope + self.l2 * model)

    def curve(self, model: Array, directions: Array) -> Array:
        """The Hessian times a vector, or times each row of a matrix."""
        times = self.cost.hessian_times if directions.ndim == 1 else self.cost.hessian_times_each
        product = times(model, self.features, self.targets, directions)
        return self.scale * product + self.l2 * directions

    def on_rows(self, rows: Array | Sequence[int] | slice) -> "LocalCost":
        return self._replace(features=self.features[rows], targets=self.targets[rows])


class Solution(NamedTuple):
    model: Array
    """Where there are many minimisers, the nearest to the start: the one that a run reaches."""
    unique: bool
    exists: bool = True


class CostRecipe(NamedTuple):
    """How to make a cost, in a form that can be sent to another process."""

    entry: str
    """Its class, as a file of agentsim and a name in it: "problems.costs.Logistic"."""
    arguments: Tables
    parts: dict[str, Part]
    """Further arguments, which are the user's code."""

    @classmethod
    def of(cls, cost: type[Cost], **parts: Part) -> "CostRecipe":
        return cls(f"{cost.__module__.removeprefix('agentsim.')}.{cost.__name__}", {}, parts)

    def make(self) -> Cost:
        return class_in("agentsim", self.entry, Cost).make(**self.arguments, **self.parts)
