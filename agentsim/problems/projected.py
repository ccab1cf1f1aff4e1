"""The minimum of a smooth function over a convex set, to rounding error.

The minimiser is the model that a projected gradient step leaves where it is. Nesterov's method
finds the face of the set on which it lies. Newton's method, on that step's move, then finds the
last digits.
"""

from typing import NamedTuple

import numpy as np

from agentsim.problems.regulariser import Regulariser
from agentsim.problems.smooth import Smooth
from agentsim.support.types import Array

_STEPS_BETWEEN_NEWTONS, _MOST_TURNS = 40, 500
_LARGEST_FOR_NEWTON = 400


class Minimum(NamedTuple):
    model: Array
    is_found: bool
    is_unique: bool


def minimise_within(smooth: Smooth, start: Array, constraint: Regulariser) -> Minimum:
    descent = _Descent(smooth, constraint, constraint.project(start))
    best = descent.residual(descent.model)
    for _ in range(_MOST_TURNS):
        for _ in range(_STEPS_BETWEEN_NEWTONS):
            descent.accelerated_step()
        if len(start) <= _LARGEST_FOR_NEWTON:
            descent.newton_steps()
        left, length = descent.residual(descent.model), descent.length()
        has_stalled = best <= left <= 1e-11 * length
        best = min(best, left)
        if not left > 2e-15 * length or has_stalled:
            break
    model = constraint.project(descent.model)
    is_found = bool(descent.residual(model) <= 1e-11 * descent.length())
    if not is_found or len(start) > _LARGEST_FOR_NEWTON:
        return Minimum(model, is_found, is_unique=True)
    least = np.linalg.svd(descent.jacobian(model), compute_uv=False)[-1]
    return Minimum(model, is_found, is_unique=bool(least > 1e-7))


class _Descent:
    def __init__(self, smooth: Smooth, constraint: Regulariser, start: Array) -> None:
        self.smooth, self.project = smooth, constraint.project
        self.model = self.ahead = start
        self.since_restart = 0
        slope = smooth.gradient(start)
        bend = float(slope @ smooth.curve(start, slope))
        self.step = float(slope @ slope) / bend if bend > 0 else 1.0

    def length(self) -> float:
        """That of the numbers whose rounding limits the result."""
        pull = self.step * self.smooth.gradient(self.model)
        return float(np.linalg.norm(self.model) + np.linalg.norm(pull))

    def move(self, model: Array) -> Array:
        return self.project(model - self.step * self.smooth.gradient(model)) - model

    def residual(self, model: Array) -> float:
        return float(np.linalg.norm(self.move(model)))

    def accelerated_step(self) -> None:
        slope = self.smooth.gradient(self.ahead)
        for _ in range(60):
            model = self.project(self.ahead - self.step * slope)
            move = model - self.ahead
            is_rounding = np.linalg.norm(move) <= 1e-9 * np.linalg.norm(model)
            if (
                is_rounding
                or self.step * (self.smooth.gradient(model) - slope) @ move <= move @ move
            ):
                break
            self.step /= 2
        goes_uphill = move @ (model - self.model) < 0
        self.since_restart = 0 if goes_uphill else self.since_restart + 1
        momentum = self.since_restart / (self.since_restart + 3)
        self.model, self.ahead = model, model + momentum * (model - self.model)

    def newton_steps(self) -> None:
        """For as long as they help."""
        for _ in range(20):
            move = self.move(self.model)
            if not (np.isfinite(move).all() and move.any()):
                return
            model = self.model + np.linalg.lstsq(self.jacobian(self.model), move, rcond=1e-12)[0]
            if not self.residual(model) < np.linalg.norm(move) / 2:
                return
            self.model = self.ahead = model
            self.since_restart = 0

    def jacobian(self, model: Array) -> Array:
        """Of minus the move. The projection's is found by differences."""
        identity = np.eye(len(model))
        target = model - self.step * self.smooth.gradient(model)
        nudge = 1e-6 * (float(np.linalg.norm(target)) or 1)
        ahead, behind = (self.project(target + sign * nudge * identity) for sign in (1, -1))
        of_projection = (ahead - behind).T / (2 * nudge)
        of_step = identity - self.step * self.smooth.curve(model, identity)
        return np.asarray(identity - of_projection @ of_step)
