"""The report that compares several runs."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from agentsim.coordinator.metrics import Columns, error_in
from agentsim.reports import plots
from agentsim.reports.page import Page
from agentsim.reports.run_plots import POINTS, along, thinned, useful_axes
from agentsim.reports.scales import Scale
from agentsim.reports.style import Paper, style
from agentsim.reports.summary_text import show_epsilon
from agentsim.reports.titles import X_AXES, error_title, title_of
from agentsim.storage.run_data import RunData
from agentsim.storage.summary import Summary, error_db
from agentsim.support import units
from agentsim.support.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED = 16


def write_comparison(
    runs: Mapping[str, RunData], path: Path, figures: Path | None = None, paper: Paper = None
) -> None:
    page = Page(f"agentsim: {len(runs)} runs compared", figures)
    curves = {name: thinned(run, max(200, 4 * POINTS // len(runs))) for name, run in runs.items()}
    known = sorted({run.summary["msd_db"] is not None for run in runs.values()})
    with style(paper):
        parts = [_add_errors, _add_scores]
        for add in parts if any(known) else reversed(parts):
            add(page, runs, curves)
    rows = [_comparison_row(name, run.summary) for name, run in runs.items()]
    page.table(list(rows[0]), [list(row.values()) for row in rows], "the runs' own folders")
    page.save(path)


def _add_errors(page: Page, runs: Mapping[str, RunData], curves: dict[str, Columns]) -> None:
    known = sorted({run.summary["msd_db"] is not None for run in runs.values()})
    title = " or ".join(map(error_title, known))
    for x in useful_axes(list(curves.values())):
        made = _draw(runs, curves, x, error_in, Scale(None, ["msd"]), title)
        caption = (
            f"Error by {X_AXES[x].title}. Long runs are drawn as means of stretches of rounds."
        )
        page.figure(made, f"msd-by-{x}", caption)


def _add_scores(page: Page, runs: Mapping[str, RunData], curves: dict[str, Columns]) -> None:
    scores = [run.summary["score"] for run in runs.values() if "score" in run.summary]
    for column in dict.fromkeys([*scores, "test_accuracy", "test_loss", "loss"]):
        if all(column in each for each in curves.values()):
            heights = Scale(None, [column], np.concatenate([c[column] for c in curves.values()]))
            made = _draw(runs, curves, "round", itemgetter(column), heights, title_of(column))
            page.figure(
                made,
                re.sub(r"\W+", "_", column),
                f"The {title_of(column)} of the agents' mean model.",
            )


def _draw(
    runs: Mapping[str, RunData],
    curves: dict[str, Columns],
    x: str,
    values_of: Callable[[Columns], Array],
    heights: Scale,
    title: str,
) -> Figure:
    """A figure with one line for each run."""
    made, (axes,) = plots.figure()
    drawn = []
    for number, (name, own) in enumerate(curves.items()):
        points = along(own, x), heights.shown(values_of(own))
        axes.plot(*points, label=plots.label(name, 30), **plots.line(number))
        drawn.append((*points, plots.colour(number), _end_of(runs[name].summary)))
    plots.mark_ends(axes, drawn)
    plots.name_x_axis(axes, x)
    heights.finish(axes, title)
    if len(runs) <= _MOST_NAMED:
        plots.legend([axes])
    return made


def _end_of(summary: Summary) -> str:
    if summary["status"] == "done":
        return "stopped at its goal" if summary.get("stopped") else "all rounds played"
    return "diverged" if summary["status"] == "diverged" else "broke off"


def _comparison_row(name: str, summary: Summary) -> dict[str, object]:
    """One run's cells in the comparison's table, by column heading."""
    return {
        "run": name,
        "status": summary["status"],
        "graph": summary["graph"],
        "mixing": summary["rule"],
        "tau": summary["tau"],
        "epsilon": show_epsilon(summary["epsilon"]),
        "algorithm": summary["algorithm"],
        "step": f"{summary['step']:g}",
        "on loss": summary["on_loss"],
        "rounds": summary["rounds"],
        "error (dB)": f"{error_db(summary):.1f}",
        "time": units.show_seconds(summary["virtual_seconds"]),
        "sent": units.show_bytes(summary["bytes_sent"]),
    }
