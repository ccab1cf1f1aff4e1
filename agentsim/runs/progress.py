"""Progress on standard error: a bar where someone watches, and else a record now and then.

A thread keeps time, so that work which cannot count its steps still shows a sign of life.
"""

import sys
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NoReturn

from agentsim.support import log, units
from agentsim.support.progress import Progress, no_progress

if TYPE_CHECKING:
    from tqdm import tqdm

_TICK, _RECORD_EVERY, _LONG_SILENCE = 1.0, 3.0, 10.0
"""Seconds."""
_BAR = "{desc} {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt}, {elapsed} so far, {remaining} left"
_CLOCK = "{desc}: {elapsed} so far"


@contextmanager
def shown(wanted: bool) -> Iterator[Progress]:
    if not wanted:
        yield no_progress
        return
    display = _Bars() if sys.stderr.isatty() or "ipykernel" in sys.modules else _Records()
    ended = threading.Event()

    def keep_time() -> None:
        while not ended.wait(_TICK):
            with display.lock:
                if display.task:
                    display.tick()

    clock = threading.Thread(target=keep_time, daemon=True)
    clock.start()
    try:
        yield display
    finally:
        ended.set()
        clock.join(_LONG_SILENCE)
        display.end()


class _Display(ABC):
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.task = ""
        """Empty between tasks."""
        self.first = self.done = self.total = 0
        self.began = time.monotonic()

    def __call__(self, task: str, done: int, total: int, detail: str = "") -> None:
        with self.lock:
            if task != self.task or done < self.done:
                self.end()
                self.task, self.first, self.began = task, done, time.monotonic()
            self.done, self.total = done, total
            if 0 < total <= done:
                self.end()
            else:
                self.advance(detail)

    def end(self) -> None:
        self.task = ""

    @abstractmethod
    def advance(self, detail: str) -> None:
        """There is news of the task."""

    @abstractmethod
    def tick(self) -> None:
        """Time has passed."""


class _Bars(_Display):
    bar: "tqdm[NoReturn] | None" = None

    def advance(self, detail: str) -> None:
        if self.total:  # a task of unknown length is shown only if it lasts
            bar = self._opened()
            bar.total = self.total
            bar.set_postfix_str(detail, refresh=False)
            bar.update(self.done - bar.n)

    def tick(self) -> None:
        self._opened().refresh()

    def end(self) -> None:
        super().end()
        if self.bar is not None:
            self.bar.close()
        self.bar = None

    def _opened(self) -> "tqdm[NoReturn]":
        from tqdm import tqdm

        if self.bar is None:
            form = _BAR + "{postfix}" if self.total else _CLOCK
            self.bar = tqdm(
                desc=self.task, total=self.total, initial=self.done, leave=False, bar_format=form
            )
        return self.bar


class _Records(_Display):
    def __init__(self) -> None:
        super().__init__()
        self.told = self.began

    def advance(self, detail: str) -> None:
        if self.first < self.done and self._is_due(_RECORD_EVERY):
            each = (time.monotonic() - self.began) / (self.done - self.first)
            left = f"{_rounded(each * (self.total - self.done))} left"
            self._tell(f"{left}, {detail}" if detail else left)

    def tick(self) -> None:
        if self._is_due(_LONG_SILENCE) and time.monotonic() - self.began >= _TICK:
            self._tell(f"{_rounded(time.monotonic() - self.began)} so far")

    def _is_due(self, pause: float) -> bool:
        """The pauses grow with the task, so that a long one does not fill a log."""
        now = time.monotonic()
        return now - self.told > pause * max(1, (now - self.began) / 8 / _RECORD_EVERY)

    def _tell(self, news: str) -> None:
        self.told = time.monotonic()
        count = f"{self.done:,} of {self.total:,}, " if self.total else ""
        log.logger().info(f"{self.task}: {count}{news}")


def _rounded(seconds: float) -> str:
    return units.show_seconds(max(1, round(seconds)))
