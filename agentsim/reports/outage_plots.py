"""When links were given up, and who sat rounds out."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from agentsim.reports import plots
from agentsim.storage.run_data import RunData

if TYPE_CHECKING:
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
    axes.bar(range(len(shown)), shares[shown], color=plots.colour(0))
    names = [plots.label(result.labels[k], 14) for k in shown]
    look: plots.Look = {"rotation": 45, "ha": "right"} if max(map(len, names)) > 3 else {}
    axes.set_xticks(range(len(shown)), names, **look)
    axes.set(xlabel="agent", ylabel="rounds sat out (%)", ylim=(0, 100))
    axes.grid(False, axis="x")
    return made
