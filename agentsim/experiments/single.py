"""One run: new, resumed or replayed."""

import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from agentsim.engines.protocol import Engine
from agentsim.experiments import stopping
from agentsim.experiments.progress import shown
from agentsim.experiments.rounds import Rounds
from agentsim.experiments.stopping import Stop
from agentsim.mixing.stored import load_sequence
from agentsim.results import folder as folders
from agentsim.results import places
from agentsim.results.result import Result, keep_metrics, read_run, read_summary
from agentsim.scenario import store
from agentsim.scenario.build import Setup, build
from agentsim.scenario.load import Source, blame_source, load
from agentsim.support import blas, log, writing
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


def resume(
    folder: Folder,
    *,
    rounds: int | None = None,
    engine: str | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Result:
    """Go on from a run's last checkpoint, to `rounds` in all if that is given."""
    return stopping.blocking(partial(_resume, Path(folder), rounds, engine, workers, progress))


def replay(folder: Folder, *, out: Folder | None = None, progress: bool = False) -> Result:
    """Play a run again in one process. Raises `RunError` unless it ends on the same bits."""
    return stopping.blocking(partial(_replay, Path(folder), out, progress))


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
    from agentsim.engines.inprocess import AsyncioEngine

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
    with _working(wanted) as (events, progress):
        scenario = load(source, overrides)
        if out is not None:
            folders.check_free(Path(out), overwrite)
        with blame_source(source):
            setup = build(scenario, progress)
        rounds = Rounds(setup, *choice(setup, stop), stop, events, progress=progress)
        return _play_new(rounds, out, overwrite)


@contextmanager
def _working(wanted: bool) -> Iterator[tuple[list[log.Event], Progress]]:
    with blas.one_thread(), log.collect() as events, shown(wanted) as progress:
        yield events, progress


def _play_new(rounds: Rounds, out: Folder | None, overwrite: bool) -> Result:
    if out is None:
        if rounds.setup.scenario.network.trace:
            log.warn("network.trace needs a run folder. Pass `out`.")
        return _play(rounds, {})
    with places.locked(Path(out)):
        rounds.folder = folders.RunFolder(Path(out))
        rounds.folder.create(rounds.setup, rounds.summary(), overwrite)
        return _play(rounds, {})


def _play(rounds: Rounds, lengths: dict[str, int]) -> Result:
    if not (folder := rounds.folder):
        result = rounds.play()
    else:
        from agentsim.results.run_report import write_run_report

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


def _reopen(path: Path, checkpoint: dict[str, Any], rounds: int | None) -> Setup:
    """The folder's own scenario and sequence, if nothing they depend on has changed."""
    if change := store.difference(checkpoint["identity"], folders.run_identity(path)):
        raise InputError(
            f"{path}: since the run began, {change}. Put that back, or start anew with "
            f"`agentsim run {path}`."
        )
    scenario = load(path, {} if rounds is None else {"rounds": rounds})
    with log.collect(quiet=True), blame_source(path / "scenario.toml"):
        setup = build(scenario, sequence=load_sequence(path / folders.SEQUENCE), foresee=False)
    first = checkpoint["coordinator"]["start_msd"]
    if not np.isclose(first, np.sum(setup.problem.solution.model**2), rtol=1e-6):
        raise InputError(
            f"{path}: the scenario now gives other data than it did. Use the releases of "
            "agentsim and NumPy that began the run."
        )
    return replace(setup, graph=replace(setup.graph, name=read_summary(path)["graph"]))


def _resume(
    path: Path, total: int | None, engine: str | None, workers: int | None, wanted: bool, stop: Stop
) -> Result:
    read_summary(path)
    with places.locked(path), _working(wanted) as (events, progress):
        status, checkpoint = read_summary(path).get("status"), folders.read_checkpoint(path)
        if status == "diverged":
            raise InputError(f"the run in {path} diverged. Start anew with a smaller step.")
        setup, reached = _reopen(path, checkpoint, total), checkpoint["coordinator"]["round"]
        if setup.scenario.rounds < reached:
            raise InputError(f"{path} has reached round {reached:,}. --rounds counts from round 1.")
        finished = status == "done" and (path / "report.html").exists()
        if finished and reached == setup.scenario.rounds:
            log.note(f"{path} is finished. To extend it, give --rounds above {reached:,}.")
            return read_run(path)
        before = checkpoint["engine"].replace("replay", "asyncio")
        if engine not in (None, before) and "batch" in (engine, before):
            raise InputError(
                f"{path} began on the {before} engine, and cannot go on with {engine}."
            )
        places.check_writable(path, 100 * (setup.scenario.rounds - reached))
        chosen = make_engine(engine or before, workers, None, setup, stop)
        folder = folders.RunFolder(path)
        folder.identity = checkpoint["identity"]
        rounds = Rounds(setup, *chosen, stop, events, folder, progress)
        rounds.restore(checkpoint)
        if total is not None:
            folders.set_rounds(path, total)
        log.logger().info(f"Going on from round {reached:,}.")
        return _play(rounds, checkpoint["lengths"])


def _replay(path: Path, out: Folder | None, wanted: bool, stop: Stop) -> Result:
    from agentsim.engines.replay import ReplayEngine

    original = read_run(path)
    if not original.summary["rounds"]:
        raise InputError(f"the run in {path} ended before its first round: nothing to replay.")
    with _working(wanted) as (events, progress):
        if out is not None:
            folders.check_free(Path(out), overwrite=False)
        setup = _reopen(path, folders.read_checkpoint(path), original.summary["rounds"])
        if setup.scenario.network.clock == "wall":
            chosen: tuple[Engine, str] = ReplayEngine(setup, folders.read_arrivals(path)), "replay"
        else:
            name = "batch" if original.summary["engine"] == "batch" else "asyncio"
            chosen = make_engine(name, None, None, setup, stop)
        result = _play_new(Rounds(setup, *chosen, stop, events, progress=progress), out, False)
    if result.folder and chosen[1] == "replay" and setup.scenario.network.trace:
        with writing.disk_errors(result.folder):  # no injector runs in a replay
            shutil.copyfile(path / "trace.csv", result.folder / "trace.csv")
    if not np.array_equal(result.models, original.models):
        raise RunError(
            f"the replay's models differ from those in {path}, by up to "
            f"{abs(result.models - original.models).max():.2g}. Near 1e-15, the cause is another "
            'processor or NumPy. Lost peers are recorded only with network.clock = "wall".'
        )
    return result
