"""The course that each of some trials takes: one after another, or together as a block."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from agentsim.engines.asyncio_engine import AsyncioEngine
from agentsim.engines.batch.block import Block
from agentsim.network.tally import Counts
from agentsim.roles import metrics
from agentsim.roles.ledger import Ledger, Standing
from agentsim.runs import signals
from agentsim.runs.diagnosis import network_warnings
from agentsim.runs.recorders import Recorder
from agentsim.runs.session import Session
from agentsim.scenario.build import Setup
from agentsim.support import log
from agentsim.support.errors import InputError
from agentsim.support.types import Array


class Course(NamedTuple):
    """One trial, with an entry in each array for each round that it finished."""

    status: str
    message: str
    msd: Array
    time: Array
    bytes: Array
    counts: Counts


def courses(setup: Setup, trials: list[int], engine: str) -> Iterator[tuple[int, Course]]:
    ready = {}
    for trial in trials:
        try:
            ready[trial] = setup.for_trial(trial)
        except InputError as error:  # such as data that this draw made separable
            empty = np.empty(0)
            yield trial, Course("failed", str(error), empty, empty, empty, Counts())
    if engine == "batch" and ready:
        yield from zip(ready, _together(list(ready.values())), strict=True)
    else:
        yield from ((trial, _alone(each)) for trial, each in ready.items())


def _alone(setup: Setup) -> Course:
    with log.collect(quiet=True) as events:
        session = Session(setup, AsyncioEngine(setup), signals.Stop(), Recorder(events))
        result = signals.outside_loop(partial(session.play, advice=False), session.stop)
    if isinstance(error := session.ending.error, KeyboardInterrupt):
        raise error
    msd, time, size = (result.metrics[name] for name in ("msd", "time", "total_bytes"))
    said = str(error or " ".join(result.summary["warnings"]))
    return Course(result.status, said, msd, time, size, session.coordinator.ledger.now.counts)


def _together(trials: list[Setup]) -> Iterator[Course]:
    """A trial that diverges runs on beside the others; no number passes between trials."""
    block = Block(trials)
    ledger = Ledger(trials[0], np.array([trial.problem.solution.model for trial in trials]))
    msd, time = np.empty((ledger.last, len(trials))), np.empty(ledger.last)
    size = np.empty(ledger.last, dtype=np.int64)
    diverged: dict[int, Standing] = {}
    for row in range(ledger.last):
        before = ledger.now
        block.play(row + 1)
        msd[row] = errors = np.add(*metrics.errors(block.state.model, ledger.optimum))
        now = ledger.enter(errors, block.counts(), block.slowest)
        time[row], size[row] = now.time, now.counts.bytes
        if np.count_nonzero(within := ledger.within_bounds()) < len(trials):
            for place in np.flatnonzero(np.logical_not(within)).tolist():
                if place not in diverged:  # as in a single run, a round that overflows is void
                    diverged[place] = now if np.isfinite(errors[place]) else before
            if len(diverged) == len(trials):
                break
    for place, trial in enumerate(trials):
        end = diverged.get(place, ledger.now)
        counts, played = end.counts.of_trial(place), slice(end.round)
        status, said = "diverged", ""
        if place not in diverged:
            warnings = network_warnings(trial, ledger.messages(counts), msd[end.round - 1, place])
            status, said = "done", " ".join(warnings)
        yield Course(status, said, msd[played, place], time[played], size[played], counts)
