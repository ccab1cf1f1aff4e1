"""Stored runs and sweeps, opened and reported on."""

import os
from pathlib import Path

from agentsim.reports.comparison_report import write_comparison
from agentsim.reports.run_report import write_run_report
from agentsim.reports.style import Paper
from agentsim.reports.sweep_report import write_sweep_report
from agentsim.results.result import Result
from agentsim.results.sweep import Sweep
from agentsim.storage import places, sweep_folder
from agentsim.storage.run_data import read_run
from agentsim.support.errors import InputError
from agentsim.support.types import FilePath

_FILES = ("report.html", "figures")


def load(folder: FilePath) -> Result | Sweep:
    """Open stored results.

    - `folder`: that of a run, which gives a `Result`, or of a sweep, which gives a `Sweep`.

    >>> agentsim.load(stored).models.shape
    (4, 3)
    """
    path = Path(folder)
    if (path / sweep_folder.PLAN).is_file():
        return sweep_folder.read_sweep(path, Sweep)
    return read_run(path, Result)


def report(*folders: FilePath, out: FilePath | None = None, paper: Paper = None) -> Path:
    """Write `report.html`, with its figures as PNG and PDF beside it, and return its path.

    - `folders`: one run or sweep, or several runs to compare.
    - `out`: where to write. By default the one folder, or for several a new one in `runs/`.
    - `paper`: draw for print, at the width of a `"column"`, of a `"page"`, or in inches.

    >>> agentsim.report(stored, paper="column").name
    'report.html'
    """
    if not all(isinstance(folder, str | os.PathLike) for folder in folders):
        raise InputError("a report is made from folders. Run with `out`, and pass that.")
    opened = {Path(folder): load(folder) for folder in folders}
    runs = {path: each for path, each in opened.items() if isinstance(each, Result)}
    if not opened or (len(opened) > 1 and len(runs) < len(opened)):
        raise InputError("name one sweep, or one or more runs to compare.")
    (first, only), *others = opened.items()
    target = Path(out) if out is not None else places.fresh("comparison") if others else first
    places.check_writable(target)
    own = not others and target.resolve() == first.resolve()
    if not own and (taken := [name for name in _FILES if (target / name).exists()]):
        raise InputError(f"{target / taken[0]} exists already. Remove it, or choose another --out.")
    path, figures = (target / name for name in _FILES)
    with places.locked(target), places.damage(first):
        if others:
            distinct = len({p.resolve().name for p in runs}) == len(runs)
            named = {p.resolve().name if distinct else str(p): run for p, run in runs.items()}
            write_comparison(named, path, figures, paper)
        elif isinstance(only, Sweep):
            write_sweep_report(only, path, figures, paper)
        else:
            write_run_report(only, path, figures, paper)
    return path
