"""A sweep's report: mean curves, the result against the varied keys, and a table."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from agentsim.reports import plots
from agentsim.reports.page import Page
from agentsim.reports.style import Paper, style
from agentsim.reports.sweep_plots import (
    MOST_PANELS,
    left_out,
    legend_title,
    panel_title,
    plot_sweep,
)
from agentsim.reports.sweep_points import draw_against, is_numeric, ticks
from agentsim.reports.sweep_text import (
    MOST_FURTHER,
    end_title,
    facts,
    further,
    groups,
    leading,
    shortfall,
    table,
    target_title,
    tuned_keys,
    unsettled,
    varied,
)
from agentsim.reports.titles import title_of
from agentsim.storage.sweep_data import SweepData
from agentsim.support.errors import count, listing


def write_sweep_report(
    sweep: SweepData, path: Path, figures: Path | None, paper: Paper = None
) -> None:
    assert sweep.folder
    page = Page(f"agentsim sweep: {sweep.folder.resolve().name}", figures)
    trials = sweep.settings[0]["trials"]
    page.paragraph(
        f"{count(len(sweep.settings), 'setting')}, each with the same {count(trials, 'trial')}."
    )
    if tuned := tuned_keys(sweep):
        page.paragraph(f"Each has the {listing(tuned)} that did best on other trials; see tuning/.")
    page.facts(facts(sweep))
    for warning in sweep.warnings():
        page.warning(warning)
    keys = varied(sweep)
    with style(paper):
        _add_curves(page, sweep)
        if keys:
            page.heading("Against " + ", ".join(title_of(key) or "the setting" for key in keys))
            _add_against(page, sweep, keys)
        if len(keys) > 1:
            _add_heat_maps(page, sweep, keys)
    page.heading("Settings")
    page.table(*table(sweep, intervals=True), "summary.csv")
    page.paragraph(
        "A trial's error is its mean over the last fifth of the rounds, or its last if it was "
        "stopped or not measured in every round. Its margin ends where the 95% Student interval "
        f"does. Costs are medians, to first reach {target_title(sweep)}. From the round under "
        "'stays', the error stays there. In brackets is "
        + ("the median's 95% interval." if trials > 5 else "the range of the trials.")
    )
    page.save(path)


def _add_curves(page: Page, sweep: SweepData) -> None:
    files = {"msd_db": "curves"}
    files |= {name: f"further-{n}" for n, name in enumerate(further(sweep)[:MOST_FURTHER], 1)}
    for name in sorted(files, key=lambda name: name != leading(sweep)):
        page.heading("Mean " + ("error" if name == "msd_db" else title_of(name)))
        bands = "Bands are 95% intervals. " if name == "msd_db" else ""
        caption = f"{bands}All curves are in curves.csv.{left_out(sweep)}"
        page.figure(plot_sweep(sweep, name), files[name], caption)


def _add_against(page: Page, sweep: SweepData, keys: list[str]) -> None:
    key = max(keys, key=lambda key: (is_numeric(sweep.vary[key]), len(sweep.vary[key])))
    columns = ["steady_msd_db" if leading(sweep) == "msd_db" else leading(sweep)]
    if any(row["rounds_to_target"] for row in sweep.settings):
        timed = any(row["seconds_to_target"] for row in sweep.settings)
        columns.append("seconds_to_target" if timed else "rounds_to_target")
    made, panels = plots.figure(len(columns))
    for axes, column in zip(panels, columns, strict=True):
        draw_against(axes, sweep, column, key)
    if others := [other for other in keys if other != key]:
        plots.legend(panels, legend_title(others))
    caption = "Bars are intervals, as in the table below."
    if any(map(shortfall, sweep.settings)):
        caption += " A cross: some trials did not finish."
    if "steady_msd_db" in columns and any(map(unsettled, sweep.settings)):
        caption += " A hollow mark: the error had not levelled off."
    page.figure(made, "against", caption)


def _add_heat_maps(page: Page, sweep: SweepData, keys: list[str]) -> None:
    across, down = sweep.vary[keys[0]], sweep.vary[keys[1]]
    panels = list(groups(sweep.settings, keys[2:]).values())[:MOST_PANELS]
    levels = [row["steady_msd_db"] for row in sweep.settings if row["done"]] or [0.0]
    low, high = min(levels), max(levels) + 1e-9
    for number, rows in enumerate(panels):
        made, (axes,) = plots.figure(height=min(6, 1.6 + 0.45 * len(down)))
        grid = np.full((len(down), len(across)), np.nan)
        for row in rows:
            i, j = down.index(row[keys[1]]), across.index(row[keys[0]])
            level = row["steady_msd_db"]
            grid[i, j] = np.nan if level is None else level
            if len(across) <= 12 and len(down) <= 12:
                text = "-" if level is None else f"{level:.1f}"
                if row["done"] < row["trials"]:
                    text += f"\n{row['done']}/{row['trials']} done"
                dark = level is not None and level < (low + high) / 2
                axes.text(
                    j, i, text, ha="center", va="center", size="small", c="white" if dark else "k"
                )
        image = axes.imshow(grid, aspect="auto", vmin=low, vmax=high, interpolation="none")
        made.colorbar(image, label=f"{end_title(sweep)} (dB)")
        ticks(axes.xaxis, keys[0], across)
        ticks(axes.yaxis, keys[1], down)
        axes.set(xlabel=plots.label(title_of(keys[0])), ylabel=plots.label(title_of(keys[1])))
        axes.grid(False)
        caption = f"With {panel_title(rows[0], keys[2:])}." if keys[2:] else "Both keys together."
        page.figure(made, f"heat-map-{number + 1}" if len(panels) > 1 else "heat-map", caption)
