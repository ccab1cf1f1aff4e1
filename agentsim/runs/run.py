"""One run, from its scenario to its folder and report."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Protocol

from agentsim.assembly.build import build
from agentsim.coordinator.watcher import Observer
from agentsim.engines import signals
from agentsim.engines.choice import (
    EngineChoice,
    make_engine,
    note_if_batch_is_much_faster,
    sites_of,
    suited_to,
)
from agentsim.engines.signals import Stop
from agentsim.faults.base import Fault
from agentsim.reports.page import results_are_safe
from agentsim.results.result import Result
from agentsim.runs.progress import shown
from agentsim.runs.recorders import FolderRecorder, Recorder
from agentsim.runs.session import Session
from agentsim.scenario.load import Source, blame_source, load
from agentsim.scenario.setup import Setup
from agentsim.storage import places, run_folder
from agentsim.storage.run_data import keep_metrics
from agentsim.support import blas, log
from agentsim.support.errors import RunError, command
from agentsim.support.progress import Progress, task_of
from agentsim.support.types import FilePath, UserObject

Anew = Callable[[list[Fault]], Session]
"""Makes the same run again from its start, with these faults."""


class Viewer(Protocol):
    """The live view, as a run sees it."""

    def watch(self, session: Session, play: Callable[[Session], Result], anew: Anew) -> Result:
        """Play the session, or others in its place, and attend them meanwhile."""


def run(
    scenario: Source = None,
    overrides: Mapping[str, UserObject] | None = None,
    *,
    out: FilePath | None = None,
    engine: str = "asyncio",
    workers: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
    observe: Observer | None = None,
) -> Result:
    """Run a scenario. This also works inside a running event loop, as in a notebook.

    - `scenario`: a TOML file, a run's folder, a dict of that shape, or None for the default one.
    - `overrides`: a value for each of some dotted keys, as with `--set`.
    - `out`: a folder for the results. Without it, nothing is written.
    - `engine`: `"asyncio"`, `"zmq"` or `"batch"`.
    - `workers`: for `"zmq"`, the number of peers.
    - `overwrite`: whether to replace a run that is in `out`.
    - `progress`: whether to show it on standard error.
    - `observe`: a function that is called with a `Round` after each measured round.

    A run that diverges is returned with that status. One that fails raises `RunError`.

    >>> agentsim.run(small, {"faults.drop.rate": 0.1}).summary["verdict"]
    'arrived'
    """
    choice = EngineChoice(engine, workers, None)
    return signals.blocking(
        partial(
            start,
            scenario,
            with_observer(overrides, observe),
            out,
            overwrite,
            choice,
            progress,
        )
    )


async def run_async(
    scenario: Source = None,
    overrides: Mapping[str, UserObject] | None = None,
    *,
    out: FilePath | None = None,
    engine: str = "asyncio",
    workers: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
    observe: Observer | None = None,
) -> Result:
    """As `run`, but it leaves the caller's event loop free. Cancelling it keeps the results.

    >>> import asyncio
    >>> asyncio.run(agentsim.run_async(small)).status
    'done'
    """
    choice = EngineChoice(engine, workers, None)
    work = partial(
        start, scenario, with_observer(overrides, observe), out, overwrite, choice, progress
    )
    return await signals.awaiting(work)


def with_observer(
    overrides: Mapping[str, UserObject] | None, observe: Observer | None
) -> dict[str, UserObject]:
    return dict(overrides or {}) | ({} if observe is None else {"observe": observe})


def start(
    source: Source,
    overrides: Mapping[str, UserObject] | None,
    out: FilePath | None,
    overwrite: bool,
    choice: EngineChoice,
    show_progress: bool,
    stop: Stop,
    live: Viewer | None = None,
) -> Result:
    with run_context(show_progress) as (events, progress), ExitStack() as stack:
        scenario = suited_to(choice, load(source, overrides))
        if out is not None:
            run_folder.check_free(Path(out), overwrite)
        sites = stack.enter_context(sites_of(scenario, choice.listen, stop))
        with blame_source(source):
            setup = build(scenario, progress, sites=sites)
        of_building = list(events)
        if choice.name == "asyncio" and live is None:
            note_if_batch_is_much_faster(setup)

        def session_of(setup: Setup) -> Session:
            engine = make_engine(*choice, setup, stop)
            return Session(setup, engine, stop, recorder_for(out, events), progress)

        def anew(faults: list[Fault]) -> Session:
            nonlocal overwrite
            overwrite, events[:] = True, of_building
            again = setup.with_network(setup.scenario.model_copy(update={"faults": faults}))
            return session_of(again.with_copies())

        if live is None:
            return play_new(session_of(setup), overwrite)
        return live.watch(session_of(setup), lambda session: play_new(session, overwrite), anew)


@contextmanager
def run_context(show_progress: bool) -> Iterator[tuple[list[log.Event], Progress]]:
    with blas.one_thread(), log.collect() as events, shown(show_progress) as progress:
        yield events, progress


def recorder_for(out: FilePath | None, events: list[log.Event]) -> Recorder:
    return (
        Recorder(events) if out is None else FolderRecorder(run_folder.RunFolder(Path(out)), events)
    )


def play_new(session: Session, overwrite: bool) -> Result:
    if isinstance(session.recorder, FolderRecorder):
        folder = session.recorder.folder
        with places.locked(folder.path):
            folder.create(session.setup, session.summary(), overwrite)
            return play_into(folder, session, {})
    if session.setup.scenario.network.trace:
        log.warn("network.trace needs a run folder. Pass `out`.")
    result = session.play()
    if session.ending.error:
        raise session.ending.error
    return keep_metrics(result)


def play_into(folder: run_folder.RunFolder, session: Session, lengths: dict[str, int]) -> Result:
    """The streams go on from these `lengths`. The caller holds the folder's lock."""
    with folder.streaming(session.setup, lengths):
        folder.write_summary(session.summary())
        result, rounds = session.play(), session.coordinator.round
        # After a failure, that one is the news, and not the next that a full disk brings.
        with suppress(RunError) if result.status == "failed" else nullcontext():
            session.recorder.add_events(rounds)
            folder.finish(result)
            with task_of(session.progress, "writing the report"):
                _report(result, folder.path)
    if error := session.ending.error:
        error.add_note(
            f"{rounds:,} rounds are in {folder.path}. To go on from the last checkpoint: "
            + command("resume", folder.path)
            if rounds
            else f"No round was finished. To use {folder.path} again: --overwrite"
        )
        raise error
    return keep_metrics(result)


def _report(result: Result, path: Path) -> None:
    from agentsim.reports.run_report import write_run_report

    figures = path / "figures"
    with results_are_safe(path):
        write_run_report(
            result, path / "report.html", figures if (figures / "network.pdf").exists() else None
        )
