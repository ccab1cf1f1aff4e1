"""Figures 1, 2, 4 and 5 of Fainman and Vlaski, on their least-squares problem."""

from __future__ import annotations

import importlib.util
from typing import TYPE_CHECKING

import numpy as np

from agentsim.coordinator.metrics import Columns, decibels
from agentsim.inputs.graphs.source import load_graph
from agentsim.mixing.learned import learn
from agentsim.mixing.sequence import MixingSequence
from agentsim.paper.equal_terms import on_equal_terms
from agentsim.paper.predictions import draw_level, predicted, predicted_db
from agentsim.paper.study import SEQUENCES, Panel, Study, best_step, curve_rows, quoted
from agentsim.planning.design import design
from agentsim.reports import plots
from agentsim.reports.sweep_curves import draw_curve
from agentsim.reports.sweep_text import shortfall
from agentsim.runs.run import run
from agentsim.support import log
from agentsim.support.types import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Sequences = dict[str, MixingSequence]
_BOTH_GRADIENTS = (
    "Left: one-sample gradients, all at step {step}. Right: full gradients, each sequence near "
    "its own best step. Means of {trials} trials; rounds to the target are to -20 dB on the left "
    "and to -100 dB on the right. Thin lines: the predicted steady state."
)
_TRIALS = 32


def learned_against_fdla(study: Study) -> list[Panel]:
    graph = "backbone"
    sequences = _learned(study, graph, 4)
    note = ""
    if importlib.util.find_spec("cvxpy"):
        sequences["FDLA"] = design(graph, "fdla")
    else:
        note = ' FDLA IS MISSING: it needs a solver. In the checkout, run: pip install ".[fdla]"'
        log.warn(f"Figure 1:{note}")
    sequences["Metropolis"] = design(graph, "metropolis")
    made, panels = plots.figure(2, height=4.4)
    data, table = _with_both_gradients(study, graph, sequences, 0.005, panels)
    caption = (
        "Learned sequences of length 4 against static matrices, on the ready topology `backbone`. "
        + _BOTH_GRADIENTS.format(step=0.005, trials=table[0]["trials"])
    )
    return [Panel("figure-1", made, caption + note, data, table)]


