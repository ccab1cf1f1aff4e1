"""Figure 3 of Fainman and Vlaski: steady-state error against epsilon, on random graphs."""

from contextlib import closing
from itertools import pairwise

import numpy as np

from agentsim.graphs.families import family
from agentsim.mixing.learned import learn
from agentsim.reports import plots
from agentsim.roles.metrics import decibels
from agentsim.runs.progress import shown
from agentsim.scenario.build import build
from agentsim.scenario.load import load
from agentsim.studies import pool
from agentsim.studies.courses import courses
from agentsim.studies.figures.study import Panel, Study
from agentsim.studies.trials import steady
from agentsim.support import blas, log, streams
from agentsim.support.types import Row

FAMILIES = ("erdos-renyi", "barabasi-albert", "tree")
TAU, STEP, ROUNDS = 5, 0.01, 2000
_EFFORT = (0.001, 0.04)
"""The paper's epsilons vary with its solver's progress; here the effort is drawn between these."""
_BINS = np.array([0, 0.01, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.75, 1])


def error_against_epsilon(study: Study) -> list[Panel]:
    graphs, rounds = study.size(1000, 6), study.size(ROUNDS, 100)
    jobs = ((number, rounds) for number in range(graphs))
    rows: list[Row] = []
    with (
        shown(study.progress) as progress,
        closing(pool.each(one_graph, jobs, study.size(study.workers, 1))) as results,
    ):
        for row in results:
            rows.append(row)
            progress("random graphs", len(rows), graphs)
    rows.sort(key=lambda row: row["number"])
    epsilons, levels = (np.array([r[k] for r in rows], float) for k in ("epsilon", "steady_msd_db"))

    made, (axes,) = plots.figure(height=4.4)
    for number, name in enumerate(FAMILIES):
        own = [row["graph"].startswith(name) for row in rows]
        axes.scatter(
            epsilons[own], levels[own], s=9, alpha=0.5, c=plots.COLOURS[number], label=name
        )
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
                }
            )
    x, y = (np.array([row[k] for row in table]) for k in ("median_epsilon", "median_msd_db"))
    fine = np.linspace(0, min(0.9, epsilons.max()))
    for row, trend in zip(table, y[0] - 20 * np.log10((1 - x) / (1 - x[0])), strict=True):
        row["trend_db"] = trend
    axes.plot(x, y, "k-o", label="median")
    trend = y[0] - 20 * np.log10((1 - fine) / (1 - x[0]))
    axes.plot(fine, trend, "--", color="grey", label="1/(1-\u03b5)\u00b2, through the first median")
    axes.set(xlabel="epsilon", ylabel="steady-state MSD (dB)")
    if not study.quick:
        axes.set_ylim(-35, -5)
        above = levels > -5
        axes.plot(epsilons[above], -5.5 + 0 * levels[above], "k^", label=f"higher ({above.sum()})")
    axes.legend(loc="upper left")
    caption = (
        f"{graphs:,} random 8-node graphs, each with its own data and a sequence of length {TAU} "
        f"learned for epsilon with a random effort. One-sample gradients, step {STEP}."
    )
    return [Panel("figure-3", made, caption, rows, table)]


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
        ((_, course),) = courses(setup, [0], "batch")
    return {
        "number": number,
        "graph": name,
        "edges": len(setup.graph.edges),
        "effort": effort,
        "epsilon": sequence.epsilon,
        "status": course.status,
        "steady_msd_db": decibels(steady(course.msd, TAU)) if course.status == "done" else None,
    }
