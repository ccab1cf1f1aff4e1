"""The page of a search for faults."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from agentsim.coordinator.metrics import decibels
from agentsim.reports import plots, stress_text
from agentsim.reports.page import Page
from agentsim.reports.run_plots import POINTS, shade
from agentsim.reports.style import style
from agentsim.reports.titles import error_title
from agentsim.scenario.setup import Setup
from agentsim.storage.run_folder import scenario_text
from agentsim.storage.stress_folder import FAILURE
from agentsim.storage.summary import FaultWindow
from agentsim.support import plugins
from agentsim.support.types import Array, Row, Tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Curves(NamedTuple):
    """The error after each round."""

    usual: Array
    stressed: Array
    overrides: Tables
    """Those of the second, in a search for a limit."""


def write_stress_report(result: Row, curves: Curves, setup: Setup, folder: Path) -> None:
    method = plugins.short_name(setup.scenario.algorithm.name)
    page = Page(f"What breaks {method} on {setup.graph.name}", folder / "figures")
    policy = setup.scenario.algorithm.on_loss
    step = f", step {setup.step:g}" if setup.uses_step else ""
    page.facts(
        [
            ("scenario", f"rule {setup.sequence.rule}, on_loss {policy}{step}"),
            *stress_text.facts(result),
        ]
    )
    shown = result.get("failure") or result.get("slowest")
    if shown:
        name = "the smallest failure" if result["failure"] else "the slowest schedule"
    else:
        name = ", ".join(f"{key} = {value}" for key, value in curves.overrides.items())
    with style():
        made = _beside(
            curves, name, shown["faults"] if shown else [], result, setup.evaluator.known
        )
        page.figure(
            made,
            "beside",
            f"The scenario as it is, and with {name}." + (" Faults are shaded." if shown else ""),
        )
        if shown:
            page.code(scenario_text({"faults": shown["faults"]}))
            if result["failure"]:
                page.paragraph(f"To see it again: agentsim run {FAILURE}")
            page.heading("By kind of fault")
            caption = (
                "Only schedules with a single fault are drawn. Where several "
                "ran together, any of them may be the cause of a failure."
            )
            page.figure(_by_kind(result["by_kind"]), "kinds", caption)
        else:
            page.heading("By trial")
            plots.remove(folder / "figures", "kinds")
    page.table(*stress_text.table(result))
    page.paragraph(
        "A run that misses the target in time goes on while its error falls. If it gets there "
        "later or is still falling, it is slow, which is no failure. If not, it is stuck."
    )
    page.save(folder / "report.html")


def _beside(curves: Curves, name: str, faults: list[Tables], result: Row, known: bool) -> Figure:
    made, (axes,) = plots.figure()
    shown = _rounds_shown(curves, faults, result["target_db"])
    for number, (label, whole) in enumerate((("as it is", curves.usual), (name, curves.stressed))):
        errors = whole[:shown]
        starts = np.arange(0, len(errors), 1 + len(errors) // POINTS)
        means = (
            np.add.reduceat(errors, starts) / np.diff([*starts, len(errors)])
            if len(errors)
            else errors
        )
        axes.plot(starts + 1, decibels(means), label=plots.label(label), **plots.line(number))
    axes.axhline(result["target_db"], color="#555555", linestyle=":", label="target")
    rounds = np.arange(1, shown + 1)
    windows = [
        FaultWindow(kind=f["kind"], start=f["rounds"][0], until=f["rounds"][1]) for f in faults
    ]
    shade(axes, windows, rounds, rounds, named=len(faults) < 4)
    axes.set(xlabel="round", ylabel=f"{error_title(known)} (dB)")
    axes.legend()
    return made


def _rounds_shown(curves: Curves, faults: list[Tables], target_db: float) -> int:
    """Enough to see both runs settle, so that a long flat tail does not squeeze the faults."""
    arrivals: list[int] = [fault["rounds"][1] for fault in faults]
    for errors in (curves.usual, curves.stressed):
        reached = np.flatnonzero(decibels(errors) <= target_db)
        arrivals += reached[:1].tolist()
    longest = max(len(curves.usual), len(curves.stressed))
    return min(longest, 3 * max(arrivals) + 10) if faults else longest


def _by_kind(rows: list[Row]) -> Figure:
    made, (axes,) = plots.figure(height=1.0 + 0.24 * len(rows))
    shares = [100 * row["failures_alone"] / max(1, row["alone"]) for row in rows]
    bars = axes.barh([row["kind"] for row in rows], shares, color=plots.colour(1))
    counts = [
        f"{row['failures_alone']:,} of {row['alone']:,}" if row["alone"] else "never ran alone"
        for row in rows
    ]
    axes.bar_label(bars, counts, padding=3, size="small")
    axes.set(xlabel="failures among the schedules with only that fault (%)", xlim=(0, 112))
    axes.invert_yaxis()
    axes.grid(visible=False, axis="y")
    return made
