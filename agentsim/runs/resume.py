"""A stored run, taken up at its last checkpoint."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from agentsim.coordinator.metrics import Work
from agentsim.coordinator.watcher import Observer
from agentsim.engines import signals
from agentsim.engines.choice import make_engine, sites_of
from agentsim.engines.signals import Stop
from agentsim.results.result import Result
from agentsim.runs.recorders import FolderRecorder
from agentsim.runs.recount import recount
from agentsim.runs.run import play_into, run_context, with_observer
from agentsim.runs.session import Session
from agentsim.scenario.load import load
from agentsim.storage import places, run_folder
from agentsim.storage.metrics_file import METRICS, further_names, length_up_to
from agentsim.storage.own_method import check_attributes
from agentsim.storage.reopen import reopen
from agentsim.storage.run_data import read_run, read_summary
from agentsim.support import log
from agentsim.support.errors import InputError
from agentsim.support.types import FilePath, Tables

if TYPE_CHECKING:
    from agentsim.engines.zmq.reception import Listen


def resume(
    folder: FilePath,
    *,
    rounds: int | None = None,
    engine: str | None = None,
    workers: int | None = None,
    progress: bool = False,
    observe: Observer | None = None,
) -> Result:
    """Go on from a run's last checkpoint.

    - `folder`: the run's.
    - `rounds`: how many to have in all. By default, those of its scenario.
    - `engine`: by default the one it ran on. `"asyncio"` and `"zmq"` can follow each other.
    - `workers`, `progress`, `observe`: as for `run`.

    >>> _ = agentsim.run(small, {"rounds": 10}, out="short")
    >>> agentsim.resume("short", rounds=20).summary["rounds"]
    20
    """
    overrides = with_observer({} if rounds is None else {"rounds": rounds}, observe)
    return signals.blocking(
        partial(go_on, Path(folder), overrides, engine, workers, None, progress)
    )


def go_on(
    path: Path,
    overrides: Tables,
    engine: str | None,
    workers: int | None,
    listen: "Listen | None",
    show_progress: bool,
    stop: Stop,
) -> Result:
    read_summary(path)
    total = overrides.get("rounds")
    with (
        places.locked(path),
        run_context(show_progress) as (events, progress),
        ExitStack() as stack,
    ):
        summary = read_summary(path)
        status, stopped = summary["status"], summary.get("stopped")
        if status == "diverged":
            raise InputError(
                f"the run in {path} diverged. Start anew; its summary says what to try."
            )
        sites = None
        if listen:
            sites = stack.enter_context(sites_of(load(path, overrides), listen, stop))
        setup, checkpoint = reopen(path, overrides, sites)
        reached = checkpoint.coordinator.round
        if setup.scenario.rounds < reached:
            raise InputError(f"{path} has reached round {reached:,}. --rounds counts from round 1.")
        finished = status == "done" and (path / "report.html").exists()
        if finished and total in (None, reached) and (stopped or reached == setup.scenario.rounds):
            log.note(f"{path} is finished. To extend it, give --rounds above {reached:,}.")
            return read_run(path, Result)
        check_attributes(path, setup, checkpoint)
        before = checkpoint.engine.replace("replay", "asyncio")
        if engine not in (None, before) and "batch" in (engine, before):
            raise InputError(
                f"{path} began on the {before} engine, and cannot go on with {engine}."
            )
        places.check_writable(
            path, 100 * (setup.scenario.rounds - reached) // setup.scenario.metrics_every
        )
        recount(setup, checkpoint)
        chosen = make_engine(engine or before, workers, listen, setup, stop)
        folder = run_folder.RunFolder(path)
        folder.identity = checkpoint.identity
        session = Session(setup, chosen, stop, FolderRecorder(folder, events), progress)
        session.restore(checkpoint)
        if total is not None:
            run_folder.set_rounds(path, total)
        watcher = session.coordinator.watcher
        if not watcher.observer and set(
            further_names(path / METRICS) if reached and (path / METRICS).is_file() else ()
        ) - {*watcher.taken, *Work._fields}:
            log.warn("The observer is in no file, so its columns stay empty. Pass it as `observe`.")
        if session.coordinator.has_reached_goal:
            log.warn(
                f"The error is below stop_at_db already. Lower that in {path / 'scenario.toml'}."
            )
        log.logger().info(f"Going on from round {reached:,}.")
        kept = length_up_to(path / METRICS, reached, checkpoint.lengths[METRICS])
        return play_into(folder, session, checkpoint.lengths | {METRICS: kept})
