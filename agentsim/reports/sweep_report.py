"""A sweep's report: mean curves, the result against the varied keys, and a table."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from agentsim.reports import plots
from agentsim.reports.page import Page
from agentsim.storage.sweep_result import Sweep
from agentsim.support import units
from agentsim.support.errors import count
from agentsim.support.types import Array, Keyword, Own, Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_MOST_CURVES = 16
_MOST_PANELS = 12


def write_sweep_report(sweep: Sweep, path: Path, figures: Path | None) -> None:
    assert sweep.folder
    page = Page(f"agentsim sweep: {sweep.folder.resolve().name}", figures)
    trials = sweep.settings[0]["trials"]
    page.paragraph(
        f"{count(len(sweep.settings), 'setting')}, each with the same {count(trials, 'trial')}. "
        "The steady state is the mean over the last fifth of the rounds. Bands and bars are 95% "
        f"confidence intervals. Costs are medians, to first reach {sweep.target_db:g} dB."
    )
    for warning in sweep.warnings():
        page.warning(warning)
    keys = [key for key, values in sweep.vary.items() if len(values) > 1]
    with plots.style():
        page.heading("Mean error")
        made, (axes,) = plots.figure(height=4.2)
        made.set_figwidth(10)
        some = np.unique(np.linspace(0, len(sweep.settings) - 1, _MOST_CURVES).round().astype(int))
        for number, j in enumerate(some):
            row = sweep.settings[j]
            draw_curve(axes, sweep.curves[j], _name(row, keys) + shortfall(row), number)
        axes.set(xlabel="round", ylabel="mean square deviation (dB)")
        made.legend(loc="outside right upper", title=plots.label(", ".join(keys)))
        left_out = f" {len(some)} of the settings are drawn." * (len(some) < len(sweep.settings))
        page.figure(made, "curves", f"All curves are in curves.csv.{left_out}")
        if keys:
            page.heading("Against " + ", ".join(keys))
            _against(page, sweep, keys)
        if len(keys) > 1:
            _heat_maps(page, sweep, keys)
    page.heading("Settings")
    page.table(*table(sweep), "summary.csv")
    page.save(path)


def table(sweep: Sweep) -> tuple[list[str], list[list[str]]]:
    """A header and rows of text, for the report and the terminal."""
    timed = any(row["seconds_to_target"] for row in sweep.settings)
    header = [*sweep.vary, "step", "done", "steady MSD (dB)", f"reach {sweep.target_db:g} dB"]
    header += ["rounds", *["time"] * timed, "sent"]
    rows = []
    for row in sweep.settings:
        level, margin = row["steady_msd_db"], row["steady_margin_db"]
        steady = "-" if level is None else f"{level:.1f}" + (f" +/- {margin:.1f}" if margin else "")
        shows: list[tuple[str, Callable[[float], str]]] = [("rounds_to_target", "{:,.0f}".format)]
        shows += [("seconds_to_target", units.show_seconds)] * timed
        shows += [("bytes_to_target", units.show_bytes)]
        rows.append(
            [
                *(str(row[key]) for key in sweep.vary),
                f"{row['step']:g}",
                f"{row['done']}/{row['trials']}{shortfall(row)}",
                steady,
                f"{row['reached_target']}/{row['trials']}",
                *("-" if row[name] is None else show(row[name]) for name, show in shows),
            ]
        )
    return header, rows


def shortfall(row: Row) -> str:
    missing = [f"{row[status]} {status}" for status in ("diverged", "failed") if row[status]]
    return f" ({', '.join(missing)})" if missing else ""


def draw_curve(axes: Axes, curve: dict[str, Array], name: str, number: int) -> None:
    look, level, margin = plots.line(number), curve["msd_db"], curve["margin_db"]
    axes.plot(curve["round"], level, label=plots.label(name, 64), **look)
    band = (level - margin, level + margin)
    axes.fill_between(curve["round"], *band, color=look["color"], alpha=0.2, linewidth=0)


def draw_points(
    axes: Axes,
    x: Sequence[float],
    rows: list[Row],
    column: str,
    name: str,
    number: int,
    **look: Keyword,
) -> None:
    """A cross marks a setting in which some trials did not finish; at the top edge, all."""
    look = plots.line(number) | {"marker": plots.MARKERS[number % len(plots.MARKERS)]} | look
    y = np.array([row[column] for row in rows], dtype=float)
    margins = [row["steady_margin_db"] if column == "steady_msd_db" else None for row in rows]
    axes.plot(x, y, label=plots.label(name, 64), **look)
    axes.errorbar(x, y, np.array(margins, dtype=float), fmt="none", color=look["color"], lw=1)
    for place, level, row in zip(x, y, rows, strict=True):
        cross = {"marker": "x", "markersize": 9, "color": look["color"], "clip_on": False}
        if row["done"] < row["trials"] and math.isfinite(level):
            axes.plot(place, level, **cross)
        elif not row["done"]:
            axes.set_ymargin(0.2)
            axes.plot(
                place, 0.98 - 0.022 * (number % 5), transform=axes.get_xaxis_transform(), **cross
            )


def _name(row: Row, keys: list[str]) -> str:
    return ", ".join(plots.label(row[key], 24) for key in keys) or "mean"


def _groups(sweep: Sweep, keys: list[str]) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in sweep.settings:
        groups.setdefault(", ".join(str(row[key]) for key in keys), []).append(row)
    return groups


def _numeric(values: list[Own]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _against(page: Page, sweep: Sweep, keys: list[str]) -> None:
    key = max(keys, key=lambda key: (_numeric(sweep.vary[key]), len(sweep.vary[key])))
    values, others = sweep.vary[key], [other for other in keys if other != key]
    numeric = _numeric(values)
    columns = {"steady_msd_db": "steady-state MSD (dB)"}
    timed = any(row["seconds_to_target"] for row in sweep.settings)
    if any(row["rounds_to_target"] for row in sweep.settings):
        unit = "seconds" if timed else "rounds"
        columns[f"{unit}_to_target"] = f"{unit} to {sweep.target_db:g} dB"
    made, panels = plots.figure(len(columns))
    for axes, (column, title) in zip(panels, columns.items(), strict=True):
        groups = list(_groups(sweep, others).items())[:_MOST_CURVES]
        for number, (name, rows) in enumerate(groups):
            rows = sorted(rows, key=lambda row: row[key]) if numeric else rows
            x = [row[key] if numeric else values.index(row[key]) for row in rows]
            draw_points(axes, x, rows, column, name, number)
        axes.set(xlabel=plots.label(key), ylabel=title)
        if not numeric:
            _ticks(axes.xaxis, values)
            axes.set_xlim(-0.5, len(values) - 0.5)
        elif min(values) > 0 and max(values) >= 20 * min(values):
            plots.log_scale(axes, "x")
    if others:
        entries, title = panels[0].get_legend_handles_labels(), plots.label(", ".join(others))
        made.legend(*entries, loc="outside right upper", title=title)
    crosses = " A cross: some trials did not finish; at the top edge, none did."
    page.figure(made, "against", f"By {key}.{crosses * any(map(shortfall, sweep.settings))}")


def _heat_maps(page: Page, sweep: Sweep, keys: list[str]) -> None:
    across, down = sweep.vary[keys[0]], sweep.vary[keys[1]]
    panels = list(_groups(sweep, keys[2:]).items())[:_MOST_PANELS]
    levels = [row["steady_msd_db"] for row in sweep.settings if row["done"]] or [0.0]
    low, high = min(levels), max(levels) + 1e-9
    for number, (name, rows) in enumerate(panels):
        made, (axes,) = plots.figure(height=min(6, 1.6 + 0.45 * len(down)))
        grid = np.full((len(down), len(across)), np.nan)
        for row in rows:
            i, j, level = down.index(row[keys[1]]), across.index(row[keys[0]]), row["steady_msd_db"]
            grid[i, j] = np.nan if level is None else level
            if len(across) <= 12 and len(down) <= 12:
                text = "-" if level is None else f"{level:.1f}"
                text += f"\n{row['done']}/{row['trials']} done" * (row["done"] < row["trials"])
                dark = level is not None and level < (low + high) / 2
                axes.text(j, i, text, ha="center", va="center", size=8, c="white" if dark else "k")
        image = axes.imshow(grid, aspect="auto", vmin=low, vmax=high, interpolation="none")
        made.colorbar(image, label="steady-state MSD (dB)")
        _ticks(axes.xaxis, across)
        _ticks(axes.yaxis, down)
        axes.set(xlabel=plots.label(keys[0]), ylabel=plots.label(keys[1]))
        axes.grid(False)
        caption = f"{', '.join(keys[2:])}: {name}." if keys[2:] else "Both keys together."
        page.figure(made, "heat-map" + f"-{number + 1}" * (len(panels) > 1), caption)


def _ticks(axis: Axis, values: list[Own]) -> None:
    places = range(0, len(values), math.ceil(len(values) / 14))
    names = [plots.label(values[j], 20) for j in places]
    slanted = axis is axis.axes.xaxis and sum(map(len, names)) > 36
    look: plots.Look = {"rotation": 30, "ha": "right"} if slanted else {}
    axis.set_ticks(places, names, **look)
