"""Notices and warnings: structlog records on the standard logger named `agentsim`."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

Event = dict[str, Any]

_collected: ContextVar[tuple[list[Event], bool] | None] = ContextVar("collected", default=None)


def note(message: str, **fields: Any) -> None:
    _emit("info", message, fields)


def warn(message: str, **fields: Any) -> None:
    _emit("warning", message, fields)


@contextmanager
def collect(*, quiet: bool = False) -> Iterator[list[Event]]:
    """Gather the records made inside. With `quiet` they are gathered and not logged."""
    events: list[Event] = []
    token = _collected.set((events, quiet))
    try:
        yield events
    finally:
        _collected.reset(token)


def printable(text: str) -> str:
    """Spell out control characters, so that text from a file cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def _emit(level: str, message: str, fields: dict[str, Any]) -> None:
    events, quiet = _collected.get() or ([], False)
    events.append({"level": level, "event": message, **fields})
    if not quiet:
        getattr(logger(), level)(printable(message), **fields)


@cache
def logger() -> Any:
    """The structlog logger, for records that no run folder should keep."""
    import logging

    import structlog

    return structlog.wrap_logger(
        logging.getLogger("agentsim"),
        processors=[structlog.stdlib.render_to_log_kwargs],
        wrapper_class=structlog.stdlib.BoundLogger,
    )
