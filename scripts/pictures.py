"""Draw the manual's pictures into docs/images/. Those of its examples come from the examples.

Given names of the gallery's scripts, such as `choco`, it draws those pictures instead.
"""

import contextlib
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import agentsim
from agentsim.graphs.families import family
from agentsim.reports import plots
from agentsim.reports.layout import positions
from agentsim.reports.style import style

DOCS = Path(__file__).resolve().parents[1] / "docs"
SCENARIO = {
    "rounds": 200,
    "topology": {"graph": "hypercube:8"},
    "problem": {"batch": "full", "features": 5, "heterogeneity": 1.0},
    "algorithm": {"step": 0.2},
}
CUBE = (np.arange(8)[:, None] >> np.arange(3) & 1) @ np.array([[1, 0], [0, 1], [0.5, 0.36]])
FROM_EXAMPLES = {
    "tutorial.md": {"methods.png": "tutorial.png"},
    "how-to/figures.md": {"curves.png": "curves.png", "costs.png": "costs.png"},
}


def draw_graph(axes, graph, labels, colours, used=None):
    points = CUBE if graph.name == "hypercube:8" else positions(graph)
    for ends in graph.edges:
        is_used = used is not None and used[tuple(ends)] > 0
        look = {"color": plots.colour(0), "linewidth": 3.5} if is_used else {"color": "#bbbbbb"}
        axes.plot(*points[ends].T, zorder=1, **look)
    axes.scatter(*points.T, s=560, c="white", edgecolors=colours, linewidths=2, zorder=2)
    for label, point in zip(labels, points, strict=True):
        axes.annotate(label, point, ha="center", va="center")
    axes.set_aspect("equal")
    axes.margins(0.14)
    axes.set_axis_off()


def agents():
    figure, (left, right) = plots.figure(2, height=3.2)
    colours = [plots.colour(k) if k != 6 else "#882255" for k in range(8)]
    draw_graph(left, family("ring:8"), range(8), colours)
    left.set_title("agents talk to their neighbours")
    minima, models = np.array([-2.4, 1.9, -0.6, 2.8, 0.3, -1.5, 1.1, 2.4]), np.linspace(-4, 5, 200)
    costs = (models - minima[:, None]) ** 2 / 2
    for cost, colour in zip(costs, colours, strict=True):
        right.plot(models, cost, color=colour, linewidth=0.9)
    right.plot(models, costs.mean(axis=0), color="black", linewidth=3)
    best = minima.mean(), costs.mean(axis=0).min()
    right.annotate(
        "the optimum:\nthe minimum of the mean cost",
        best,
        (best[0], 5.6),
        ha="center",
        arrowprops={"arrowstyle": "->"},
        backgroundcolor="white",
    )
    right.set(title="each has its own cost", xlabel="model", ylabel="cost", ylim=(0, 7))
    return figure


def sequence():
    figure, panels = plots.figure(4, height=2.7)
    graph, values = family("hypercube:8"), np.array([0.0, 2, 12, 6, 14, 10, 1, 11])
    draw_graph(panels[0], graph, [f"{v:g}" for v in values], "black")
    panels[0].set_title("at the start")
    for round, matrix in enumerate(agentsim.design("hypercube:8").matrices, 1):
        values = matrix @ values
        draw_graph(panels[round], graph, [f"{v:g}" for v in values], "black", matrix)
        panels[round].set_title(f"after round {round}")
    return figure


def tracking():
    figure, (axes,) = plots.figure(height=2.9)
    for number, (name, title) in enumerate(
        [("aug-dgm", "tracking"), ("atc-diffusion", "diffusion")]
    ):
        metrics = agentsim.run(SCENARIO, {"algorithm.name": name}).metrics
        axes.plot(
            metrics["round"], 10 * np.log10(metrics["msd"]), label=title, **plots.line(number)
        )
    axes.set(xlabel="round", ylabel="error (dB)")
    axes.legend()
    return figure


def lost():
    def lose_one(packet):
        packet.dropped = (packet.round, packet.exchange, packet.receiver) == (10, 1, 0)

    figure, (left, right) = plots.figure(2, height=3)
    for number, (policy, title) in enumerate([("running-sum", "running sums"), ("self", "naive")]):
        keys = {"algorithm.on_loss": policy, "faults": [lose_one]}
        metrics, look = agentsim.run(SCENARIO, keys).metrics, plots.line(number)
        left.plot(
            metrics["round"][:25], metrics["tracking_error"][:25], drawstyle="steps-post", **look
        )
        right.plot(metrics["round"], 10 * np.log10(metrics["msd"]), label=title, **look)
    left.set(
        xlabel="round", ylabel="error in the trackers' sum", title="one message is lost in round 10"
    )
    right.set(xlabel="round", ylabel="error (dB)", title="what that does to the models")
    right.legend()
    return figure


def from_examples(page, pictures):
    blocks = re.findall(r"```(\w+)(?: file=(\S+))?\n(.*?)```", (DOCS / page).read_text(), re.S)
    names = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for language, file, block in blocks:
            if file:
                Path(file).write_text(block)
            elif language == "python":
                exec(block, names)
        for made, kept in pictures.items():
            shutil.copyfile(made, DOCS / "images" / kept)


def from_gallery(name):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        subprocess.run([sys.executable, DOCS.parent / "examples" / f"{name}.py"], check=True)
        shutil.copyfile(f"{name}.png", DOCS / "images" / f"{name}.png")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        from_gallery(name)
    if not sys.argv[1:]:
        with style():
            for draw in (agents, sequence, tracking, lost):
                draw().savefig(DOCS / "images" / f"{draw.__name__}.png", dpi=110)
        for page, pictures in FROM_EXAMPLES.items():
            from_examples(page, pictures)
