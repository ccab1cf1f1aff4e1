"""Sets of allowed models. Each projection works along the last axis, and so on a block too."""

import math

import numpy as np

from agentsim.problems.regulariser import L1, NONE, Regulariser
from agentsim.support import plugins, streams
from agentsim.support.errors import InputError, suggest, user_errors
from agentsim.support.types import Array, Tables, UserObject

EXAMPLES = "{box = [low, high]}, {ball = 2.0}, {simplex = 1}, or your projection as file.py:name"


class Constraint(Regulariser):
    is_constraint = True
    met_through = frozenset({"prox", "shrink", "project"})

    def __init__(self, given: UserObject) -> None:
        """`given` is the value of `problem.constraint`."""
        self.given = given

    @property
    def keys(self) -> Tables:
        return {"constraint": self.given}

    @property
    def name(self) -> str:
        return type(self).__name__.lower()

    def prox(self, centre: Array, reach: float) -> Array:
        return self.project(centre)

    def check(self, size: int) -> None:
        """Refuse one that does not suit models of this size."""

    def is_convex(self, size: int) -> bool:
        return True


class Box(Constraint):
    def __init__(self, given: Tables) -> None:
        super().__init__(given)
        self.low, self.high = (np.array(bound, float) for bound in given["box"])

    def project(self, model: Array) -> Array:
        return np.asarray(np.minimum(np.maximum(model, self.low), self.high))

    def check(self, size: int) -> None:
        for bound in (self.low, self.high):
            if bound.shape not in ((), (size,)):
                raise InputError(
                    f"a bound has {bound.size:,} entries, and a model {size:,}. Give one for each, "
                    "any intercept included, or one number for all."
                )
        if (self.low > self.high).any():
            raise InputError("the box is empty. Write the lower bound first.")


class Ball(Constraint):
    """Around zero."""

    def project(self, model: Array) -> Array:
        radius, length = self.given["ball"], np.sqrt(np.vecdot(model, model))[..., None]
        return np.asarray(model * (radius / np.maximum(length, radius)))


class Simplex(Constraint):
    """Entries that are not negative, and have a given sum."""

    def project(self, model: Array) -> Array:
        """All entries are lowered by one amount, and stop at zero. If the n largest stay positive,
        that amount is their excess over n. The right n gives the largest amount."""
        falling = np.sort(model, axis=-1)[..., ::-1]
        excess = np.cumsum(falling, axis=-1) - self.given["simplex"]
        amount = (excess / np.arange(1, model.shape[-1] + 1)).max(axis=-1, keepdims=True)
        return np.asarray(np.maximum(model - amount, 0))


class OwnProjection(Constraint):
    def __init__(self, given: UserObject) -> None:
        super().__init__(given)
        self.function = plugins.make(given, {})

    @property
    def name(self) -> str:
        return plugins.short_name(self.given)

    def project(self, model: Array) -> Array:
        if model.ndim == 1:
            return np.asarray(self.function(model.copy()), float)
        return np.apply_along_axis(self.project, -1, model)

    def check(self, size: int) -> None:
        with user_errors("the projection"):
            for point in _points(size):
                inside = self.project(point)
                if inside.shape != point.shape or not np.isfinite(inside).all():
                    raise InputError("your projection must return a finite vector like the model.")
                if not np.allclose(self.project(inside), inside, 1e-6, 1e-9):
                    raise InputError("it is no projection, as it moves its own results again.")

    def is_convex(self, size: int) -> bool:
        """From outside a convex set, no point of the set lies beyond the nearest one."""
        points = _points(size)
        inside = self.project(points)
        beyond = np.einsum("im,ijm->ij", points - inside, inside[None] - inside[:, None])
        return bool(beyond.max() <= 1e-7 * np.vecdot(points, points).max() ** 0.5)


_SHAPES = {"box": Box, "ball": Ball, "simplex": Simplex}


def regulariser_of(l1: float = 0.0, constraint: UserObject = None) -> Regulariser:
    if constraint is None:
        return L1(l1) if l1 else NONE
    if isinstance(constraint, dict):
        return _SHAPES[next(iter(constraint))](constraint)
    return OwnProjection(constraint)


def checked_constraint(given: UserObject) -> UserObject:
    """The value of `problem.constraint` in plain numbers and lists, or a `ValueError`."""
    if callable(given) or plugins.is_reference(given):
        return given
    if not isinstance(given, dict) or len(given) != 1:
        raise ValueError(f"write one of {EXAMPLES}.")
    ((shape, value),) = given.items()
    if shape not in _SHAPES:
        raise ValueError(f"{shape!r} is not known. {suggest(shape, _SHAPES)}")
    if shape == "box":
        return {"box": _bounds(value)}
    if type(value) not in (int, float) or not 0 < value < math.inf:
        raise ValueError(f"{shape} takes a positive number, not {value!r}.")
    return {shape: float(value)}


def _bounds(given: UserObject) -> list[UserObject]:
    try:
        low, high = (np.array(bound) for bound in given)
        for bound in (low, high):
            if bound.dtype.kind not in "iuf" or bound.ndim > 1 or np.isnan(bound).any():
                raise ValueError
    except (ValueError, TypeError):
        raise ValueError(
            "box takes [low, high], each a number or a list. inf is no bound."
        ) from None
    return [low.astype(float).tolist(), high.astype(float).tolist()]


def _points(size: int) -> Array:
    """Near and far."""
    scales = np.repeat([0.1, 1, 10, 100], 6)[:, None]
    return np.asarray(
        scales * streams.generator("projection check").normal(size=(len(scales), size))
    )
