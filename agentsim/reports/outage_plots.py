"""When links were given up, who sat rounds out, and what agents did on their own clocks."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from agentsim.reports import plots
from agentsim.storage.run_data import RunData
from agentsim.support.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.container import BarContainer
    from matplotlib.figure import Figure

MOST_ROWS = 32


def draw_spells(result: RunData) -> Figure:
    """A chart of the rounds in which links were given up, for the links that were down longest."""
    last = result.summary["rounds"]
    spans: dict[str, list[tuple[int, int]]] = {}
    for spell in result.summary["links_given_up"]:
        name = " \u2013 ".join(plots.label(result.labels[k], 16) for k in spell["link"])
        length = (spell["until"] or last) - spell["start"]
        spans.setdefault(name, []).append((spell["start"], length))
    longest = sorted(spans, key=lambda name: -sum(n for _, n in spans[name]))[:MOST_ROWS]
    shown = [name for name in spans if name in longest]
    made, (axes,) = plots.figure(height=1.0 + 0.22 * len(shown), wide=True)
    for place, name in enumerate(shown):
        axes.broken_barh(spans[name], (place - 0.35, 0.7), color=plots.colour(1), linewidth=0.5)
    axes.set_yticks(range(len(shown)), shown, fontsize="small")
    axes.set(xlabel="round", xlim=(0, last), ylim=(len(shown) - 0.4, -0.6))
    return made


def draw_sitting_out(result: RunData) -> Figure:
    """A chart of the share of rounds that agents sat out, for the agents that sat out most."""
    shares = 100 * np.array(result.summary["sat_out"]) / result.summary["rounds"]
    shown = np.sort(np.argsort(-shares, kind="stable")[:MOST_ROWS])
    made, (axes,) = plots.figure(height=2.6, wide=True)
    _bars_by_agent(axes, result, shown, shares)
    axes.set(ylabel="rounds sat out (%)", ylim=(0, 100))
    return made


def draw_own_clocks(result: RunData) -> Figure:
    """Each agent's updates and the ages of its vectors: of many, the slowest and the fastest."""
    summary = result.summary
    updates = np.array(summary["updates"])
    order, half = np.argsort(updates, kind="stable"), MOST_ROWS // 2
    shown = np.union1d(order[:half], order[-half:])
    mean, oldest = (np.array(each, float) for each in (summary["mean_age"], summary["oldest_age"]))
    made, (counts, ages) = plots.figure(2, height=3.0)
    _bars_by_agent(counts, result, shown, updates)
    counts.set(ylabel="updates")
    _bars_by_agent(ages, result, shown, mean).set_label("mean")
    ages.plot(oldest[shown], "v", color=plots.colour(1), label="oldest")
    ages.set(ylabel="age of the vectors used (s)", ylim=(0, None))
    made.legend(loc="outside upper right", ncols=2)
    return made


def _bars_by_agent(axes: Axes, result: RunData, shown: Array, values: Array) -> BarContainer:
    names = [plots.label(result.labels[k], 14) for k in shown]
    look: plots.Look = {"rotation": 45, "ha": "right"} if max(map(len, names)) > 3 else {}
    axes.set_xticks(range(len(shown)), names, **look)
    axes.set(xlabel="agent")
    axes.grid(False, axis="x")
    return axes.bar(range(len(shown)), values[shown], color=plots.colour(0))
