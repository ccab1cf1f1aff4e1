"""Sums over all powers of a stable matrix, by squaring it again and again."""

from collections.abc import Callable

import numpy as np

from agentsim.support.types import Array

_MOST_SQUARINGS = 40


class Unstable(ArithmeticError):
    """There is no steady state."""


class TooSlow(Unstable):
    """The error neither grows nor decays within 2^40 periods."""


class Doubling:
    """For the map from a row x to x T. T is split as `inward @ outward`: averaging loses rank, so
    `outward @ inward` is smaller, and its powers give those of T."""

    def __init__(self, transition: Array) -> None:
        from scipy import linalg

        if not np.isfinite(transition).all():
            raise Unstable
        balanced, (units, _) = linalg.matrix_balance(transition, permute=False, separate=True)
        basis, triangle, order = linalg.qr(balanced, pivoting=True)
        sizes = abs(np.diagonal(triangle))
        rank = max(1, int(np.sum(sizes > 1e-14 * sizes[0])))
        self.inward = units[:, None] * basis[:, :rank]
        self.outward = triangle[:rank, np.argsort(order)] / units
        self.powers = [self.outward @ self.inward]
        while not (size := np.linalg.norm(self.powers[-1])) < 1e-5:
            if not size < 1e15:
                raise Unstable
            if len(self.powers) > _MOST_SQUARINGS:
                raise TooSlow
            self.powers.append(self.powers[-1] @ self.powers[-1])

    @property
    def rounding(self) -> float:
        """Roughly, the relative error of `total`."""
        return max(1e-12, 1e-15 * 2.0 ** len(self.powers))

    def total(self, rows: Array) -> Array:
        """x + x T + x T T + ..."""
        total = rows @ self.inward
        for power in (*self.powers, self.powers[-1] @ self.powers[-1]):
            total = total + total @ power
        return np.asarray(rows + total @ self.outward)

    def covariance(self, added: Array) -> Array:
        """The P for which P = T' P T + added, in the precision of that. The last power would add
        less than a part in 1e10."""
        inward, outward, *powers = (
            each.astype(added.dtype, copy=False)
            for each in (self.inward, self.outward, *self.powers[:-1])
        )
        total = inward.T @ added @ inward
        for power in powers:
            total += power.T @ total @ power
        return np.asarray(added + outward.T @ total @ outward)

    def last(self, row: Array, holds: Callable[[Array], bool]) -> tuple[int, Array]:
        """The last j for which `holds(x T^j)`, and that row; 0 if it does not hold for j = 1."""
        inner, count = row @ self.inward, 1
        if not holds(inner @ self.outward):
            return 0, row
        for level, power in reversed(list(enumerate(self.powers))):
            for _ in range(100):  # the highest power may be needed more than once
                if not holds((further := inner @ power) @ self.outward):
                    break
                inner, count = further, count + 2**level
        return count, inner @ self.outward
