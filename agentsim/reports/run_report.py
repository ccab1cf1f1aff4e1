"""The report of one run."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from agentsim.coordinator.metrics import COLUMNS, Columns, Work
from agentsim.graphs.graph import Graph
from agentsim.inputs.files import read_text
from agentsim.inputs.graphs.formats import read_own_graph
from agentsim.network.tally import MESSAGE_FAULTS, Counts
from agentsim.reports import plots
from agentsim.reports.graph_plot import MOST_ARROWS, draw_graph
from agentsim.reports.outage_plots import MOST_ROWS, draw_own_clocks, draw_sitting_out, draw_spells
from agentsim.reports.page import Page
from agentsim.reports.run_plots import (
    POINTS,
    along,
    draw_columns,
    draw_errors,
    rows_of,
    score_among,
    shade,
    thinned,
    useful_axes,
)
from agentsim.reports.style import Paper, style
from agentsim.reports.summary_text import describe
from agentsim.storage.model_file import coefficients_of
from agentsim.storage.run_data import RunData
from agentsim.support import log

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_FURTHER = 12
_CAPTIONS = {
    "mean square deviation": "The mean square deviation is that of the models from the optimum.",
    "squared gradient + consensus error": "The optimum is unknown; this error is zero where the "
    "agents agree on a stationary point.",
    "squared gradient": "The gradient is that of the whole cost, at the mean model.",
    "centroid error": "The centroid error is that of their mean.",
    "consensus error": "The consensus error is their spread.",
    "tracking error, squared": "The tracking error is the part of the trackers' sum that is in "
    "flight or lost.",
}


def write_run_report(
    result: RunData, path: Path, figures: Path | None = None, paper: Paper = None
) -> None:
    assert result.folder
    summary = result.summary
    if figures:
        for name in ("error", "cost", "further", "messages", "given-up", "sat-out", "own-clocks"):
            plots.remove(figures, name)  # this run may not have what an earlier one had
    page = Page(f"agentsim run: {result.folder.resolve().name}", figures)
    if summary["message"]:
        page.warning(summary["message"][:1].upper() + summary["message"][1:])
    for warning in summary["warnings"][:20]:
        page.warning(warning)
    page.facts(describe(summary))
    with style(paper):
        if summary["rounds"]:
            _add_curves(page, result)
            _add_outages(page, result)
        page.heading("Network")
        with log.collect(quiet=True):
            graph = read_own_graph(result.folder / "graph.json")
        # A family's name gives its layout.
        page.figure(*_network_figure(replace(graph, name=summary["graph"]), result))
    _add_worst_links(page, result)
    _add_sites(page, result)
    _add_coefficients(page, result)
    if result.events:
        page.heading("Events")
        rows = [(event.get("round") or "start", event["event"]) for event in result.events]
        page.table(("round", "event"), rows, "events.jsonl")
    page.heading("Scenario")
    page.code(read_text(result.folder / "scenario.toml"))
    page.save(path)


def _add_sites(page: Page, result: RunData) -> None:
    if not (sites := result.summary.get("sites")):
        return
    page.heading("Sites")
    page.paragraph("Each site has scored the agents' mean model on its own rows.")
    pooled = result.summary["test"]
    header = ["site", "training rows", "training loss"]
    header += ["test rows", "test loss"] if pooled else []
    header += ["test accuracy"] if pooled and "accuracy" in pooled else []
    rows = []
    for site in sites:
        cells = [site["name"], f"{site['rows']:,}", _loss(site["loss"])]
        if test := site["test"]:
            cells += [f"{test['rows']:,}", _loss(test["loss"]), f"{test.get('accuracy', 0):.1%}"]
        rows.append((cells + ["not known"] * 3)[: len(header)])
    page.table(header, rows, "summary.json")


def _loss(value: float | None) -> str:
    return "not known" if value is None else f"{value:.4g}"


def _add_coefficients(page: Page, result: RunData) -> None:
    form = result._form
    if not (form and form.is_linear and result.status == "done"):
        return
    coefficients = coefficients_of(form, result._mean_model)
    labels = [
        each if isinstance(each, str) else f"{each:g}" for each in form.preparation.classes or ()
    ]
    page.heading("Coefficients")
    meaning = f" They give the log-odds of the class {labels[1]}." if len(labels) == 2 else ""
    page.paragraph(f"Of the agents' mean model, in the data's own units.{meaning}")
    names = ["intercept", *list(coefficients)[:-1]]
    rows = [[name, *(f"{v:.6g}" for v in np.atleast_1d(coefficients[name]))] for name in names]
    page.table(
        ["feature", *(labels if len(labels) > 2 else ["coefficient"])], rows, "Result.coefficients"
    )


def _add_curves(page: Page, result: RunData) -> None:
    curves = thinned(result, POINTS)
    if result.summary["msd_db"] is not None and score_among(result, curves) in (None, *COLUMNS):
        _add_errors(page, result, curves)
        _add_further(page, result, curves)
    else:  # the score, or without an optimum the loss, says more than the error
        _add_further(page, result, curves)
        _add_errors(page, result, curves)
    _add_messages(page, result, curves)


def _add_errors(page: Page, result: RunData, curves: Columns) -> None:
    windows, rounds = result.summary["fault_windows"], curves["round"]
    page.heading("Error")
    made, (axes,) = plots.figure(height=4.2, wide=True)
    drawn = draw_errors(axes, curves)
    shade(axes, windows, rounds, rounds, named=True)
    if len(drawn) > 1:
        made.legend(loc="outside upper center", ncols=2 if plots.is_narrow() else 4)
    caption = [_CAPTIONS[name] for name in drawn]
    if rows_of(result) > POINTS:
        caption.append("Each point is the mean of a stretch of rounds.")
    page.figure(made, "error", " ".join(caption))

    if others := useful_axes([curves])[1:]:
        made, panels = plots.figure(len(others), height=3.6, sharey=True)
        for axes, x in zip(panels, others, strict=True):
            draw_errors(axes, curves, x, parts=False)
            shade(axes, windows, rounds, along(curves, x))
            if axes is not panels[0] and not plots.is_narrow():
                axes.set_ylabel("")
        page.figure(made, "cost", "What the error costs on the network.")


def _add_further(page: Page, result: RunData, curves: Columns) -> None:
    windows, rounds = result.summary["fault_windows"], curves["round"]
    further = [name for name in curves if name not in (*COLUMNS, *Work._fields)]
    further.sort(key=lambda name: (name != score_among(result, curves), name != "test_accuracy"))
    if further:
        heading = "Accuracy and loss" if "test_accuracy" in further else "Loss"
        page.heading(heading if result.summary["msd_db"] is None else "Further metrics")
        made, panels = plots.grid(min(len(further), _MOST_FURTHER))
        for axes, name in zip(panels, further, strict=False):
            draw_columns(axes, curves, [name])
            shade(axes, windows, rounds, rounds)
        caption = "All columns are in metrics.csv."
        if result.summary["test"]:
            caption = f"Held-out rows are scored with the agents' mean model. {caption}"
        page.figure(made, "further", caption)


def _add_messages(page: Page, result: RunData, curves: Columns) -> None:
    windows, rounds = result.summary["fault_windows"], curves["round"]
    if any(curves[name].any() for name in MESSAGE_FAULTS):
        page.heading("Messages")
        made, (axes,) = plots.figure(height=2.8, wide=True)
        coarse = thinned(result, 200)
        for number, name in enumerate(("sent", *MESSAGE_FAULTS)):
            if coarse[name].any():
                axes.plot(coarse["round"], coarse[name], label=name, **plots.line(number))
        axes.set(xlabel="round", ylabel="messages per round", ylim=(0, None))
        shade(axes, windows, rounds, rounds)
        made.legend(loc="outside upper center", ncols=3 if plots.is_narrow() else 6)
        page.figure(made, "messages", "Means over short stretches of rounds.")


def _add_outages(page: Page, result: RunData) -> None:
    if spells := result.summary.get("links_given_up"):
        page.heading("Links given up")
        caption = "The rounds in which either end took the link for dead."
        if len({tuple(spell["link"]) for spell in spells}) > MOST_ROWS:
            caption += " More are in summary.json."
        page.figure(draw_spells(result), "given-up", caption)
    if sat_out := result.summary.get("sat_out"):
        page.heading("Rounds sat out")
        caption = "Asleep, or still computing."
        if len(sat_out) > MOST_ROWS:
            caption += " More are in summary.json."
        page.figure(draw_sitting_out(result), "sat-out", caption)
    if updates := result.summary.get("updates"):
        page.heading("Own clocks")
        caption = "A vector's age runs from its sending to its use."
        if len(updates) > MOST_ROWS:
            caption += " These are the slowest and the fastest agents. All are in summary.json."
        page.figure(draw_own_clocks(result), "own-clocks", caption)


def _network_figure(graph: Graph, result: RunData) -> tuple[Figure, str, str]:
    links, departed = result.links, result.summary["departed"]
    arcs = set(zip(links["sender"].tolist(), links["receiver"].tolist(), strict=True))
    one_way = [(a, b) for a, b in sorted(arcs) if (b, a) not in arcs]
    caption = [f"The graph {result.summary['graph']}."]
    if 0 < len(one_way) <= MOST_ARROWS:
        caption.append("Arrows mark links that were used one way.")
    used_edges = (len(arcs) + len(one_way)) // 2
    if used_edges < len(graph.edges):
        caption.append("Grey links carried nothing.")
    if departed:
        caption.append("Agents that left are orange.")
    return draw_graph(graph, links, departed, one_way), "network", " ".join(caption)


def _add_worst_links(page: Page, result: RunData) -> None:
    links, counts = result.links, Counts.of(result.links)
    share = np.asarray(counts.missed / np.maximum(counts.carried, 1))
    kinds = ["sent", *(name for name in (*MESSAGE_FAULTS, "missing") if np.any(links.get(name)))]
    rows = [
        (
            result.labels[links["sender"][j]],
            result.labels[links["receiver"][j]],
            *(f"{links[name][j]:,}" for name in kinds),
            f"{share[j]:.1%}",
        )
        for j in np.argsort(-share, kind="stable")[:10]
        if share[j]
    ]
    if rows:
        page.paragraph("The worst links. All are in links.csv.")
        page.table(("from", "to", *kinds, "lost or late"), rows)
