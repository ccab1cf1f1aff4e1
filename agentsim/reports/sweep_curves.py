"""A sweep's mean curves."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from agentsim.reports import plots
from agentsim.reports.scales import Scale
from agentsim.reports.sweep_text import knows_optimum, name_of, shortfall
from agentsim.reports.titles import X_AXES, error_title, title_of
from agentsim.storage.sweep_data import SweepData
from agentsim.support.types import Array, Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CURVES = 16
_MOST_BANDS = 8
"""More would hide the curves."""


def draw_curves(
    axes: Axes,
    sweep: SweepData,
    rows: list[Row],
    keys: list[str],
    y: str,
    x: str,
    *,
    scale: str | None,
    bands: bool,
) -> None:
    """One panel, with the settings in `rows`, which the `keys` tell apart."""
    some = np.unique(np.linspace(0, len(rows) - 1, MOST_CURVES).round().astype(int))
    in_legend = bool(keys) and len(rows) == len(sweep.settings)  # else that is for all panels
    every = np.concatenate([curve.get(y, []) for curve in sweep.curves])
    heights = Scale(scale, ["msd" if y == "msd_db" else y], every)
    bands = bands and len(some) <= _MOST_BANDS
    unfinished, drawn = [], []
    for number, row in enumerate(rows[j] for j in some):
        name = name_of(row, keys) or "mean"
        if shortfall(row):
            unfinished.append(plots.label(name + shortfall(row), 64))
        name += shortfall(row) if in_legend else ""
        curve = sweep.curves[row["setting"]]
        points = draw_curve(axes, curve, name, number, y, x, heights=heights, bands=bands)
        reason = "stopped at its goal" if _all_stopped(sweep, row) else "all rounds played"
        drawn.append((*points, plots.colour(number), reason))
    plots.mark_ends(axes, drawn)
    if unfinished and not in_legend:
        plots.note(axes, "\n".join(unfinished))
    plots.name_x_axis(axes, x)
    title = error_title(knows_optimum(sweep)) if y == "msd_db" else plots.label(title_of(y))
    heights.finish(axes, title)


def draw_curve(
    axes: Axes,
    curve: dict[str, Array],
    name: str,
    number: int,
    y: str = "msd_db",
    x: str = "round",
    *,
    heights: Scale | None = None,
    bands: bool = True,
) -> tuple[Array, Array]:
    """Draw one setting's mean curve, and return its points. The error's has a confidence band."""
    heights = heights or Scale(None, ["msd" if y == "msd_db" else y])
    look, nothing = plots.line(number), np.full(len(curve["round"]), np.nan)
    along = curve.get(X_AXES[x].of_sweep, nothing) / X_AXES[x].unit
    values = curve.get(y, nothing)
    shown = heights.shown(10 ** (values / 10) if y == "msd_db" else values)
    axes.plot(along, shown, label=plots.label(name, 64), **look)
    if y == "msd_db" and bands:
        edges = (values - curve["margin_db"], values + curve["margin_db"])
        low, high = (heights.shown(10 ** (edge / 10)) for edge in edges)
        axes.fill_between(along, low, high, color=look["color"], alpha=0.2, linewidth=0)
    return along, shown


def _all_stopped(sweep: SweepData, setting: Row) -> bool:
    own = (row for row in sweep.rows if row["setting"] == setting["setting"])
    return all(row.get("stopped") for row in own if row["status"] == "done")
