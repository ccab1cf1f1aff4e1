"""How long work says what it is doing. `runs/progress.py` shows it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol


class Progress(Protocol):
    def __call__(self, task: str, done: int, total: int, detail: str = "") -> None:
        """Show what is being done, the steps finished and the steps in all. With no steps in
        all, its length is unknown. It ends when all are finished, or when another task begins."""


def no_progress(task: str, done: int, total: int, detail: str = "") -> None:
    """Show nothing."""


@contextmanager
def task_of(progress: Progress, task: str) -> Iterator[None]:
    """Work that cannot count its steps."""
    progress(task, 0, 0)
    try:
        yield
    finally:
        progress(task, 1, 1)
