"""`Sweep.plot`: which settings go into which panel, as curves or as points."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from agentsim.reports import plots
from agentsim.reports.sweep_curves import MOST_CURVES, draw_curves
from agentsim.reports.sweep_points import BITS, draw_against, is_numeric
from agentsim.reports.sweep_text import further, groups, name_of, varied
from agentsim.reports.titles import X_AXES, title_of
from agentsim.storage.sweep_data import LATER_TO_TARGET, TO_TARGET, SweepData
from agentsim.support.errors import InputError, suggest
from agentsim.support.types import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 12


def plot_sweep(
    sweep: SweepData,
    y: str = "msd_db",
    x: str = "round",
    panels: str | None = None,
    given: Axes | Sequence[Axes] | None = None,
    *,
    scale: str | None = None,
    bands: bool = True,
) -> Figure:
    """Call it inside a `style`."""
    is_key = x in sweep.vary
    y = _checked_column(sweep, y, x)
    across = _panel_keys(sweep) if panels is None else [_check(panels, "panels", list(sweep.vary))]
    axes = [] if given is None else list(np.ravel(np.array(given, dtype=object)))
    across = [] if is_key or len(axes) == 1 else across
    shown = list(groups(sweep.settings, across).values())[:MOST_PANELS]
    if axes and len(axes) != len(shown):
        raise InputError(f"ax must be one axes, or {len(shown)}: one for each panel.")
    coloured = [key for key in varied(sweep) if key not in (*across, x)]
    axes = axes or plots.grid(len(shown), sharey=True)[1]
    for panel, rows in zip(axes, shown, strict=True):
        if is_key:
            draw_against(panel, sweep, y, x, scale=scale, bands=bands)
        else:
            draw_curves(panel, sweep, rows, coloured, y, x, scale=scale, bands=bands)
        if across:
            panel.set_title(plots.label(panel_title(rows[0], across), 40))
        if given is None and (spec := panel.get_subplotspec()) and not spec.is_first_col():
            panel.set_ylabel("")
    if coloured or len(axes[0].get_legend_handles_labels()[0]) > 1:
        plots.legend(axes, legend_title(coloured), inside=given is not None)
    return plots.figure_of(axes[0])


def left_out(sweep: SweepData) -> str:
    panels = groups(sweep.settings, _panel_keys(sweep))
    all_drawn = len(panels) <= MOST_PANELS and len(sweep.settings) <= len(panels) * MOST_CURVES
    return "" if all_drawn else " Only some of the settings are drawn."


def legend_title(keys: list[str]) -> str | None:
    return plots.label(", ".join(filter(None, map(title_of, keys)))) or None


def panel_title(setting: Row, keys: list[str]) -> str:
    """Such as `step: 0.1`."""
    named = ((title_of(key), name_of(setting, [key])) for key in keys)
    return ", ".join(f"{title}: {value}" if title else value for title, value in named)


def _checked_column(sweep: SweepData, y: str, x: str) -> str:
    measured = {name for curve in sweep.curves for name in curve}
    _check(x, "x", [*(name for name in X_AXES if X_AXES[name].of_sweep in measured), *sweep.vary])
    error = "steady_msd_db" if x in sweep.vary else "msd_db"
    if y in ("msd", "msd_db") and y not in further(sweep):
        return error
    costs = [*TO_TARGET, *LATER_TO_TARGET, BITS] if x in sweep.vary else []
    return _check(y, "y", [error, *costs, *further(sweep)])


def _panel_keys(sweep: SweepData) -> list[str]:
    """The varied keys that tell panels apart: all but the one that colour shows. That one is the
    settings' name, or else a key that is not numeric, or else the key with most values."""
    keys = varied(sweep)
    ranks = {k: (k == "name", not is_numeric(sweep.vary[k]), len(sweep.vary[k])) for k in keys}
    return [key for key in keys if key != max(keys, key=ranks.__getitem__)]


def _check(name: str, argument: str, known: list[str]) -> str:
    if name not in known:
        raise InputError(f"{argument} cannot be {name!r} here. {suggest(name, known)}")
    return name
