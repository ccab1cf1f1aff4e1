"""The error curves of a live run, in a size that does not grow with it."""

import msgspec
import numpy as np

from agentsim.coordinator.coordinator import PlayedRound
from agentsim.coordinator.metrics import decibels
from agentsim.support.types import Array

RECENT = 300
WHOLE = 400


class Curves(msgspec.Struct):
    rounds: list[int]
    error: list[float]
    consensus: list[float]
    """The consensus error. Like `error`, it is in decibels."""


class History:
    def __init__(self, start: float) -> None:
        self.new: list[float] = []
        """Three numbers for each round not yet in the curves: the round, its error and its
        consensus error."""
        self.recent = self.whole = np.array([[0, start, np.nan]])
        self.stretch = 1
        """How many rounds one row of `whole` covers. The row holds their largest errors."""

    def add(self, played: PlayedRound, error: float) -> None:
        if metrics := played.metrics:
            self.new += metrics.round, error, metrics.consensus_error

    def curves(self) -> tuple[Curves, Curves]:
        """The curves of the most recent rounds, and the coarser curves of the whole run."""
        new = np.array(self.new).reshape(-1, 3)
        self.new = []
        self.recent = np.concatenate([self.recent, new])[-RECENT:]
        rows = np.concatenate([self.whole, new])
        while rows[-1, 0] > WHOLE * self.stretch:
            self.stretch *= 2
        _, firsts = np.unique(np.ceil(rows[:, 0] / self.stretch), return_index=True)
        self.whole = np.fmax.reduceat(rows, firsts)
        return _shown(self.recent), _shown(self.whole)


def _shown(rows: Array) -> Curves:
    error, consensus = decibels(rows[:, 1:]).round(1).T.tolist()
    return Curves(rows[:, 0].astype(int).tolist(), error, consensus)
