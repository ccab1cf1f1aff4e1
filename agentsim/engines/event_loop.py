"""The event loop on which a run's rounds are played."""

import asyncio
import gc
import sys
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

T = TypeVar("T")
_COLLECT_AFTER = 1_000_000


def run_to_end(work: Coroutine[None, None, T]) -> T:
    with (
        np.errstate(all="ignore"),
        _rare_collections(),
        asyncio.Runner(loop_factory=_new_loop) as runner,
    ):
        return runner.run(work)


@contextmanager
def _rare_collections() -> Iterator[None]:
    """A round makes objects for every agent, but no cycles. With thousands of agents, Python's
    collector would search them all again and again."""
    usual = gc.get_threshold()
    if usual[0] < _COLLECT_AFTER:
        gc.set_threshold(_COLLECT_AFTER)
    try:
        yield
    finally:
        if usual[0] < _COLLECT_AFTER:
            gc.set_threshold(*usual)


def _new_loop() -> asyncio.AbstractEventLoop:
    if sys.platform == "win32":
        return asyncio.new_event_loop()
    import uvloop

    return uvloop.new_event_loop()
