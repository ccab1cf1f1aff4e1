"""The loop of a run: the coordinator opens a round, an engine plays it, the results are kept."""

import asyncio
import gc
import math
import sys
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from agentsim.engines.replay import record_of
from agentsim.roles.coordinator import Coordinator
from agentsim.roles.metrics import COLUMNS, decibels
from agentsim.roles.protocol import Engine, NotFinite
from agentsim.runs import summary
from agentsim.runs.signals import Stop
from agentsim.scenario.build import Setup
from agentsim.storage.result import Result, link_columns, metric_rows
from agentsim.storage.run_folder import RunFolder
from agentsim.support import log
from agentsim.support.errors import InputError, RunError, explain
from agentsim.support.types import Array, Progress, no_progress

CHECKPOINT_EVERY = 2.0
"""Seconds, or more where checkpoints would otherwise take over a twentieth of the time."""
_SHOW_EVERY = 0.1
_COLLECT_AFTER = 1_000_000


@dataclass
class Rounds:
    """Without a folder, the metrics are kept in memory and no checkpoint is made."""

    setup: Setup
    engine: Engine
    engine_name: str
    stop: Stop
    events: list[log.Event]
    folder: RunFolder | None = None
    progress: Progress = no_progress

    def __post_init__(self) -> None:
        self.coordinator = Coordinator(self.setup)
        self.saved: dict[int, Any] | None = None
        self.seconds, self.rows, self.written = 0.0, array("d"), 0
        self.earlier_links: list[tuple[int, ...]] = []
        self.status = "running"
        self.message: str | None = None
        self.error: BaseException | None = None

    def restore(self, checkpoint: dict[str, Any]) -> None:
        self.coordinator.restore(checkpoint["coordinator"])
        self.saved, self.seconds = checkpoint["agents"], checkpoint["seconds"]
        self.events[:0] = checkpoint["events"]
        self.written = len(checkpoint["events"])

    def summary(self) -> dict[str, Any]:
        warnings = [event["event"] for event in self.events if event["level"] == "warning"]
        made = summary.summarise(
            self.coordinator, self.status, self.message, self.engine_name, self.seconds
        )
        return made | {"warnings": list(dict.fromkeys(warnings))}

    def play(self) -> Result:
        """Whatever ends the rounds, the result says so; `error` keeps what should be raised."""
        self.stop.gentle = True
        try:
            with (
                np.errstate(all="ignore"),
                _rare_collections(),
                asyncio.Runner(loop_factory=_new_loop) as runner,
            ):
                runner.run(self._play())
        except NotFinite:
            self.status = "diverged"
        except KeyboardInterrupt:
            self.status = "interrupted"
        except (InputError, RunError) as error:
            self.status, self.error = "failed", error
        except Exception as error:
            where = f"round {self.coordinator.round + 1} failed: {explain(error)}"
            self.status, self.error = "failed", RunError(where)
            self.error.__cause__ = error
        if self.status == "done":
            summary.diagnose(self.coordinator, link_columns(self.earlier_links))
        elif self.status == "diverged":
            self.message = summary.divergence_advice(self.coordinator)
        elif self.status == "failed":
            self.message = str(self.error)
        else:
            self.error = KeyboardInterrupt()
        return self._result()

    def write_events(self, round: int) -> None:
        for event in self.events[self.written :]:
            event.setdefault("round", round)
            if self.folder:
                self.folder.add_event(event)
        self.written = len(self.events)

    async def _play(self) -> None:
        try:
            self.write_events(self.coordinator.round)
            self._checkpoint(self.saved)
            await self.engine.start(self.saved)
            self.saved = None
            self.status = await self._loop()
            if self.folder and self.status != "diverged":
                self._checkpoint(await self.engine.snapshot())
        finally:
            await self.engine.stop()

    async def _loop(self) -> str:
        coordinator, engine, folder = self.coordinator, self.engine, self.folder
        last = self.setup.scenario.rounds
        began = shown = perf_counter()
        checkpoint_at = began + CHECKPOINT_EVERY
        while coordinator.round < last:
            if self.stop.is_set():
                return "interrupted"
            if coordinator.round == last // 2:
                self.earlier_links = coordinator.link_totals()
            absent = engine.absent()
            orders = coordinator.open_round(absent)
            report = await engine.play(coordinator.round + 1, orders)
            now = perf_counter()
            took, began = now - began, now
            self.seconds += took
            row = coordinator.close_round(report, report.seconds or took)
            if folder:
                arrivals = coordinator.wall_clock and record_of(
                    absent, report, report.seconds or took
                )
                folder.add_round(row, report.trace, arrivals)
            else:
                self.rows.extend(row if row[5] is not None else (*row[:5], math.nan, *row[6:]))
            if len(self.events) > self.written:
                self.write_events(coordinator.round)
            if coordinator.diverged:
                return "diverged"
            if now - shown > _SHOW_EVERY or coordinator.round in (1, last):
                shown, error = now, f"error {decibels(coordinator.msd):.1f} dB"
                self.progress("rounds", coordinator.round, last, error)
                if folder and now > checkpoint_at and coordinator.round < last:
                    self._checkpoint(await engine.snapshot())
                    began = perf_counter()
                    checkpoint_at = began + max(CHECKPOINT_EVERY, 20 * (began - now))
                elif folder:
                    folder.flush()
        return "done"

    def _checkpoint(self, agents: dict[int, Any] | None) -> None:
        # A peer can die while it is asked. The checkpoint before is then the last whole one.
        whole = not self.coordinator.round or set(self.coordinator.members) <= set(agents or ())
        if self.folder and whole:
            self.folder.checkpoint(
                {
                    "engine": self.engine_name,
                    "seconds": self.seconds,
                    "events": self.events[: self.written],
                    "coordinator": self.coordinator.snapshot(),
                    "agents": agents if self.coordinator.round else None,
                }
            )

    def _result(self) -> Result:
        coordinator, folder, rows = self.coordinator, self.folder, self.rows
        models, *others = coordinator.vectors.swapaxes(0, 1)

        def blocks() -> Iterator[Array]:
            kept = np.frombuffer(rows).reshape(-1, len(COLUMNS))
            return metric_rows(path) if path else iter([kept])

        path = folder.path.absolute() if folder else None
        with np.errstate(all="ignore"):
            return Result(
                self.summary(),
                models.copy(),
                others[0].copy() if others else np.zeros_like(models),
                coordinator.optimum,
                list(self.setup.graph.labels),
                link_columns(coordinator.link_totals()),
                self.events,
                folder.path if folder else None,
                _rows=blocks,
            )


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
