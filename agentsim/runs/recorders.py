"""Where a run's rounds and events go: into memory, or into a folder with checkpoints."""

import math
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np

from agentsim.agents.snapshots import CoordinatorSnapshot, Snapshot
from agentsim.coordinator.coordinator import PlayedRound
from agentsim.coordinator.metrics import COLUMNS, Columns, Work, with_gaps
from agentsim.scenario.setup import Setup
from agentsim.storage.checkpoint import Checkpoint
from agentsim.storage.metrics_file import metric_rows
from agentsim.storage.run_folder import RunFolder
from agentsim.support.log import Event

CHECKPOINT_EVERY = 2.0
"""Seconds, or more where checkpoints would otherwise take over a twentieth of the time."""
_FIRST_AFTER = 600.0
_KEPT = (*COLUMNS, *Work._fields)


class Recorder:
    """Keeps the metrics in memory, and makes no checkpoint."""

    path: Path | None = None

    def __init__(self, events: list[Event]) -> None:
        self.events, self.stamped = events, 0
        """The log adds to `events`. The first `stamped` of them have been recorded."""
        self.numbers = array("d")
        self.more: defaultdict[str, dict[int, float]] = defaultdict(dict)
        """The further columns, each by row."""

    def add_round(self, played: PlayedRound) -> None:
        if played.metrics:
            for name, value in played.more.items():
                self.more[name][len(self.numbers) // len(_KEPT)] = value
            self.numbers.extend(played.metrics.cells() + played.metrics.work)

    def add_events(self, round: int) -> None:
        """Those that have come since the last call."""
        for event in self.events[self.stamped :]:
            event.setdefault("round", round)
        self.stamped = len(self.events)

    def flush(self) -> None:
        pass

    def metrics(self) -> Callable[[], Iterator[Columns]]:
        """A way to read the metrics back, in blocks of rows."""
        table = np.frombuffer(self.numbers).reshape(-1, len(_KEPT))
        columns = dict(zip(_KEPT, table.T, strict=True))
        for name, values in self.more.items():
            columns[name] = with_gaps(values, len(table))
        return partial(iter, [columns])


class FolderRecorder(Recorder):
    def __init__(self, folder: RunFolder, events: list[Event]) -> None:
        super().__init__(events)
        self.folder, self.path = folder, folder.path
        self.due = math.inf
        """When the next checkpoint should be made."""

    def add_round(self, played: PlayedRound) -> None:
        self.folder.add_round(played)
        if played.metrics and self.due == math.inf:
            # Until one has been timed, it is taken to cost what a measured round does.
            self.rest(min(played.seconds, _FIRST_AFTER / 20))

    def add_events(self, round: int) -> None:
        first = self.stamped
        super().add_events(round)
        for event in self.events[first:]:
            self.folder.add_event(event)

    def flush(self) -> None:
        self.folder.flush()

    def metrics(self) -> Callable[[], Iterator[Columns]]:
        return partial(metric_rows, self.folder.path.absolute())

    def checkpoint(
        self,
        engine: str,
        seconds: float,
        coordinator: CoordinatorSnapshot,
        agents: Snapshot | None,
        setup: Setup,
    ) -> None:
        folder, events = self.folder, self.events[: self.stamped]
        lengths = folder.settle()
        whole = Checkpoint(
            folder.identity,
            lengths,
            engine,
            seconds,
            events,
            coordinator,
            agents,
            setup.code.digest,
        )
        whole.exchanges, whole.sites = setup.exchanges, setup.evaluator.fingerprints or None
        whole.open_after = coordinator.round if folder.is_live else None
        whole.write(folder.path)

    def rest(self, seconds: float) -> None:
        """Set the next checkpoint by how long one takes."""
        self.due = perf_counter() + max(CHECKPOINT_EVERY, 20 * seconds)
