"""The curves of one run."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from agentsim.coordinator.metrics import COLUMNS, Columns, decibels, error_in
from agentsim.network.tally import MESSAGE_FAULTS
from agentsim.reports import plots
from agentsim.reports.scales import Scale
from agentsim.reports.titles import X_AXES, error_title, title_of
from agentsim.storage.run_data import RunData
from agentsim.storage.summary import FaultWindow
from agentsim.support.errors import InputError, suggest
from agentsim.support.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

POINTS = 2000
_BELOW_DB = 60
"""A part of the error that lies this far below the whole is rounding, or of no interest."""


def plot_run(
    result: RunData,
    y: str | Sequence[str] | None = None,
    x: str = "round",
    axes: Axes | None = None,
    scale: str | None = None,
) -> Figure:
    """Call it inside a `style`."""
    curves = thinned(result, POINTS)
    if x not in X_AXES:
        raise InputError(f"{x!r} is not an x axis. {suggest(x, X_AXES)}")
    if len(curves["round"]) and np.isnan(curves.get(X_AXES[x].of_run, np.nan)).all():
        raise InputError(f"this run is from a release that did not count {x}. Run it again.")
    y = y or score_among(result, curves)
    names = [y] if isinstance(y, str) else list(y or ())
    if unknown := [name for name in names if name not in curves]:
        raise InputError(f"the metrics have no {unknown[0]!r}. {suggest(unknown[0], curves)}")
    is_users = axes is not None
    axes = axes or plots.figure()[1][0]
    if names:
        draw_columns(axes, curves, names, x, scale)
    else:
        draw_errors(axes, curves, x, scale=scale)
    shade(axes, result.summary["fault_windows"], curves["round"], along(curves, x), named=True)
    if len(axes.get_legend_handles_labels()[0]) > 1:
        plots.legend([axes], inside=is_users)
    return plots.figure_of(axes)


def score_among(result: RunData, curves: Columns) -> str | None:
    score = result.summary.get("score")
    return score if score in curves else None


def along(curves: Columns, x: str) -> Array:
    """The curves' values on the named x axis, in that axis's unit."""
    return curves.get(X_AXES[x].of_run, np.nan * curves["round"]) / X_AXES[x].unit


def useful_axes(runs: list[Columns]) -> list[str]:
    """The x axes that a report draws."""
    costs = [x for x in ("time", "bytes") if any(along(curves, x).any() for curves in runs)]
    return ["round", *costs]


def draw_errors(
    axes: Axes, curves: Columns, x: str = "round", *, parts: bool = True, scale: str | None = None
) -> list[str]:
    """Draw the error and, with `parts`, those of its parts that are large enough to matter.
    Returns the names of the curves drawn."""
    from matplotlib import rcParams

    whole, known = error_in(curves), not np.isnan(curves["msd"]).all()
    heights, width = Scale(scale, ["msd"]), rcParams["lines.linewidth"]
    dot = "o" if len(whole) == 1 else None
    drawn = [error_title(known)]
    look: plots.Look = {"linewidth": 1.3 * width, "zorder": 5, "marker": dot}
    axes.plot(along(curves, x), heights.shown(whole), label=drawn[0], **plots.line(0), **look)
    lowest = whole.min(initial=math.inf)
    for number, (name, values) in enumerate(_parts(curves, known) if parts else (), 1):
        level = decibels(whole)
        matters = decibels(values) > np.maximum(level - _BELOW_DB, level.max(initial=0) - 260)
        if len(matters) and matters.mean() > 0.05:
            look = plots.line(number) | {"linewidth": 0.6 * width, "zorder": 6, "marker": dot}
            if np.count_nonzero(np.diff(matters)) > 20:  # as a line, it would fill the axes
                look |= {"linestyle": "none", "marker": ".", "markersize": 1.5 * width, "zorder": 3}
            shown = heights.shown(np.maximum(values, 1e-40))
            axes.plot(along(curves, x), shown, label=name, **look)
            drawn.append(name)
            lowest = min(lowest, values[matters].min())
    plots.name_x_axis(axes, x)
    heights.finish(axes, "error" if len(drawn) > 1 else drawn[0])
    if len(drawn) > 1 and heights.kind != "linear":  # a part that vanishes leaves at the bottom
        bottom = float(heights.shown(np.array(max(lowest, 1e-40) / 10)))
        axes.set_ylim(bottom=max(bottom, axes.get_ylim()[0]))
    return drawn


def _parts(curves: Columns, known: bool) -> list[tuple[str, Array]]:
    centre = ("centroid error", curves["centroid_error"])
    return [
        centre if known else ("squared gradient", curves["gradient_norm"] ** 2),
        ("consensus error", curves["consensus_error"]),
        ("tracking error, squared", curves["tracking_error"] ** 2),
    ]


def draw_columns(
    axes: Axes, curves: Columns, names: list[str], x: str = "round", scale: str | None = None
) -> None:
    """Draw the named columns of the metrics."""
    heights = Scale(scale, names, np.concatenate([curves[name] for name in names]))
    titles = [plots.label(title_of(name) or name) for name in names]
    for number, (name, title) in enumerate(zip(names, titles, strict=True)):
        measured = ~np.isnan(curves[name])
        look: plots.Look = plots.line(number) | {"marker": "o" if measured.sum() < 12 else None}
        values = heights.shown(curves[name][measured])
        axes.plot(along(curves, x)[measured], values, label=title, **look)
    plots.name_x_axis(axes, x)
    heights.finish(axes, titles[0] if len(names) == 1 else "")


def shade(
    axes: Axes, windows: list[FaultWindow], rounds: Array, x: Array, *, named: bool = False
) -> None:
    """Shade the rounds in which faults were active. `x` holds the position of each of `rounds`."""
    spans: dict[tuple[int, float], list[str]] = {}
    for window in windows[:50]:
        if len(rounds) and window["start"] <= rounds[-1]:
            span = (window["start"], window["until"] or math.inf)
            spans.setdefault(span, []).append(window["kind"])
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
            axes.annotate(f" {name}", (left, 0.99 - 0.05 * (number % 4)), fontsize="small", **place)


def thinned(result: RunData, points: int) -> Columns:
    """The run's metrics, reduced to about `points` rows by averaging stretches of rounds. Taking
    every n-th row instead would alias with the period of the mixing sequence."""
    stretch = max(1, math.ceil(rows_of(result) / points))
    names = list(COLUMNS)
    kept = []
    before = 0.0  # the last round of the previous block
    rest = None  # the rows of earlier blocks that did not fill a stretch
    for block in result._rows():
        if not len(block["round"]):
            continue
        rounds = np.diff(block["round"], prepend=before)
        before = block["round"][-1]
        block = block | {name: block[name] / rounds for name in ("sent", *MESSAGE_FAULTS)}
        names = list(block)
        table = np.column_stack(list(block.values()))
        table = table if rest is None else np.concatenate([rest, table])
        whole = len(table) // stretch * stretch
        kept.append(_mean(table[:whole].reshape(-1, stretch, len(names))))
        rest = table[whole:]
    if rest is not None and len(rest):
        kept.append(_mean(rest[None]))
    return dict(zip(names, np.concatenate([np.empty((0, len(names))), *kept]).T, strict=True))


def rows_of(result: RunData) -> float:
    """About how many rows the run's metrics have."""
    return result.summary["rounds"] / result.summary.get("metrics_every", 1)


def _mean(stretches: Array) -> Array:
    """The mean of each stretch of rows, leaving out the values that were not measured (NaN)."""
    measured = np.sum(~np.isnan(stretches), axis=1)
    return np.asarray(np.nansum(stretches, axis=1) / np.where(measured, measured, np.nan))
