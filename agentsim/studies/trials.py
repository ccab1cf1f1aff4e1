"""Some trials of one setting, run and measured wherever the job is sent."""

import math
import operator
import tempfile
from collections import deque
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agentsim.inputs import code_digest
from agentsim.inputs.code_digest import Digest
from agentsim.inputs.sequences import load_sequence
from agentsim.roles import metrics
from agentsim.scenario.build import Setup, build
from agentsim.scenario.load import anchored
from agentsim.scenario.own_code import OwnCode
from agentsim.scenario.validate import validate
from agentsim.storage.run_folder import SEQUENCE
from agentsim.storage.sweep_result import COSTS, RESERVED, Part
from agentsim.studies.course import Course
from agentsim.studies.courses import courses
from agentsim.support import blas, log, packing
from agentsim.support.errors import InputError, RunError
from agentsim.support.types import Array, Own, Row, Tables
from agentsim.support.version import VERSION

CURVE_POINTS = 400
STEADY_SHARE = 0.2

_checked: deque[tuple[Digest, list[Own]]] = deque(maxlen=1)
"""The parts that last passed. Another of a worker's threads may be filling their caches now."""


class Job(NamedTuple):
    setting: int
    trials: list[int]
    tables: Tables
    files: dict[str, bytes]
    """The sequence, and whatever else the tables name by a relative path."""
    engine: str
    target_db: float
    code: Digest
    version: str = VERSION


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
        code = OwnCode(scenario, observer=True)
        _check_code(code, job.code)
        setup = build(scenario, sequence=load_sequence(folder / SEQUENCE), foresee=False)
        ends = _stretches(scenario.rounds)
        taken = dict(courses(setup, job.trials, job.engine, ends.tolist()))
        code.note_changes()
        rows = [{"trial": trial, **measure(course, setup, job)} for trial, course in taken.items()]
        curves = np.array([_means(course, ends) for course in taken.values()])
        columns = [course.more | _costs(course, scenario.rounds) for course in taken.values()]
        more = {
            name: np.array([_latest(each.get(name, np.empty(0)), ends) for each in columns])
            for name in dict.fromkeys(name for each in columns for name in each)
        }
    return packing.pack(Part(job.setting, rows, ends[1:], curves, more))


def _check_code(here: OwnCode, code: Digest) -> None:
    for passed, parts in list(_checked):
        if passed == code and all(map(operator.is_, parts, here.found)):
            return
    if found := code_digest.difference(code, "in your program", here.digest, "in the worker"):
        raise RunError(f"a worker has other code: {found}. {code_digest.REMEDY}")
    _checked.append((code, here.found))


def measure(course: Course, setup: Setup, job: Job) -> Row:
    reached = np.flatnonzero(metrics.decibels(course.msd) <= job.target_db)[:1].tolist()
    done, tau = course.status == "done", setup.sequence.tau
    stopped = done and len(course.msd) < setup.scenario.rounds
    level = course.msd[-1] if stopped else steady(course.msd, tau) if done else None
    row: Row = {
        "status": course.status,
        "steady_msd_db": None if level is None else metrics.decibels(level),
        "final_msd_db": metrics.decibels(course.msd[-1]) if len(course.msd) else None,
        "rounds_to_target": reached[0] + 1 if reached and done else None,
        "seconds_to_target": course.time[reached[0]] if reached and done else None,
        "bytes_to_target": course.bytes[reached[0]] if reached and done else None,
        "rounds_run": len(course.msd),
        "messages_sent": course.counts.sent,
        "messages_missed": course.counts.missed,
        "engine": job.engine,
        "rule": setup.sequence.rule,
        "tau": tau,
        "epsilon": setup.sequence.epsilon,
        "step": setup.step if setup.uses_step else None,
        "message": course.message,
        "gradients_to_target": course.gradients[reached[0]] if reached and done else None,
        "stopped": stopped,
        "error": "msd" if setup.problem.known else "stationarity",
    }
    for name, column in course.more.items():
        if name in row or name in RESERVED:
            raise InputError(f"in a sweep, an observer cannot name a column {name!r}. Rename it.")
        row[name] = _latest(column, np.array([0, len(column)]))[0]
    return row


def steady(msd: Array, tau: int) -> float:
    """The mean over the last fifth of the rounds, in whole periods."""
    return float(msd[-tau * math.ceil(STEADY_SHARE * len(msd) / tau) :].mean())


def _stretches(rounds: int) -> Array:
    return np.append(np.arange(0, rounds, math.ceil(rounds / CURVE_POINTS)), rounds)


def _costs(course: Course, rounds: int) -> dict[str, Array]:
    """Those of a trial that was stopped grow on at their mean rate, so means keep their shape."""
    played, costs = len(course.msd), (course.time, course.bytes, course.gradients)
    beyond = np.arange(played + 1, rounds + 1) / played if played else np.empty(0)
    return {n: np.append(c, c[-1:] * beyond) for n, c in zip(COSTS, costs, strict=True)}


def _means(course: Course, ends: Array) -> Array:
    """The error over each stretch of rounds. A trial that was stopped stays where it was."""
    rest = course.msd[-1] if course.status == "done" else np.nan
    padded = np.append(course.msd, np.full(ends[-1] - len(course.msd), rest))
    return np.asarray(np.add.reduceat(padded, ends[:-1]) / np.diff(ends))


def _latest(column: Array, ends: Array) -> Array:
    """The last value that was measured by the end of each stretch."""
    measured = np.flatnonzero(~np.isnan(column))
    return np.asarray(np.append(np.nan, column[measured])[np.searchsorted(measured, ends[1:])])
