"""The user's costs, each wrapped as a `Cost`."""

import inspect
from collections.abc import Callable
from typing import Self

import numpy as np

from agentsim.problems.cost import Cost
from agentsim.support import plugins
from agentsim.support.copies import copy_of
from agentsim.support.errors import InputError
from agentsim.support.plugins import Part
from agentsim.support.types import Array, Features, Tables, UserObject

_DRAWS = 32
"""Of a random function, for a mean that stands in for its expectation."""


class _UsersCost(Cost):
    """`loss` and `gradient` may each name the parameters `round` and `random`."""

    def __init__(self, own: UserObject) -> None:
        self.own = own
        self.asked = {name: _named_by(getattr(own, name)) for name in ("loss", "gradient")}
        self.moves = any("round" in names for names in self.asked.values())
        self.is_random = self.hides_noise_free = "random" in self.asked["gradient"]
        self.has_exact_loss = "random" not in self.asked["loss"]
        self.stacks = not (self.moves or self.is_random)
        self.on_blocks = bool(getattr(own, "on_blocks", False)) and self.stacks

    def rows(self, features: Features, targets: Array) -> tuple[UserObject, ...]:
        """What the user's methods are given behind the model."""
        raise NotImplementedError

    def loss(self, model: Array, features: Features, targets: Array) -> float:
        return float(self._expected("loss", model, *self.rows(features, targets)))

    def gradient(self, model: Array, features: Features, targets: Array) -> Array:
        """Without noise. If the user's has some, this is the slope of the loss."""
        rows = self.rows(features, targets)
        if self.is_random and self.has_exact_loss:
            return _slope(lambda point: float(self._call("loss", 0, point, *rows)), model)
        return np.asarray(self._expected("gradient", model, *rows), float)

    def random_gradient(
        self,
        model: Array,
        features: Features,
        targets: Array,
        scale: float,
        seed: int,
        memory: dict[str, Array],
    ) -> Array:
        slope = self._call("gradient", seed, model, *self.rows(features, targets))
        return np.asarray(scale * np.asarray(slope, float))

    def _expected(self, method: str, *arguments: UserObject) -> UserObject:
        if "random" not in self.asked[method]:
            return self._call(method, 0, *arguments)
        return np.mean([self._call(method, seed, *arguments) for seed in range(_DRAWS)], axis=0)

    def _call(self, method: str, seed: int, *arguments: UserObject) -> UserObject:
        asked, more = self.asked[method], Tables()
        if "round" in asked:
            more["round"] = max(1, self.round)
        if "random" in asked:
            more["random"] = np.random.default_rng(seed)
        return getattr(self.own, method)(*arguments, **more)


class OwnCost(_UsersCost):
    """An object with `loss` and `gradient` of a model, features and targets."""

    def __init__(self, own: UserObject) -> None:
        super().__init__(own)
        self.on_sparse = bool(getattr(own, "on_sparse", False))
        self.can_predict = self.classifies = hasattr(own, "predict")

    @classmethod
    def make(cls, **arguments: Part) -> Self:
        own = plugins.make(*arguments["own"])
        if not (hasattr(own, "loss") and hasattr(own, "gradient")):
            raise InputError("a cost needs the methods `loss` and `gradient`.")
        return cls(own)

    def rows(self, features: Features, targets: Array) -> tuple[UserObject, ...]:
        return features, targets

    def predict(self, model: Array, features: Features) -> Array:
        return np.asarray(self.own.predict(model, features))

    def copy(self) -> Cost:
        return OwnCost(copy_of(self.own))


class CostOfAgent(_UsersCost):
    """One of `problem.costs`: an object with `loss` and `gradient` of the model alone.

    It has no table, so it is treated as a cost on one empty row.
    """

    def __init__(self, original: UserObject) -> None:
        super().__init__(copy_of(original))
        self.original = original
        """As the user gave it. Only copies are called, so every run finds it the same."""
        if hasattr(self.own, "prox"):
            self.asked["prox"] = _named_by(self.own.prox) - {"random"}
            self.prox = self._own_prox

    @classmethod
    def make(cls, **arguments: Part) -> Self:
        part = arguments["own"]
        return cls(plugins.make(*part) if isinstance(part.source, str) else part.source)

    def rows(self, features: Features, targets: Array) -> tuple[UserObject, ...]:
        return ()

    def _own_prox(self, centre: Array, reach: float) -> Array:
        return np.asarray(self._call("prox", 0, centre, reach), float)


def _named_by(method: Callable[..., object]) -> set[str]:
    try:
        return {"round", "random"} & set(inspect.signature(method).parameters)
    except (TypeError, ValueError):  # a compiled one
        return set()


def _slope(function: Callable[[Array], float], point: Array) -> Array:
    """By central differences of the fourth order, which lose about three digits."""
    length = 1e-3 * max(1.0, float(abs(point).max()))
    slope = np.empty(len(point))
    for entry, move in enumerate(length * np.eye(len(point))):
        near = function(point + move) - function(point - move)
        far = function(point + 2 * move) - function(point - 2 * move)
        slope[entry] = (8 * near - far) / (12 * length)
    return slope
