"""A sweep's results against a varied key: a point for each setting."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from agentsim.reports import plots
from agentsim.reports.scales import Scale
from agentsim.reports.sweep_curves import MOST_CURVES
from agentsim.reports.sweep_text import groups, name_of, result_title, varied
from agentsim.reports.titles import SHARES, title_of, value_title
from agentsim.storage.sweep_data import SweepData
from agentsim.support.types import Array, Keyword, Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

BITS = "bits_to_target"
_STEADY = "steady_msd_db"
_NEVER, _UNFINISHED = "never reached", "no trial finished"


def draw_against(
    axes: Axes,
    sweep: SweepData,
    column: str,
    key: str,
    *,
    scale: str | None = None,
    bands: bool = True,
) -> None:
    """Draw one result against a varied key. Points are joined only if the key is numeric."""
    values = sweep.vary[key]
    numeric = is_numeric(values)
    others = [other for other in varied(sweep) if other != key]
    settings = list(map(_with_bits, sweep.settings)) if column == BITS else sweep.settings
    series = list(groups(settings, others).values())[:MOST_CURVES]
    heights = _scale_of(column, scale)
    for number, rows in enumerate(series):
        look: plots.Look = {"heights": heights, "bands": bands}
        if numeric:
            rows = sorted(rows, key=lambda row: row[key])
            places = [row[key] for row in rows]
        else:
            aside = (number - (len(series) - 1) / 2) * min(0.1, 0.7 / len(series))
            places = [values.index(row[key]) + aside for row in rows]
            look["linestyle"] = "none"
        draw_points(axes, places, rows, column, name_of(rows[0], others), number, **look)
    heights.finish(axes, plots.label(result_title(sweep, column), 64))
    if column in ("bytes_to_target", BITS) and heights.kind == "linear":
        plots.in_thousands(axes.yaxis)
    axes.set_xlabel(plots.label(title_of(key)))
    if not numeric:
        ticks(axes.xaxis, key, values)
        axes.set_xlim(-0.5, len(values) - 0.5)
        return
    if min(values) > 0 and max(values) >= 20 * min(values):
        plots.log_scale(axes, "x")
    else:
        axes.locator_params("x", nbins=6)
    if key in SHARES:
        plots.in_percent(axes.xaxis)


def draw_points(
    axes: Axes,
    x: Sequence[float],
    rows: list[Row],
    column: str,
    name: str,
    number: int,
    *,
    heights: Scale | None = None,
    bands: bool = True,
    **look: Keyword,
) -> None:
    """Draw one point for each setting, with its interval. A cross marks a setting in which some
    trials did not finish, and a hollow mark an error that had not levelled off."""
    look = plots.line(number) | {"marker": plots.MARKERS[number % len(plots.MARKERS)]} | look
    heights = heights or _scale_of(column, None)
    y, low, high = map(heights.shown, _with_intervals(rows, column))
    axes.plot(x, y, label=plots.label(name, 64), **look)
    for place, level, bottom, top, row in zip(x, y, low, high, rows, strict=True):
        if not row["done"] or (row[column] is None and f"{column}_low" in row):
            _strip(axes, _NEVER if row["done"] else _UNFINISHED).plot(
                place, 0.2 + 0.15 * (number % 5), marker=look["marker"], color=look["color"]
            )
        if not math.isfinite(level):
            continue
        if bands and math.isfinite(bottom):
            _draw_interval(axes, place, level, bottom, top, look["color"])
        if column == _STEADY and row.get("settled") is False:
            axes.plot(place, level, markerfacecolor="white", zorder=3, **look)
        if row["done"] < row["trials"]:
            axes.plot(place, level, "x", markersize=9, color=look["color"], clip_on=False)


def is_numeric(values: Sequence[object]) -> bool:
    return all(type(value) in (int, float) for value in values)


def ticks(axis: Axis, key: str, values: Sequence[object]) -> None:
    places = range(0, len(values), math.ceil(len(values) / 14))
    names = [plots.label(value_title(key, values[j]), 24) for j in places]
    slanted = axis is axis.axes.xaxis and sum(map(len, names)) > 36
    look: plots.Look = {"rotation": 30, "ha": "right"} if slanted else {}
    axis.set_ticks(places, names, **look)


def _with_bits(setting: Row) -> Row:
    of_bytes = {end: setting[f"bytes_to_target{end}"] for end in ("", "_low", "_high")}
    return setting | {BITS + end: value and 8 * value for end, value in of_bytes.items()}


def _scale_of(column: str, asked: str | None) -> Scale:
    return Scale(asked, ["msd" if column == _STEADY else column])


def _with_intervals(rows: list[Row], column: str) -> tuple[Array, Array, Array]:
    """The column's values, and the lower and upper ends of their intervals. NaN where there is
    none."""

    def of(name: str) -> Array:
        return np.array([row.get(name) for row in rows], dtype=float)

    if column != _STEADY:
        return of(column), of(f"{column}_low"), of(f"{column}_high")
    level, margin = of(column), of("steady_margin_db")
    return 10 ** (level / 10), 10 ** ((level - margin) / 10), 10 ** ((level + margin) / 10)


def _draw_interval(
    axes: Axes, place: float, level: float, low: float, high: float, colour: Keyword
) -> None:
    """One that has no upper end, since too many trials never arrived, ends in an arrow."""
    axes.vlines(place, low, high if math.isfinite(high) else level, color=colour, linewidth=1)
    if not math.isfinite(high):
        arrow = {"arrowstyle": "<-", "color": colour, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", (place, level), (0, 20), textcoords="offset points", arrowprops=arrow)


def _strip(axes: Axes, reason: str) -> Axes:
    """A grey strip above the axes, for settings that have no value. It has no scale, so that a
    mark in it cannot be read as a number."""
    strips = {each.get_label(): cast("Axes", each) for each in axes.child_axes}
    if reason not in strips:
        bottom = 1.03 + 0.1 * len(strips)
        strip = axes.inset_axes((0, bottom, 1, 0.08), sharex=axes, label=reason)
        strip.set(facecolor="#ececec", ylim=(0, 1))
        strip.set_yticks([0.5], [reason.replace(" ", "\n", 1)], size="x-small", linespacing=0.9)
        strip.tick_params(which="both", length=0, labelbottom=False)
        strip.spines[:].set_visible(False)
        strip.grid(False)
        strips[reason] = strip
    return strips[reason]
