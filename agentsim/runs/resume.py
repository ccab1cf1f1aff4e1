"""A stored run, resumed or replayed."""

import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from agentsim.inputs.sequences import load_sequence
from agentsim.roles.protocol import Engine
from agentsim.runs import signals as stopping
from agentsim.runs.run import Folder, make_engine, play, play_new, working
from agentsim.runs.session import Rounds
from agentsim.runs.signals import Stop
from agentsim.scenario import store
from agentsim.scenario.build import Setup, build
from agentsim.scenario.load import blame_source, load
from agentsim.storage import places
from agentsim.storage import run_folder as folders
from agentsim.storage.result import Result, read_run, read_summary
from agentsim.support import log, writing
from agentsim.support.errors import InputError, RunError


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
    with places.locked(path), working(wanted) as (events, progress):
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
        return play(rounds, checkpoint["lengths"])


def _replay(path: Path, out: Folder | None, wanted: bool, stop: Stop) -> Result:
    from agentsim.engines.replay import ReplayEngine

    original = read_run(path)
    if not original.summary["rounds"]:
        raise InputError(f"the run in {path} ended before its first round: nothing to replay.")
    with working(wanted) as (events, progress):
        if out is not None:
            folders.check_free(Path(out), overwrite=False)
        setup = _reopen(path, folders.read_checkpoint(path), original.summary["rounds"])
        if setup.scenario.network.clock == "wall":
            chosen: tuple[Engine, str] = ReplayEngine(setup, folders.read_arrivals(path)), "replay"
        else:
            name = "batch" if original.summary["engine"] == "batch" else "asyncio"
            chosen = make_engine(name, None, None, setup, stop)
        result = play_new(Rounds(setup, *chosen, stop, events, progress=progress), out, False)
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
