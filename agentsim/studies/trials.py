"""Some trials of one setting, run and measured wherever the job is sent."""

import math
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agentsim.engines.asyncio_engine import AsyncioEngine
from agentsim.engines.batch import Block
from agentsim.inputs.sequences import load_sequence
from agentsim.network.tally import missed
from agentsim.roles import metrics
from agentsim.runs import signals as stopping
from agentsim.runs.session import Rounds
from agentsim.runs.summary import network_warnings
from agentsim.scenario.build import Setup, build
from agentsim.scenario.load import anchored
from agentsim.scenario.validate import validate
from agentsim.storage.run_folder import SEQUENCE
from agentsim.support import blas, log, packing
from agentsim.support.errors import InputError, RunError
from agentsim.support.types import Array
from agentsim.support.version import VERSION

CURVE_POINTS = 400
STEADY_SHARE = 0.2


class Job(NamedTuple):
    setting: int
    trials: list[int]
    tables: dict[str, Any]
    files: dict[str, bytes]
    """The sequence, and whatever else the tables name by a relative path."""
    engine: str
    target_db: float
    version: str = VERSION


class Course(NamedTuple):
    """One trial, with an entry in each array for each round that it finished."""

    status: str
    message: str
    msd: Array
    time: Array
    bytes: Array
    sent: int
    lost: int


def work(job: Job) -> bytes:
    """A packed part of a sweep: a row and a curve for each trial."""
    if job.version != VERSION:
        raise RunError(f"a worker has agentsim {VERSION}, not {job.version}. Install the same.")
    with (
        tempfile.TemporaryDirectory(prefix="agentsim-") as name,
        blas.one_thread(),
        log.collect(quiet=True),
        np.errstate(all="ignore"),
    ):
        folder = Path(name)
        for file, content in job.files.items():
            (folder / file).parent.mkdir(exist_ok=True)
            (folder / file).write_bytes(content)
        scenario = validate(anchored(job.tables, folder))
        setup = build(scenario, sequence=load_sequence(folder / SEQUENCE), foresee=False)
        rows, curves = [], []
        for trial, course in courses(setup, job.trials, job.engine):
            rows.append({"trial": trial, **measure(course, setup, job), "message": course.message})
            curves.append(_curve(course.msd, scenario.rounds))
    marks = _stretches(scenario.rounds)[1:]
    part = {"setting": job.setting, "rows": rows, "rounds": marks, "curves": np.array(curves)}
    return packing.pack(part)


def courses(setup: Setup, trials: list[int], engine: str) -> Iterator[tuple[int, Course]]:
    ready = {}
    for trial in trials:
        try:
            ready[trial] = setup.for_trial(trial)
        except InputError as error:  # such as data that this draw made separable
            empty = np.empty(0)
            yield trial, Course("failed", str(error), empty, empty, empty, 0, 0)
    if engine == "batch" and ready:
        yield from zip(ready, _together(list(ready.values())), strict=True)
    else:
        yield from ((trial, _alone(each)) for trial, each in ready.items())


def measure(course: Course, setup: Setup, job: Job) -> dict[str, Any]:
    reached = np.flatnonzero(metrics.decibels(course.msd) <= job.target_db)[:1].tolist()
    done, tau = course.status == "done", setup.sequence.tau
    return {
        "status": course.status,
        "steady_msd_db": metrics.decibels(steady(course.msd, tau)) if done else None,
        "final_msd_db": metrics.decibels(course.msd[-1]) if len(course.msd) else None,
        "rounds_to_target": reached[0] + 1 if reached and done else None,
        "seconds_to_target": course.time[reached[0]] if reached and done else None,
        "bytes_to_target": course.bytes[reached[0]] if reached and done else None,
        "rounds_run": len(course.msd),
        "messages_sent": course.sent,
        "messages_missed": course.lost,
        "engine": job.engine,
        "rule": setup.sequence.rule,
        "tau": tau,
        "epsilon": setup.sequence.epsilon,
        "step": setup.step,
    }


def steady(msd: Array, tau: int) -> float:
    """The mean over the last fifth of the rounds, in whole periods."""
    return float(msd[-tau * math.ceil(STEADY_SHARE * len(msd) / tau) :].mean())


def _alone(setup: Setup) -> Course:
    with log.collect(quiet=True) as events:
        rounds = Rounds(setup, AsyncioEngine(setup), "asyncio", stopping.Stop(), events)
        result = stopping.outside_loop(rounds.play, rounds.stop)
    if isinstance(rounds.error, KeyboardInterrupt):
        raise rounds.error
    msd, time, size = (result.metrics[name] for name in ("msd", "time", "total_bytes"))
    messages = result.summary["messages"]
    said = rounds.error or " ".join(result.summary["warnings"])
    return Course(result.status, str(said), msd, time, size, messages["sent"], missed(messages))


def _together(trials: list[Setup]) -> Iterator[Course]:
    """A trial that diverges runs on beside the others; no number passes between trials."""
    block, last = Block(trials), trials[0].scenario.rounds
    optima = np.array([trial.problem.solution.model for trial in trials])
    limits = metrics.divergence_limit(optima)
    msd, lost = np.full((last, len(trials)), np.inf), np.zeros((last, len(trials)), dtype=np.int32)
    sent, size = np.zeros((2, last), dtype=np.int64)
    for row in range(last):
        block.play(row + 1)
        msd[row] = np.add(*metrics.errors(block.state.model, optima))
        sent[row], size[row] = block.sent, block.bytes
        if block.phase.stages:
            lost[row] = sum(each.sum(axis=0) for each in block.lost)
        if row % 64 == 63 and not (msd[row] <= limits).any():
            break
    slot = (trials[0].deadline or 0.0) * len(trials[0].exchanges)
    time = np.cumsum(np.full(last, slot))
    beyond = ~(msd <= limits)
    beyond[-1] |= msd[-1] > metrics.divergence_limit(optima, last)
    for errors, over, losses in zip(msd.T, map(np.flatnonzero, beyond.T), lost.T, strict=True):
        end = over[0] + int(np.isfinite(errors[over[0]])) if len(over) else last
        total, dropped = int(sent[:end].sum()), int(losses[:end].sum())
        counts = Counter(sent=total, dropped=dropped, delivered=total - dropped)
        status = "diverged" if len(over) else "done"
        said = "" if len(over) else " ".join(network_warnings(trials[0], counts))
        yield Course(status, said, errors[:end], time[:end], size[:end].cumsum(), total, dropped)


def _stretches(rounds: int) -> Array:
    return np.append(np.arange(0, rounds, math.ceil(rounds / CURVE_POINTS)), rounds)


def _curve(msd: Array, rounds: int) -> Array:
    """The mean over each stretch of rounds."""
    ends = _stretches(rounds)
    padded = np.append(msd, np.full(rounds - len(msd), np.nan))
    return np.asarray(np.add.reduceat(padded, ends[:-1]) / np.diff(ends))
