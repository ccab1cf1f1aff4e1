"""One run, from its scenario to its folder and report."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from agentsim.roles.protocol import Engine
from agentsim.runs import signals as stopping
from agentsim.runs.progress import shown
from agentsim.runs.session import Rounds
from agentsim.runs.signals import Stop
from agentsim.scenario.build import Setup, build
from agentsim.scenario.load import Source, blame_source, load
from agentsim.storage import places
from agentsim.storage import run_folder as folders
from agentsim.storage.result import Result, keep_metrics
from agentsim.support import blas, log
from agentsim.support.errors import InputError, RunError, suggest
from agentsim.support.types import Progress

if TYPE_CHECKING:
    from agentsim.engines.zmq.engine import Listen

ENGINES = ("asyncio", "zmq", "batch")
Folder = str | os.PathLike[str]


def run(
    scenario: Source = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    out: Folder | None = None,
    engine: str = "asyncio",
    workers: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Run a scenario: a TOML file, a dict of the same shape, or the demo.

    `overrides` maps dotted keys to values. Files are written only if `out` is given. A run that
    diverges is returned with that status; one that fails raises `RunError`.
    """
    choice = partial(make_engine, engine, workers, None)
    return stopping.blocking(partial(start, scenario, overrides, out, overwrite, choice, progress))


async def run_async(
    scenario: Source = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    out: Folder | None = None,
    engine: str = "asyncio",
    workers: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """`run`, without holding up the caller's event loop."""
    choice = partial(make_engine, engine, workers, None)
    work = partial(start, scenario, overrides, out, overwrite, choice, progress)
    return await stopping.awaiting(work)


def make_engine(
    name: str, workers: int | None, listen: "Listen | None", setup: Setup, stop: Stop
) -> tuple[Engine, str]:
    if name not in ENGINES:
        raise InputError(f"{name!r} is not an engine. {suggest(name, ENGINES)}")
    if workers is not None and (name != "zmq" or workers < 1):
        raise InputError("--workers is a number of processes, from 1. It needs --engine zmq.")
    if name == "zmq":
        from agentsim.engines.zmq.engine import ZmqEngine

        return ZmqEngine(setup, workers, listen, stop), name
    if name == "batch":
        from agentsim.engines.batch import BatchEngine

        return BatchEngine(setup), name
    from agentsim.engines.asyncio_engine import AsyncioEngine

    return AsyncioEngine(setup), name


def start(
    source: Source,
    overrides: Mapping[str, Any] | None,
    out: Folder | None,
    overwrite: bool,
    choice: Callable[[Setup, Stop], tuple[Engine, str]],
    wanted: bool,
    stop: Stop,
) -> Result:
    with working(wanted) as (events, progress):
        scenario = load(source, overrides)
        if out is not None:
            folders.check_free(Path(out), overwrite)
        with blame_source(source):
            setup = build(scenario, progress)
        rounds = Rounds(setup, *choice(setup, stop), stop, events, progress=progress)
        return play_new(rounds, out, overwrite)


@contextmanager
def working(wanted: bool) -> Iterator[tuple[list[log.Event], Progress]]:
    with blas.one_thread(), log.collect() as events, shown(wanted) as progress:
        yield events, progress


def play_new(rounds: Rounds, out: Folder | None, overwrite: bool) -> Result:
    if out is None:
        if rounds.setup.scenario.network.trace:
            log.warn("network.trace needs a run folder. Pass `out`.")
        return play(rounds, {})
    with places.locked(Path(out)):
        rounds.folder = folders.RunFolder(Path(out))
        rounds.folder.create(rounds.setup, rounds.summary(), overwrite)
        return play(rounds, {})


def play(rounds: Rounds, lengths: dict[str, int]) -> Result:
    if not (folder := rounds.folder):
        result = rounds.play()
    else:
        from agentsim.reports.run_report import write_run_report

        # After a failure, that one is the news, and not the next that a full disk brings.
        with folder.streaming(rounds.setup, lengths):
            folder.write_summary(rounds.summary())
            result = rounds.play()
            with suppress(*[RunError] * (result.status == "failed")):
                rounds.write_events(rounds.coordinator.round)
                folder.finish(result)
                figures = folder.path / "figures"
                saved = figures if (figures / "network.pdf").exists() else None
                write_run_report(result, folder.path / "report.html", saved)
    if rounds.error:
        if folder and not rounds.coordinator.round:
            rounds.error.add_note(f"No round was finished. To use {folder.path} again: --overwrite")
        elif folder:
            rounds.error.add_note(
                f"{rounds.coordinator.round:,} rounds are in {folder.path}. To go on from the last "
                f"checkpoint: agentsim resume {folder.path}"
            )
        raise rounds.error
    return keep_metrics(result)
