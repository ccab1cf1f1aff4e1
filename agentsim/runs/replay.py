"""A stored run, played again and compared."""

import shutil
from functools import partial
from pathlib import Path

import numpy as np

from agentsim.coordinator.engine import Engine
from agentsim.engines import signals
from agentsim.engines.choice import in_this_process
from agentsim.engines.signals import Stop
from agentsim.results.result import Result
from agentsim.runs.run import play_new, recorder_for, run_context
from agentsim.runs.session import Session
from agentsim.storage import run_folder
from agentsim.storage.checkpoint import StoredCheckpoint
from agentsim.storage.reopen import reopen
from agentsim.storage.run_data import read_run
from agentsim.storage.summary import measured_round
from agentsim.support import log, writing
from agentsim.support.errors import InputError, RunError
from agentsim.support.types import FilePath


def replay(folder: FilePath, *, out: FilePath | None = None, progress: bool = False) -> Result:
    """Play a run again in one process. It raises `RunError` unless it ends on the same bits.

    - `folder`: the run's.
    - `out`: a folder for the replay's own results.
    - `progress`: as for `run`.

    >>> agentsim.replay(stored).status
    'done'
    """
    return signals.blocking(partial(_replay, Path(folder), out, progress))


def _replay(path: Path, out: FilePath | None, show_progress: bool, stop: Stop) -> Result:
    from agentsim.engines.own_clocks import OwnClocksReplay
    from agentsim.engines.replay import ReplayEngine

    original = read_run(path, Result)
    if not (rounds := measured_round(original.summary)):
        raise InputError(f"the run in {path} ended before its first round: nothing to replay.")
    with run_context(show_progress) as (events, progress):
        if out is not None:
            run_folder.check_free(Path(out), overwrite=False)
        setup, _ = reopen(path, {"rounds": rounds, "stop_at_db": None})
        if setup.scenario.network.clock == "wall":
            kind = OwnClocksReplay if setup.tick else ReplayEngine
            engine: Engine = kind(setup, run_folder.read_arrivals(path))
        else:
            engine = in_this_process(original.summary["engine"], setup)
        result = play_new(Session(setup, engine, stop, recorder_for(out, events), progress), False)
    if result.folder and engine.name == "replay" and setup.scenario.network.trace:
        with writing.disk_errors(result.folder):  # no injector runs in a replay
            shutil.copyfile(path / "trace.csv", result.folder / "trace.csv")
    if np.array_equal(result.models, original.models):
        return result
    gap = abs(result.models - original.models).max()
    older = engine.name == "batch" and StoredCheckpoint.read(path).version < 3
    if older and gap <= 1e-9 * abs(original.models).max():
        log.note(f"An older batch engine summed in another order: the models differ by {gap:.2g}.")
        return result
    raise RunError(
        f"the replay's models differ from those in {path}, by up to {gap:.2g}. Near 1e-15, the "
        "cause is another processor or NumPy. Lost peers are recorded only with "
        'network.clock = "wall".'
    )
