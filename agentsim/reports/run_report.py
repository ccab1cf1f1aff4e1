"""The report of one run, and that which compares several."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from agentsim.inputs.files import read_text
from agentsim.inputs.graphs.formats import read_own_graph
from agentsim.network.tally import MISHAPS, Counts
from agentsim.reports import plots
from agentsim.reports.graph_plot import draw_graph
from agentsim.reports.page import Page
from agentsim.reports.summary_text import describe, show_epsilon
from agentsim.roles.metrics import COLUMNS, decibels
from agentsim.storage.result import Result, metric_rows
from agentsim.storage.summary import FaultWindow
from agentsim.support import log, units
from agentsim.support.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 2000
_AXES = (("round", "round", 1), ("time", "time (s)", 1), ("total_bytes", "megabytes sent", 1e6))


def write_run_report(result: Result, path: Path, figures: Path | None = None) -> None:
    assert result.folder
    summary = result.summary
    if figures:
        for name in ("error", "cost", "messages"):
            plots.remove(figures, name)  # this run may not have what an earlier one had
    page = Page(f"agentsim run: {result.folder.resolve().name}", figures)
    if summary["message"]:
        page.warning(summary["message"][:1].upper() + summary["message"][1:])
    for warning in summary["warnings"][:20]:
        page.warning(warning)
    page.facts(describe(summary))
    with plots.style():
        if summary["rounds"]:
            _add_curves(page, result)
        page.heading("Network")
        with log.collect(quiet=True):
            graph = read_own_graph(result.folder / "graph.json")
        caption = "Grey links carried nothing. Agents that left are orange."
        page.figure(draw_graph(graph, result.links, summary["departed"]), "network", caption)
    _add_worst_links(page, result)
    if result.events:
        page.heading("Events")
        rows = [(event.get("round") or "start", event["event"]) for event in result.events]
        page.table(("round", "event"), rows, "events.jsonl")
    page.heading("Scenario")
    page.code(read_text(result.folder / "scenario.toml"))
    page.save(path)


def write_comparison(runs: dict[str, Result], path: Path, figures: Path | None = None) -> None:
    page = Page(f"agentsim: {len(runs)} runs compared", figures)
    curves = {name: _thinned(run, max(200, 4 * _POINTS // len(runs))) for name, run in runs.items()}
    with plots.style():
        for column, title, unit in _useful_axes(list(curves.values())):
            made, (axes,) = plots.figure()
            for number, (name, run) in enumerate(runs.items()):
                note = "" if run.status == "done" else f" ({run.status})"
                x, y = curves[name][column] / unit, decibels(curves[name]["msd"])
                axes.plot(x, y, label=plots.label(name, 30) + note, **plots.line(number))
            axes.set(xlabel=title, ylabel="mean square deviation (dB)")
            if len(runs) <= 16:
                made.legend(loc="outside right upper")
            page.figure(
                made,
                f"msd-by-{column.removeprefix('total_')}",
                f"Error by {title}. Long runs are drawn as means of stretches of rounds.",
            )
    header = ("run", "status", "graph", "mixing", "tau", "epsilon", "algorithm", "step", "on loss")
    rows = [
        (
            *(name, s["status"], s["graph"], s["rule"], s["tau"], show_epsilon(s["epsilon"])),
            *(s["algorithm"], f"{s['step']:g}", s["on_loss"], s["rounds"], f"{s['msd_db']:.1f}"),
            *(units.show_seconds(s["virtual_seconds"]), units.show_bytes(s["bytes_sent"])),
        )
        for name, s in ((name, run.summary) for name, run in runs.items())
    ]
    page.table((*header, "rounds", "MSD (dB)", "time", "sent"), rows, "the runs' own folders")
    page.save(path)


def _add_curves(page: Page, result: Result) -> None:
    curves, windows = _thinned(result, _POINTS), result.summary["fault_windows"]
    rounds, dot = curves["round"], "o" if len(curves["round"]) == 1 else None
    page.heading("Error")
    made, (axes,) = plots.figure(height=4.2)
    made.set_figwidth(10)
    errors = {
        "mean square deviation": curves["msd"],
        "centroid error": curves["centroid_error"],
        "consensus error": curves["consensus_error"],
        "tracking error, squared": curves["tracking_error"] ** 2,
    }
    for number, (name, values) in enumerate(errors.items()):
        if (values > 0).any() or not number:
            look: plots.Look = {
                "linewidth": 0.7 if number else 1.8,
                "zorder": 5 - number,
                "marker": dot,
            }
            shown = np.where(values > 0, decibels(values), np.nan) if number else decibels(values)
            axes.plot(rounds, shown, label=name, **plots.line(number), **look)
    axes.set(xlabel="round", ylabel="dB")
    _shade(axes, windows, rounds, rounds, named=True)
    made.legend(loc="outside upper center", ncols=4)
    rows = result.summary["rounds"] / result.summary.get("metrics_every", 1)
    thinned = " Each point is the mean of a stretch of rounds." * (rows > _POINTS)
    caption = (
        "The mean square deviation is the centroid error plus the consensus error. The tracking "
        "error stays at rounding level unless part of the trackers' sum is in flight or lost."
    )
    page.figure(made, "error", caption + thinned)

    if others := _useful_axes([curves])[1:]:
        made, panels = plots.figure(len(others), height=3.2, sharey=True)
        for axes, (column, title, unit) in zip(panels, others, strict=True):
            axes.plot(curves[column] / unit, decibels(curves["msd"]), marker=dot, **plots.line(0))
            axes.set(xlabel=title)
            _shade(axes, windows, rounds, curves[column] / unit)
        panels[0].set(ylabel="mean square deviation (dB)")
        page.figure(made, "cost", "What the error costs on the network.")

    if any(curves[name].any() for name in MISHAPS):
        page.heading("Messages")
        made, (axes,) = plots.figure(height=2.8)
        made.set_figwidth(10)
        coarse = _thinned(result, 200)
        for number, name in enumerate(("sent", *MISHAPS)):
            if coarse[name].any():
                axes.plot(coarse["round"], coarse[name], label=name, **plots.line(number))
        axes.set(xlabel="round", ylabel="messages per round", ylim=(0, None))
        _shade(axes, windows, rounds, rounds)
        made.legend(loc="outside upper center", ncols=6)
        page.figure(made, "messages", "Means over short stretches of rounds.")


def _useful_axes(curves: list[dict[str, Array]]) -> list[tuple[str, str, float]]:
    return [axis for axis in _AXES if axis is _AXES[0] or any(c[axis[0]].any() for c in curves)]


def _shade(
    axes: Axes, windows: list[FaultWindow], rounds: Array, x: Array, *, named: bool = False
) -> None:
    spans: dict[tuple[int, float], list[str]] = {}
    for window in windows[:50]:
        if window["start"] <= rounds[-1]:
            spans.setdefault((window["start"], window["until"] or math.inf), []).append(
                window["kind"]
            )
    for number, (ends, kinds) in enumerate(spans.items()):
        left, right = np.interp(ends, rounds, x)
        axes.axvspan(left, right, color="#777777", alpha=0.12, linewidth=0)
        if named and number < 8:
            name = plots.label(", ".join(dict.fromkeys(kinds)))
            place: plots.Look = {
                "xycoords": axes.get_xaxis_transform(),
                "va": "top",
                "color": "#555555",
            }
            axes.annotate(f" {name}", (left, 0.99 - 0.05 * (number % 4)), fontsize=8, **place)


def _add_worst_links(page: Page, result: Result) -> None:
    links, counts = result.links, Counts.of(result.links)
    share = np.asarray(counts.missed / np.maximum(counts.carried, 1))
    kinds = ["sent", *(name for name in (*MISHAPS, "missing") if np.any(links.get(name)))]
    rows = [
        (
            *(result.labels[links[end][j]] for end in ("sender", "receiver")),
            *(f"{links[name][j]:,}" for name in kinds),
            f"{share[j]:.1%}",
        )
        for j in np.argsort(-share, kind="stable")[:10]
        if share[j]
    ]
    if rows:
        page.paragraph("The worst links. All are in links.csv.")
        page.table(("from", "to", *kinds, "lost or late"), rows)


def _thinned(result: Result, points: int) -> dict[str, Array]:
    """The mean of each stretch of rounds. Every n-th row would beat against the period."""
    assert result.folder
    rows = result.summary["rounds"] / result.summary.get("metrics_every", 1)
    stretch, before = max(1, math.ceil(rows / points)), 0.0
    counts = [COLUMNS.index(name) for name in ("sent", *MISHAPS)]
    kept, rest = [], np.empty((0, len(COLUMNS)))
    for block in metric_rows(result.folder):
        block[:, counts] /= np.diff(block[:, :1], axis=0, prepend=before)  # to be for one round
        rest, before = np.concatenate([rest, block]), block[-1, 0]
        whole = len(rest) // stretch * stretch
        kept.append(rest[:whole].reshape(-1, stretch, len(COLUMNS)).mean(axis=1))
        rest = rest[whole:]
    kept.append(rest.mean(axis=0, keepdims=True) if len(rest) else rest)
    return dict(zip(COLUMNS, np.concatenate(kept).T, strict=True))
