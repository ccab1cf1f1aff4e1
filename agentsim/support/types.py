"""Type names used throughout."""

from typing import Any, Protocol, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]


class Progress(Protocol):
    def __call__(self, task: str, done: int, total: int, detail: str = "") -> None:
        """Show what is being done, the steps finished and the steps in all."""


def no_progress(task: str, done: int, total: int, detail: str = "") -> None:
    """Show nothing."""
