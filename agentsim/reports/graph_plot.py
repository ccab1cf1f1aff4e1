"""The graph, with each link coloured by the share of its messages that went missing."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from agentsim.graphs.graph import Graph
from agentsim.network.tally import Counts
from agentsim.reports import plots
from agentsim.reports.layout import positions
from agentsim.support.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LABELLED = 64
MOST_ARROWS = 300
_MOST_EDGES = 30_000


def draw_graph(
    graph: Graph, links: dict[str, Array], departed: list[int], one_way: list[tuple[int, int]]
) -> Figure:
    from matplotlib import colormaps
    from matplotlib.collections import LineCollection
    from matplotlib.colors import ListedColormap
    from matplotlib.ticker import PercentFormatter

    made, (axes,) = plots.figure(height=4.8)
    points = positions(graph)
    loss = _edge_loss(graph, links)
    large = graph.size > _LABELLED
    shown = np.argsort(np.nan_to_num(loss), kind="stable")[-_MOST_EDGES:]
    colours = ListedColormap(colormaps["viridis"](np.linspace(0.05, 0.92, 128)))
    lines = LineCollection(
        list(points[graph.edges[shown]]),
        array=loss[shown],
        cmap=colours.with_extremes(bad="#dddddd"),
        clim=(0, max(0.01, np.nan_to_num(loss).max(initial=0))),
        linewidths=0.4 if len(shown) > 300 else 2.2,
        rasterized=len(shown) > 300,
    )
    axes.add_collection(lines)
    if len(one_way) <= MOST_ARROWS:
        arrow = {"arrowstyle": "-|>", "color": "#222222", "linewidth": 0, "mutation_scale": 20}
        for sender, receiver in one_way:
            link = points[receiver] - points[sender]
            tail = points[sender] + 0.5 * link
            head = points[sender] + 0.6 * link
            axes.annotate("", head, tail, arrowprops=arrow)
    faces = np.where(np.isin(np.arange(graph.size), departed), plots.colour(1), "#222222")
    axes.scatter(
        points[:, 0], points[:, 1], s=2 if large else 28, c=faces, zorder=3, rasterized=large
    )
    if not large:
        halo = {"facecolor": "white", "alpha": 0.7, "edgecolor": "none", "pad": 0.6}
        place: plots.Look = {"xytext": (0, 6), "textcoords": "offset points", "ha": "center"}
        for name, point in zip(graph.labels, points, strict=False):
            axes.annotate(plots.label(name, 24), point, fontsize="small", bbox=halo, **place)
    if np.nan_to_num(loss).any():
        made.colorbar(lines, label="messages lost or late", format=PercentFormatter(1), shrink=0.7)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.08)
    axes.set_axis_off()
    return made


def _edge_loss(graph: Graph, links: dict[str, Array]) -> Array:
    """The share of each edge's messages that were lost or late, over both directions. It is NaN
    where nothing was sent."""
    ends = np.sort([links["sender"], links["receiver"]], axis=0)
    edge = np.searchsorted(graph.edges @ [graph.size, 1], ends[0] * graph.size + ends[1])
    counts = Counts.of(links)
    lost = np.bincount(edge, counts.missed, len(graph.edges))
    total = np.bincount(edge, counts.carried, len(graph.edges))
    return np.asarray(lost / np.where(total > 0, total, np.nan))
