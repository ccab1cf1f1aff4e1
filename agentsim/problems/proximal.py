"""An agent's local solve: the minimiser of its cost plus |w - centre|^2 / (2 reach)."""

import numpy as np

from agentsim.problems.cost import LocalCost
from agentsim.problems.newton import minimise
from agentsim.problems.optimum import DENSE
from agentsim.problems.projected import minimise_within
from agentsim.problems.regulariser import Regulariser
from agentsim.problems.smooth import WithQuadraticPull
from agentsim.support.errors import RunError
from agentsim.support.types import Array

_INVERTED = 1000


class Proximal:
    def __init__(self, local: LocalCost, regulariser: Regulariser) -> None:
        self.local, self.regulariser = local, regulariser
        self.reach = 0.0
        """That for which `inverse` and `offset` hold."""

    def __call__(self, centre: Array, reach: float) -> Array:
        cost, size = self.local.cost, len(centre)
        if not reach > 0:
            raise RunError(f"the second argument of `agent.prox` must be positive, not {reach}.")
        if cost.prox and not self.regulariser:
            with_l2 = 1 + reach * self.local.l2
            return np.asarray(cost.prox(centre / with_l2, reach / with_l2), float)
        if self.is_linear(size):
            inverse, offset = self.linear_map(size, reach)
            return np.asarray(inverse @ (centre - offset))
        if not np.isfinite(centre).all():
            return centre  # the run has diverged, and will be told so
        pulled = WithQuadraticPull(self.local, centre, reach)
        if self.regulariser.is_constraint:
            return minimise_within(pulled, centre, self.regulariser).model
        found = minimise(pulled, centre, self.regulariser, dense=size <= DENSE)
        if found.flat:
            return found.model
        # With a long reach, the centre can be too far from the minimiser to start from.
        other = minimise(pulled, np.zeros(size), self.regulariser, dense=size <= DENSE)
        return other.model if other.flat else found.model

    def is_linear(self, size: int) -> bool:
        cost = self.local.cost
        return cost.is_quadratic and not (self.regulariser or cost.moves) and size <= _INVERTED

    def linear_map(self, size: int, reach: float) -> tuple[Array, Array]:
        """The minimiser is then `inverse @ (centre - offset)`."""
        if reach != self.reach:
            zero, identity = np.zeros(size), np.eye(size)
            self.inverse = np.linalg.inv(reach * self.local.curve(zero, identity) + identity)
            self.reach, self.offset = reach, reach * self.local.gradient(zero)
        return self.inverse, self.offset
