"""The shape of a run's error, from its mean in the last few stretches of the rounds."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from agentsim.coordinator.metrics import decibels
from agentsim.support.types import Array

Measured = Callable[[], Iterator[tuple[Array, Array]]]
"""Gives a run's measured rounds and their errors, in blocks."""

STRETCHES = 8
FEWEST_ROUNDS = 50
"""In fewer, a passing swell or plateau cannot be told from a lasting one."""
_FALL_DB, _RISE_DB, _CHANCE_DB, _LEAP_DB = 0.8, 3.0, 12.0, 20.0
_PLACES = np.arange(STRETCHES) - (STRETCHES - 1) / 2


class Trend(NamedTuple):
    """A straight line through the error in decibels."""

    levels: Array
    """The mean error of each stretch, in decibels."""
    rounds: int
    """From the middle of the first stretch to that of the last."""
    fall: float
    """Of the line over those rounds, in decibels. It is negative for a rise."""
    scatter: float
    """The standard deviation of the levels around the line."""

    @classmethod
    def of(cls, measured: Measured, after: int, last: int, period: int) -> "Trend | None":
        """Of the last two fifths of the rounds between two, or of more if those are few. Each
        stretch holds whole periods. None if the rounds are too few."""
        width = period * max(1, (last - after) // (20 * period))
        if last - after < max(FEWEST_ROUNDS, STRETCHES * width):
            return None
        totals, counts = np.zeros((2, STRETCHES))
        for rounds, errors in measured():
            inside = (last - STRETCHES * width < rounds) & (rounds <= last)
            places = STRETCHES - 1 - ((last - rounds[inside]) // width).astype(int)
            totals += np.bincount(places, errors[inside], STRETCHES)
            counts += np.bincount(places, minlength=STRETCHES)
        if not counts.all():
            return None
        levels = decibels(totals / counts)
        slope = float(levels @ _PLACES / (_PLACES @ _PLACES))
        scatter = float(np.std(levels - slope * _PLACES))
        return cls(levels, (STRETCHES - 1) * width, -slope * (STRETCHES - 1), scatter)

    @property
    def level(self) -> float:
        """The mean error of the last two stretches."""
        return float(np.mean(10 ** (self.levels[-2:] / 10)))

    @property
    def is_falling(self) -> bool:
        """Clearly, and up to the end."""
        # Noise at a floor can slope by chance, but not by much.
        beyond_chance = min(7 * self.scatter, _CHANCE_DB + 2 * self.scatter)
        if self.fall < max(_FALL_DB, beyond_chance):
            return False
        expected_lately = self.fall * 2 / (STRETCHES - 1)
        return bool(np.ptp(self.levels[-3:]) > 0.05 * expected_lately)

    @property
    def is_growing(self) -> bool:
        """Steadily, or by a leap at the end."""
        steadily = -self.fall >= max(_RISE_DB, 4 * self.scatter)
        last, lowest = self.levels[-1], self.levels.min()
        return bool(steadily or (last == self.levels.max() and last - lowest >= _LEAP_DB))
