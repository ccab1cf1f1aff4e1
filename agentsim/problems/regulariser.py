"""The term of an agent's cost that has no gradient. Methods meet it only through its prox."""

import numpy as np

from agentsim.support.types import Array, Tables


class Regulariser:
    """The term zero. It is false, so that code can skip it."""

    is_constraint = False
    """Whether it is zero on a set of allowed models, and infinite elsewhere."""
    met_through = frozenset({"prox", "shrink", "l1"})
    """A method takes it into account if it uses one of these names of `agent`."""

    def __bool__(self) -> bool:
        return bool(self.keys)

    @property
    def keys(self) -> Tables:
        """The keys of `[problem]` from which `regulariser_of` makes it."""
        return {}

    def project(self, model: Array) -> Array:
        """The nearest model that is allowed."""
        return model

    @property
    def largest_slope(self) -> float:
        """In any one entry."""
        return 0.0

    def value(self, model: Array) -> float:
        return 0.0

    def prox(self, centre: Array, reach: float) -> Array:
        """The minimiser of value(w) + |w - centre|^2 / (2 reach)."""
        return centre

    def least_slope(self, model: Array, slope: Array) -> Array:
        """The shortest subgradient of the whole cost, if `slope` is the smooth part's gradient."""
        return slope

    def signs(self, model: Array, slope: Array) -> Array | None:
        """The orthant in which the term stays smooth on the way down this least slope: the sign
        that each entry keeps, or 0 for one that stays at zero. None if it is smooth everywhere."""
        return None

    def divided_by(self, scale: float) -> "Regulariser":
        return self


class L1(Regulariser):
    """weight * |w|_1"""

    def __init__(self, weight: float) -> None:
        self.weight = weight

    @property
    def keys(self) -> Tables:
        return {"l1": self.weight}

    @property
    def largest_slope(self) -> float:
        return self.weight

    def value(self, model: Array) -> float:
        return self.weight * float(abs(model).sum())

    def prox(self, centre: Array, reach: float) -> Array:
        """Soft thresholding."""
        amount = reach * self.weight
        return np.asarray(centre - np.clip(centre, -amount, amount))

    def least_slope(self, model: Array, slope: Array) -> Array:
        return np.where(model == 0, self.prox(slope, 1.0), slope + self.weight * np.sign(model))

    def signs(self, model: Array, slope: Array) -> Array:
        return np.where(model == 0, -np.sign(slope), np.sign(model))

    def divided_by(self, scale: float) -> Regulariser:
        return L1(self.weight / scale)


NONE = Regulariser()
