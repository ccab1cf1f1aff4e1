"""Ctrl-C, SIGTERM and cancellation, and running where an event loop is already at work."""

import asyncio
import contextvars
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import TypeVar

T = TypeVar("T")


class Stop(threading.Event):
    """Set when the user wants the work to end."""

    gentle = False
    """Whether someone looks at the flag. Then the first signal only sets it."""


@contextmanager
def on_signals(stop: Stop) -> Iterator[None]:
    def handle(number: int, frame: object) -> None:
        first = not stop.is_set()
        stop.set()
        if not (first and stop.gentle):
            raise KeyboardInterrupt

    mine = threading.current_thread() is threading.main_thread()
    before = {n: signal.signal(n, handle) for n in (signal.SIGINT, signal.SIGTERM) if mine}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def blocking(work: Callable[[Stop], T]) -> T:
    stop = Stop()
    with on_signals(stop):
        return outside_loop(lambda: work(stop), stop)


def outside_loop(work: Callable[[], T], stop: Stop) -> T:
    """A run has an event loop of its own, so inside another one it takes a thread."""
    if not _loop_is_running():
        return work()
    with ThreadPoolExecutor(1) as thread:
        try:
            return thread.submit(contextvars.copy_context().run, work).result()
        except KeyboardInterrupt:
            stop.set()
            raise


def _loop_is_running() -> bool:
    try:
        return bool(asyncio.get_running_loop())
    except RuntimeError:
        return False


async def awaiting(work: Callable[[Stop], T]) -> T:
    """Leaves the caller's loop free. When cancelled, it ends the work in order first."""
    stop = Stop()

    def guarded() -> T:
        try:
            return work(stop)
        except KeyboardInterrupt:
            raise asyncio.CancelledError from None

    task = asyncio.ensure_future(asyncio.to_thread(guarded))
    try:
        return await asyncio.shield(task)
    except asyncio.CancelledError:
        stop.set()
        with suppress(asyncio.CancelledError):
            await task
        raise