def two_time_scales(study: Study) -> list[Panel]:
    tau = 7
    trials = study.size(32, 2)
    rounds = study.size(2100, 140)
    keys = {"topology.graph": "path:8", "mixing.rule": "exact", "algorithm.step": 0.005}
    jobs = [(keys | {"rounds": rounds}, trial) for trial in range(trials)]
    runs = [metrics for _, metrics in sorted(study.each("trials", _metrics_of_trial, jobs))]
    names = ("centroid_error", "consensus_error")
    means = {
        name: decibels(np.array([each[name] for each in runs]).sum(axis=0) / trials)
        for name in names
    }
    x = runs[0]["round"]
    made, (near, far) = plots.figure(2)
    steady = predicted(study, keys, trials)
    assert steady
    worst = decibels(np.max([steady.centroid, steady.consensus], axis=1))
    for number, (name, level) in enumerate(means.items()):
        draw_level(far, worst[number], number)
        look = plots.line(number)
        first = slice(6 * tau)
        near.plot(x[first], level[first], marker="o", label=name.replace("_", " "), **look)
        far.plot(x, level, alpha=0.3, linewidth=0.5, **look)
        far.plot(x[tau - 1 :: tau], level.reshape(-1, tau).max(axis=1), **look)
    near.set(xlabel="round", ylabel="dB", title="within periods", xticks=range(0, 7 * tau, tau))
    far.set(xlabel="round", title="across periods (bold: the worst of each)")
    near.legend()
    data = [{"round": r, **{f"{n}_db": means[n][r - 1] for n in names}} for r in x.tolist()]
    table = []
    for (name, level), expected in zip(means.items(), worst, strict=True):
        late = level[-len(level) // tau // 5 * tau :].reshape(-1, tau)
        early = level[: 20 * tau]
        periods = early.reshape(-1, tau)
        table.append(
            {
                "first_20_periods": name,
                "rounds_that_rise": int((np.diff(early) > 0).sum()),
                "period_maxima_that_rise": int((np.diff(periods.max(axis=1)) > 0).sum()),
                "mean_swing_in_a_period_db": np.ptp(periods, axis=1).mean(),
                "steady_worst_db": decibels(np.mean(10 ** (late / 10), axis=0).max()),
                "predicted_db": expected,
            }
        )
    caption = (
        f"The exact sequence on the 8-path (tau {tau}), one-sample gradients, step 0.005. Means "
        f"of {trials} trials. Thin lines: the predicted steady state, in a period's worst round."
    )
    return [Panel("figure-2", made, caption, data, table)]


def _metrics_of_trial(job: tuple[Row, int]) -> tuple[int, Columns]:
    keys, trial = job
    with log.collect(quiet=True):
        return trial, dict(run({"trial": trial}, keys, engine="batch").metrics)


def error_against_tau(study: Study) -> list[Panel]:
    graphs = ["hypercube:16", "grid:4x4", "ring:16", "path:16"]
    keys = {"mixing.rule": "exact", "algorithm.step": 0.005, "rounds": study.size(4000, 100)}
    keys["problem.features"] = study.size(20, 4)
    result = study.sweep(keys, {"topology.graph": graphs}, 128)
    made, (curves, steady) = plots.figure(2)
    data: list[Row] = []
    levels = [predicted_db(study, keys | {"topology.graph": graph}, 128) for graph in graphs]
    for number, (graph, row) in enumerate(zip(graphs, result.settings, strict=True)):
        name = f"{graph}, tau {row['tau']}{shortfall(row)}"
        draw_curve(curves, result.curves[number], name, number)
        level = np.array([row["steady_msd_db"], row["steady_margin_db"]], dtype=float)
        steady.errorbar(row["tau"], *level, marker="o", **plots.line(number))
        draw_level(curves, levels[number], number)
        data += curve_rows(result, number, graph=graph, predicted_db=levels[number])
    lengths = [row["tau"] for row in result.settings]
    steady.plot(lengths, np.array(levels, float), "k_", markersize=18, label="predicted")
    taus = np.linspace(4, 15)
    trend = result.settings[0]["steady_msd_db"] + 20 * np.log10(taus / 4)
    steady.plot(taus, trend, ":", color="grey", label="tau\u00b2, through the first point")
    curves.set(xlabel="round", ylabel="mean square deviation (dB)")
    steady.set(xlabel="tau", ylabel="steady-state MSD (dB)")
    curves.legend()
    steady.legend()
    table = [
        quoted(row, graph=row["topology.graph"]) | {"predicted_db": level}
        for row, level in zip(result.settings, levels, strict=True)
    ]
    caption = (
        f"Exact sequences, one-sample gradients, step 0.005, {table[0]['trials']} trials. "
        "The target is -20 dB. Thin lines: the predicted steady state."
    )
    return [Panel("figure-4", made, caption, data, table)]


def tau_against_epsilon(study: Study) -> list[Panel]:
    made, panels = plots.figure(2, 2, height=4.2)
    data, table = [], []
    compared = {}
    for graph, axes in (("hypercube:8", panels[:2]), ("path:8", panels[2:])):
        sequences = _learned(study, graph, 3) if graph == "path:8" else {}
        sequences |= {"exact": design(graph, "exact"), "Metropolis": design(graph, "metropolis")}
        drawn, quotes = _with_both_gradients(study, graph, sequences, 0.01, axes)
        data += drawn
        table += quotes
        compared[graph] = sequences
    caption = _BOTH_GRADIENTS.format(step=0.01, trials=table[0]["trials"])
    return [Panel("figure-5", made, caption, data, table), on_equal_terms(study, compared)]


def _learned(study: Study, graph: str, tau: int) -> Sequences:
    effort = 0.02 if study.quick else 1.0
    return {
        f"learned for {goal}": learn(
            load_graph(graph), tau, goal, effort=effort, progress=study.show
        )
        for goal in ("rate", "epsilon")
    }


def _with_both_gradients(
    study: Study, graph: str, sequences: Sequences, step: float, panels: list[Axes]
) -> tuple[list[Row], list[Row]]:
    """Draw the sequences' curves twice: with one-sample gradients as in the paper, where noise
    hides the rate, and with full gradients, which show it. Returns the data drawn and the table's
    rows."""
    data, table = [], []
    for axes, gradients in zip(panels, ("one-sample", "full"), strict=True):
        for name, sequence in sequences.items():
            keys: Row = {"topology.graph": graph, "mixing.file": sequence}
            keys["problem.features"] = study.size(20, 4)
            if gradients == "full":
                keys |= {"problem.batch": "full", "rounds": study.size(1200, 60)}
                keys["algorithm.step"] = step if study.quick else best_step(keys)
            else:
                keys |= {"algorithm.step": step, "rounds": study.size(4000, 60)}
            result = study.sweep(keys, {}, _TRIALS, -100 if gradients == "full" else -20)
            row = result.settings[0]
            about = {"graph": graph, "gradients": gradients, "sequence": name}
            facts = (
                f"\u03b5 {row['epsilon']:.2f}" if gradients != "full" else f"step {row['step']:g}"
            )
            title = f"{name}, {facts}{shortfall(row)}"
            level = None if gradients == "full" else predicted_db(study, keys, _TRIALS)
            draw_curve(axes, result.curves[0], title, SEQUENCES.index(name))
            draw_level(axes, level, SEQUENCES.index(name))
            data += curve_rows(result, 0, **about, predicted_db=level)
            table.append(quoted(row, **about) | {"predicted_db": level})
        axes.set(xlabel="round", ylabel="MSD (dB)", title=f"{graph}, {gradients} gradients")
        if not study.quick:
            axes.set_ylim(-200 if gradients == "full" else -40, 20)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2, fontsize=8)
    return data, table
