"""Figure 3 of Fainman and Vlaski: the error against epsilon, on random and on fixed graphs."""

from itertools import pairwise

import numpy as np

from agentsim.assembly.build import build
from agentsim.coordinator.metrics import decibels
from agentsim.graphs.families import family
from agentsim.mixing.learned import learn
from agentsim.paper.predictions import predicted_db, steady_of
from agentsim.paper.study import Panel, Study, quoted
from agentsim.reports import plots
from agentsim.reports.sweep_points import draw_points
from agentsim.scenario.load import load
from agentsim.support import blas, log, streams
from agentsim.support.types import Row
from agentsim.sweeps.playing import histories
from agentsim.sweeps.trials import steady

FAMILIES = ("erdos-renyi", "barabasi-albert", "tree")
TAU, STEP, ROUNDS = 5, 0.01, 2000
_EFFORT = (0.001, 0.04)
"""The paper's epsilons vary with its solver's progress; here the effort is drawn between these."""
_BINS = np.array([0, 0.01, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.75, 1])


def error_against_epsilon(study: Study) -> list[Panel]:
    graphs, rounds = study.size(1000, 6), study.size(ROUNDS, 100)
    rows = study.each("random graphs", one_graph, [(number, rounds) for number in range(graphs)])
    rows.sort(key=lambda row: row["number"])
    epsilons, levels = (np.array([r[k] for r in rows], float) for k in ("epsilon", "steady_msd_db"))
    expected = np.array([np.inf if r["predicted_db"] is None else r["predicted_db"] for r in rows])

    made, (axes,) = plots.figure(height=4.4)
    for number, name in enumerate(FAMILIES):
        own = [row["graph"].startswith(name) for row in rows]
        axes.scatter(epsilons[own], levels[own], s=9, alpha=0.5, c=plots.colour(number), label=name)
    failed = np.isnan(levels)
    if failed.any():
        place: plots.Look = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        top = np.ones(failed.sum())
        axes.plot(epsilons[failed], top, "kx", label=f"diverged ({failed.sum()})", **place)
    table = []
    for low, high in pairwise(_BINS):
        inside = (low <= epsilons) & (epsilons < high)
        if (inside & ~failed).any():
            table.append(
                {
                    "epsilon": f"{low:g} to {high:g}",
                    "graphs": int(inside.sum()),
                    "diverged": int((inside & failed).sum()),
                    "median_epsilon": np.median(epsilons[inside & ~failed]),
                    "median_msd_db": np.median(levels[inside & ~failed]),
                    "predicted_db": np.median(expected[inside & ~failed]),
                    "predicted_to_diverge": int(np.isinf(expected[inside]).sum()),
                }
            )
    x, y = (np.array([row[k] for row in table]) for k in ("median_epsilon", "median_msd_db"))
    fine = np.linspace(0, min(0.9, epsilons.max()))
    for row, trend in zip(table, y[0] - 20 * np.log10((1 - x) / (1 - x[0])), strict=True):
        row["trend_db"] = trend
    axes.plot(x, y, "k-o", label="median")
    axes.plot(
        x,
        [row["predicted_db"] for row in table],
        "--",
        color=plots.colour(3),
        label="predicted median",
    )
    trend = y[0] - 20 * np.log10((1 - fine) / (1 - x[0]))
    axes.plot(fine, trend, ":", color="grey", label="1/(1-\u03b5)\u00b2, through the first median")
    axes.set(xlabel="epsilon", ylabel="steady-state error (dB)")
    if not study.quick:
        axes.set_ylim(-35, -5)
        above = levels > -5
        axes.plot(epsilons[above], -5.5 + 0 * levels[above], "k^", label=f"higher ({above.sum()})")
    axes.legend(loc="upper left")
    caption = (
        f"{graphs:,} random 8-node graphs, each with its own data and a sequence of length {TAU} "
        f"learned for epsilon with a random effort. One-sample gradients, step {STEP}."
    )
    return [Panel("figure-3", made, caption, rows, table), _on_one_graph(study)]


def _on_one_graph(study: Study) -> Panel:
    """The same graph, tau and data throughout, so only epsilon can be the cause."""
    epsilons = study.size([0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9], [0, 0.6])
    made, panels = plots.figure(2)
    table: list[Row] = []
    for axes, graph in zip(panels, ("hypercube:8", "ring:8"), strict=True):
        keys = {"topology.graph": graph, "mixing.rule": "exact", "algorithm.step": STEP}
        keys["rounds"] = study.size(ROUNDS, 100)
        rows = study.sweep(keys, {"mixing.perturb": epsilons}, 32).settings
        levels = [predicted_db(study, keys | {"mixing.perturb": each}, 32) for each in epsilons]
        draw_points(axes, epsilons, rows, "steady_msd_db", "measured", 0, linestyle="none")
        axes.plot(epsilons, np.array(levels, float), "k--", label="predicted")
        fine = np.linspace(0, 0.6)
        trend = rows[0]["steady_msd_db"] - 20 * np.log10(1 - fine)
        axes.plot(fine, trend, ":", color="grey", label="1/(1-\u03b5)\u00b2")
        axes.set(
            xlabel="epsilon",
            ylabel="steady-state error (dB)",
            title=f"{graph}, tau {rows[0]['tau']}",
        )
        axes.legend()
        table += [
            quoted(r, graph=graph) | {"predicted_db": p} for r, p in zip(rows, levels, strict=True)
        ]
    caption = (
        "Each graph's exact sequence, with its weights shrunk at random until it has that epsilon. "
        f"One-sample gradients, step {STEP}, {rows[0]['trials']} trials. The dotted trend goes "
        "through the first point."
    )
    return Panel("figure-3-one-graph", made, caption, table, table)


def one_graph(job: tuple[int, int]) -> Row:
    number, rounds = job
    random = streams.generator("random graphs", number)
    arguments = (f":{random.uniform(0.1, 0.9):.3f}", f":{random.integers(1, 7)}", "")
    name = f"{FAMILIES[number % 3]}:8{arguments[number % 3]}"
    effort = float(np.exp(random.uniform(*np.log(_EFFORT))))
    with blas.one_thread(), log.collect(quiet=True), np.errstate(all="ignore"):
        sequence = learn(family(name, number), TAU, "epsilon", seed=number, effort=effort)
        keys = {"topology.graph": name, "mixing.file": sequence, "algorithm.step": STEP}
        setup = build(load({"seed": number, "rounds": rounds}, keys), foresee=False)
        ((_, history),) = histories(setup, [0], "batch")
        expected = steady_of(setup)
    return {
        "number": number,
        "graph": name,
        "edges": len(setup.graph.edges),
        "effort": effort,
        "epsilon": sequence.epsilon,
        "status": history.status,
        "steady_msd_db": decibels(steady(history.msd, TAU)) if history.status == "done" else None,
        "predicted_db": decibels(expected.msd) if expected else None,
    }
