"""`agentsim reproduce`: run the chosen experiments, and write their figures and report."""

import time
from contextlib import closing
from pathlib import Path

from agentsim.engines import signals
from agentsim.paper import fashion, figures, methods, random_graphs, robustness
from agentsim.paper.study import Study
from agentsim.reports.page import Page
from agentsim.reports.style import style
from agentsim.runs.progress import shown
from agentsim.storage import places
from agentsim.support import blas, log, writing
from agentsim.support.errors import InputError, suggest
from agentsim.support.types import FilePath

FIGURES = {
    "1": ("Figure 1: a learned sequence against FDLA", figures.learned_against_fdla),
    "2": ("Figure 2: the two time scales", figures.two_time_scales),
    "3": ("Figure 3: steady-state error against epsilon", random_graphs.error_against_epsilon),
    "4": ("Figure 4: steady-state error against tau", figures.error_against_tau),
    "5": ("Figure 5: exact, learned and static sequences", figures.tau_against_epsilon),
    "robustness": ("Robustness", robustness.robustness),
    "methods": ("The methods compared", methods.methods),
    "fashion-mnist": ("A network on Fashion-MNIST", fashion.fashion_mnist),
}
_PANELS = ("", "-one-graph", "-equal")


def reproduce(
    figure: str | int = "all",
    *,
    out: FilePath | None = None,
    quick: bool = False,
    workers: int | None = None,
    data: FilePath | None = None,
    progress: bool = False,
) -> Path:
    """Make the paper's figures or one of the manual's studies, and return the report's path.

    - `figure`: 1 to 5, `"all"` of those, `"robustness"`, `"methods"` or `"fashion-mnist"`.
    - `out`: the folder for the PNG, PDF and CSV files. By default a new one in `runs/`.
    - `quick`: make tiny runs, which only show that everything works.
    - `data`: the folder of Fashion-MNIST. By default Debian's.
    - `workers`, `progress`: as for `sweep`.

    >>> agentsim.reproduce(2, quick=True).name
    'report-2.html'
    """
    name = str(figure).lower().removeprefix("figure").removeprefix("fig").lstrip("- ")
    if name != "all" and name not in FIGURES:
        raise InputError(f"{figure!r} is not a figure. {suggest(figure, ['all', *FIGURES])}")
    if data is not None and name != "fashion-mnist":
        raise InputError("only fashion-mnist reads data. Drop --data.")
    data_folder = fashion.folder_of(data) if name == "fashion-mnist" else None
    study = Study(quick, workers, progress, data_folder)
    folder = places.fresh("reproduce") if out is None else Path(out)
    places.check_writable(folder, 2**23)
    report = folder / ("report.html" if name == "all" else f"report-{name}.html")
    chosen = [each for each in FIGURES if each == name or (name == "all" and each.isdigit())]
    studies = {
        "robustness": robustness.PANELS,
        "methods": methods.PANELS,
        "fashion-mnist": fashion.PANELS,
    }
    stems = studies.get(name) or [f"figure-{n}{more}" for n in chosen for more in _PANELS]
    if taken := [p for p in folder.glob("*") if p == report or p.name.split(".")[0] in stems]:
        raise InputError(f"{taken[0]} exists already. Remove it, or choose another --out.")

    page = Page("agentsim: Aug-DGM with finite-time consensus, measured", folder)
    if quick:
        page.warning("Quick mode: these runs are too short and too few to mean anything.")
    with (
        places.locked(folder),
        blas.one_thread(),
        signals.on_signals(signals.Stop()),
        style(),
        shown(progress) as study.show,
        closing(study.pool),
    ):
        for title, make in (FIGURES[each] for each in chosen):
            log.logger().info(f"{title}.")
            began = time.monotonic()
            page.heading(title)
            for panel in make(study):
                page.figure(panel.figure, panel.name, panel.caption)
                header = [key.replace("_", " ") for key in panel.table[0]]
                page.table(header, [list(map(_cell, row.values())) for row in panel.table])
                writing.write(folder / f"{panel.name}.csv", writing.csv_records(panel.data))
                writing.write(folder / f"{panel.name}.table.csv", writing.csv_records(panel.table))
            page.save(report)
            log.logger().info(f"Done in {time.monotonic() - began:.0f} s.")
    return report


def _cell(value: object) -> object:
    if value is None:
        return "-"
    return f"{round(value, 12):.4g}" if isinstance(value, float) else value
