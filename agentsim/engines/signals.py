"""Ctrl-C, SIGTERM and cancellation, and running where an event loop is already at work."""

import contextvars
import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import TypeVar

T = TypeVar("T")


class Stop(threading.Event):
    """Set when the user wants the work to end."""

    gentle = False
    """Whether someone looks at the flag. Then the first signal only sets it."""


owns_process = False
"""Set by the command line. A program that calls agentsim is never ended from here."""
_STUCK_AFTER = 1.0
_in_force: contextvars.ContextVar[Stop | None] = contextvars.ContextVar("stop", default=None)


@contextmanager
def on_signals(stop: Stop, *, last: bool = False) -> Iterator[None]:
    """After a command's `last` work they are ignored, so that its exit status stands."""

    def handle(number: int, frame: object) -> None:
        first = not stop.is_set()
        stop.set()
        if not (first and stop.gentle):
            raise KeyboardInterrupt

    mine = threading.current_thread() is threading.main_thread()
    # A handler that was installed from C shows as None, and could not be put back.
    taken = [n for n in (signal.SIGINT, signal.SIGTERM) if mine and signal.getsignal(n) is not None]
    before = {number: signal.signal(number, handle) for number in taken}
    outer = _in_force.set(stop)
    try:
        with _watchdog(stop) if taken and owns_process else nullcontext():
            yield
    finally:
        _in_force.reset(outer)
        for number, handler in before.items():
            signal.signal(number, signal.SIG_IGN if last and owns_process else handler)


@contextmanager
def deferred() -> Iterator[Stop]:
    """Around an event loop that looks at the flag. The first signal is raised only after it. Raised
    in the middle of the loop's own work, it could lose a task, which the loop would then await."""
    stop = _in_force.get() or Stop()
    gentle, stop.gentle = stop.gentle, True
    try:
        yield stop
    finally:
        stop.gentle = gentle
    raise_if_stopped()


def raise_if_stopped() -> None:
    """Python discards an exception that is raised in a finaliser, and a signal may land there. So
    long work asks again from time to time."""
    stop = _in_force.get()
    if stop and stop.is_set() and not stop.gentle:
        raise KeyboardInterrupt


@contextmanager
def _watchdog(stop: Stop) -> Iterator[None]:
    """Python runs no handler during a call such as a large SVD. If that keeps a signal waiting
    while there is nothing yet to save, the process ends."""

    def watch() -> None:
        with reader:
            while number := reader.recv(1):
                ends = number[0] in (signal.SIGINT, signal.SIGTERM)
                if ends and not stop.wait(_STUCK_AFTER) and not stop.gentle:
                    os.write(2, b"agentsim: interrupted.\n")
                    os._exit(130)

    reader, writer = socket.socketpair()
    with writer:
        writer.setblocking(False)
        threading.Thread(target=watch, daemon=True).start()
        before = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
        try:
            yield
        finally:
            signal.set_wakeup_fd(before)


def blocking(work: Callable[[Stop], T]) -> T:
    stop = Stop()
    with on_signals(stop):
        return outside_loop(lambda: work(stop), stop)


def outside_loop(work: Callable[[], T], stop: Stop) -> T:
    """A run has an event loop of its own, so inside another one it takes a thread."""
    from concurrent.futures import ThreadPoolExecutor

    if not _loop_is_running():
        return work()
    with ThreadPoolExecutor(1) as thread:
        try:
            return thread.submit(contextvars.copy_context().run, work).result()
        except KeyboardInterrupt:
            stop.set()
            raise


def _loop_is_running() -> bool:
    import asyncio

    try:
        return bool(asyncio.get_running_loop())
    except RuntimeError:
        return False


async def awaiting(work: Callable[[Stop], T]) -> T:
    """Leaves the caller's loop free. When cancelled, it ends the work in order first."""
    import asyncio

    stop = Stop()

    def guarded() -> T:
        _in_force.set(stop)  # in the thread's own copy of the context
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
