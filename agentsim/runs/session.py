"""One stretch of a run, from its start or a checkpoint to a `Result`."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Protocol

import numpy as np

from agentsim.agents.protocol import Outcome
from agentsim.agents.snapshots import Snapshot
from agentsim.coordinator.coordinator import Coordinator, PlayedRound
from agentsim.coordinator.engine import Engine
from agentsim.coordinator.metrics import decibels, error_in
from agentsim.coordinator.rounds import Stopwatch, play_rounds
from agentsim.diagnosis.advice import advise
from agentsim.diagnosis.diagnosis import diagnose, standing_warnings
from agentsim.diagnosis.ending import Ending, ending_of
from agentsim.diagnosis.link_causes import warn_of_unreached
from agentsim.engines.event_loop import run_to_end
from agentsim.engines.signals import Stop
from agentsim.faults.base import Fault
from agentsim.results.result import Result
from agentsim.runs.recorders import FolderRecorder, Recorder
from agentsim.runs.summary import summarise
from agentsim.scenario.setup import Setup
from agentsim.storage.checkpoint import Checkpoint
from agentsim.storage.model_file import ModelForm, read_model
from agentsim.storage.summary import Summary
from agentsim.support import log
from agentsim.support.progress import Progress, no_progress, task_of
from agentsim.support.types import Array

_SHOW_EVERY = 0.1


class Attendant(Protocol):
    """Someone who sees each round, and may hold the next one back."""

    async def goes_on(self) -> bool: ...

    def see(self, played: PlayedRound) -> None: ...


class Session:
    def __init__(
        self,
        setup: Setup,
        engine: Engine,
        stop: Stop,
        recorder: Recorder,
        progress: Progress = no_progress,
    ) -> None:
        self.setup, self.engine, self.stop = setup, engine, stop
        self.recorder, self.progress = recorder, progress
        self.coordinator, self.stopwatch = Coordinator(setup), Stopwatch()
        self.saved: Snapshot | None = None
        self.ending = Ending("running")
        self.first_look = (
            max(20, 5 * setup.sequence.tau) if self.coordinator.ledger.wall_clock else 0
        )
        """The round after which links that carry nothing are warned of."""
        self.shown = self.stopwatch.began
        self.attendant: Attendant | None = None

    def restore(self, checkpoint: Checkpoint) -> None:
        self.coordinator.restore(checkpoint.coordinator)
        self.saved, self.stopwatch.total = checkpoint.agents, checkpoint.seconds
        self.recorder.events[:0] = checkpoint.events
        self.recorder.stamped = len(checkpoint.events)

    async def amend(self, faults: list[Fault], round: int) -> None:
        """Between rounds. The faults differ from that one on."""
        self.setup = self.setup.amended(faults)
        if isinstance(self.recorder, FolderRecorder):
            self.recorder.folder.amend(faults)
        self.coordinator.amend(self.setup, round)
        await self.engine.amend(self.setup)

    def summary(self) -> Summary:
        seconds, events = self.stopwatch.total, self.recorder.events
        return summarise(self.coordinator, self.ending, self.engine.name, seconds, events)

    def play(self) -> Result:
        """Whatever ends the rounds, the result says so; `ending` keeps what should be raised."""
        try:
            return self._played()
        finally:
            self.setup.evaluator.release(self.ending.status, self.ending.message)

    def _played(self) -> Result:
        self.stop.gentle = True
        self.ending = ending_of("interrupted", self.coordinator)  # unless the rounds say otherwise
        with suppress(KeyboardInterrupt):
            run_to_end(self._play())
        self.setup.code.warn_of_changes()
        if self.ending.status == "done":
            with task_of(self.progress, "judging the run"):
                self._diagnose()
        models, *others = self.coordinator.vectors.swapaxes(0, 1)
        optimum = self.coordinator.ledger.optimum
        with np.errstate(all="ignore"):
            return Result(
                self.summary(),
                models.copy(),
                others[0].copy() if others else np.zeros_like(models),
                optimum.copy() if self.setup.evaluator.known else np.full_like(optimum, np.nan),
                list(self.setup.graph.labels),
                self.coordinator.link_totals(),
                self.recorder.events,
                self.recorder.path,
                _rows=self.recorder.metrics(),
                _form=self._model_form(),
                _weights=self.setup.evaluator.named_weights(self.coordinator.mean_model),
            )

    def _model_form(self) -> ModelForm | None:
        """A resumed run has only arrays of the data that were given, but its folder their names."""
        form = ModelForm.of(self.setup)
        if form and self.recorder.path and (stored := read_model(self.recorder.path)):
            form.preparation = stored.preparation
        return form

    def _diagnose(self) -> None:
        metrics, kind = self.recorder.metrics(), self.setup.kind

        def measured() -> Iterator[tuple[Array, Array]]:
            for columns in metrics():
                yield columns["round"], error_in(columns) if kind.has_optimum else columns["loss"]

        judgement, has_cause = diagnose(self.coordinator, measured)
        self.ending = self.ending._replace(judgement=judgement)
        events = self.recorder.events
        if standing_warnings(events, judgement) != standing_warnings(events, None):
            log.note("The run reached the optimum, so what was feared for it did not happen.")
        if not has_cause:
            advise(self.coordinator, measured, judgement.verdict)

    async def _play(self) -> None:
        try:
            self.recorder.add_events(self.coordinator.round)
            await self._checkpoint(started=False)
            await self.engine.start(self.saved)
            self.saved = None
            goes_on = self.attendant.goes_on if self.attendant else None
            status = await play_rounds(
                self.coordinator, self.engine, self.stop, self.stopwatch, self._keep, goes_on
            )
            if status != "diverged":
                await self._checkpoint(started=True)
            self.ending = ending_of(status, self.coordinator)
        except Exception as error:
            self.ending = ending_of(error, self.coordinator)
        finally:
            await self.engine.stop(Outcome(self.ending.status, self.ending.message))

    async def _keep(self, played: PlayedRound) -> None:
        recorder, coordinator = self.recorder, self.coordinator
        round, last = coordinator.round, self.setup.scenario.rounds
        recorder.add_round(played)
        if self.attendant:
            self.attendant.see(played)
        if round == self.first_look:
            warn_of_unreached(coordinator)
        if len(recorder.events) > recorder.stamped:
            recorder.add_events(round)
        now = self.stopwatch.began
        if now - self.shown >= _SHOW_EVERY or round in (1, last):
            self.shown = now
            state = f"error {decibels(coordinator.msd):.1f} dB"
            if not self.setup.kind.has_optimum:
                state = f"loss {coordinator.more.get('loss', math.nan):.4g}"
            self.progress("rounds", round, last, state)
            recorder.flush()
        if not (isinstance(recorder, FolderRecorder) and now > recorder.due and played.metrics):
            return
        if round < last and coordinator.ledger.within_bounds():
            await self._checkpoint(started=True)
            self.stopwatch.restart()
            recorder.rest(self.stopwatch.began - now)

    async def _checkpoint(self, *, started: bool) -> None:
        if not isinstance(self.recorder, FolderRecorder):
            return
        agents = await self.engine.snapshot() if started else self.saved
        if not self.coordinator.round:
            agents = None
        elif (
            agents and not agents.block and not set(self.coordinator.members) <= set(agents.agents)
        ):
            return  # a peer died while it was asked, so the checkpoint before is the last whole one
        seconds, leader = self.stopwatch.total, self.coordinator.snapshot()
        self.recorder.checkpoint(self.engine.name, seconds, leader, agents, self.setup)
