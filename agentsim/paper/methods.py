"""All methods compared on one problem, each tuned, at several rates of message loss."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from agentsim.inputs.graphs.source import load_graph
from agentsim.mixing.learned import learn
from agentsim.paper.study import Panel, Study, curve_rows
from agentsim.reports import plots
from agentsim.reports.sweep_text import shortfall
from agentsim.reports.titles import X_AXES
from agentsim.results.sweep import Sweep
from agentsim.support.types import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PANELS = ("methods", "methods-by-round", "methods-by-bytes", "methods-by-gradients")
_LOSS = "faults.drop.rate"
_TARGET_DB = -100
_RESENDING = ("extra", "exact-diffusion", "nids", "led")
_OTHERS = ("aug-dgm", "diging", "next", "push-pull", "momentum-tracking", "gt-saga", "admm")
_BIASED = ("atc-diffusion", "dgd", "momentum-diffusion", "clipped-gossip")
_COSTS = {"round": "rounds", "bytes": "megabytes", "gradients": "gradients"}
_CAPTION = (
    f"Median costs of reaching {_TARGET_DB} dB on the 16-ring: least squares, unlike data, "
    "Metropolis weights and full gradients. gt-saga samples 4 of 30 rows. Each method is tuned for "
    "each loss rate on other trials. * marks those that need retransmit to be exact, and get it: "
    "its waits take no rounds, but show in the bytes. Gradients are passes over an agent's data; "
    "ADMM's local solve counts as one, though it costs more. The methods without a correction "
    "never get there."
)
_CURVES = {
    "round": "The mean error by round. Below, the method that needs fewest at the highest loss.",
    "bytes": "The same by bytes.",
    "gradients": "The same by gradients.",
}


def methods(study: Study) -> list[Panel]:
    keys = {"topology.graph": "ring:16", "mixing.rule": "metropolis", "stop_at_db": _TARGET_DB - 10}
    keys |= {"problem.heterogeneity": 1.0, "problem.batch": "full", "rounds": study.size(1500, 10)}
    rates = study.size([0.0, 0.1, 0.3], [0.1])
    result = study.sweep(
        keys, {_LOSS: rates}, 4, _TARGET_DB, settings=_settings(study), tune_trials=study.size(2, 1)
    )
    table = [
        _table_row(row, tuned) for row, tuned in zip(result.settings, result.tuned, strict=True)
    ]
    data = [
        point
        for row in result.settings
        for point in curve_rows(result, row["setting"], method=row["name"], loss=row[_LOSS])
    ]
    panels = [Panel(PANELS[0], _draw_costs(table, rates), _CAPTION, table, table)]
    for name, (x, caption) in zip(PANELS[1:], _CURVES.items(), strict=True):
        reached = [row for row in table if row["rounds"] and row["loss"] == rates[-1]] or table
        best = min(reached, key=lambda row: row[_COSTS[x]] or 0)
        least = {name: best[name] for name in ("method", "loss", _COSTS[x])}
        panels.append(Panel(name, _draw_curves(result, x), caption, data, [least]))
    return panels


def _settings(study: Study) -> dict[str, Row]:
    def grid(low: float, high: float, apart: float) -> list[float]:
        values = np.exp(np.arange(np.log(low), np.log(high), np.log(apart)))
        return [float(f"{value:.2g}") for value in study.size(values, values[:1])]

    steps = {"algorithm.step": grid(0.01, 0.8, 1.25)}
    small = {"algorithm.step": grid(1e-3, 0.03, 1.6)}
    momenta = {"algorithm.options.momentum": study.size([0.3, 0.6, 0.9], [0.5])}
    own: dict[str, Row] = {
        "admm": {
            "algorithm.options.penalty": grid(0.25, 4, 1.4),
            "algorithm.options.relaxation": study.size([0.5, 0.9, 1.0], [0.5]),
        },
        "led": {"algorithm.step": grid(0.004, 0.2, 1.25)},
        "gt-saga": {"algorithm.step": grid(0.012, 0.08, 1.25)},
        "momentum-tracking": {"algorithm.step": grid(0.002, 0.06, 1.3)} | momenta,
        "momentum-diffusion": {"algorithm.step": grid(1e-4, 3e-3, 1.6)},
    }
    settings = {}
    for name in (*_OTHERS, *_RESENDING, *_BIASED):
        keys: Row = {
            "algorithm.name": name,
            "tune": own.get(name, small if name in _BIASED else steps),
        }
        if name in _RESENDING:
            keys["algorithm.on_loss"] = "retransmit"
        if name == "gt-saga":
            keys["problem.batch"] = 4
        if name == "clipped-gossip":
            keys["algorithm.options.radius"] = 1.0
        settings[f"{name} *" if name in _RESENDING else name] = keys
        if name == "aug-dgm":
            sequence = learn(
                load_graph("ring:16"), 4, effort=study.size(1, 0.02), progress=study.show
            )
            settings["aug-dgm, learned tau 4"] = keys | {"mixing.file": sequence}
    return settings


def _table_row(row: Row, tuned: Row) -> Row:
    size = row["bytes_to_target"]
    return {
        "method": row["name"] + shortfall(row),
        "loss": row[_LOSS],
        "rounds": row["rounds_to_target"],
        "megabytes": size and size / 1e6,
        "gradients": row["gradients_to_target"],
        "error_db": row["steady_msd_db"],
        "tuned": ", ".join(f"{key.rpartition('.')[2]} {value:g}" for key, value in tuned.items()),
    }


def _draw_costs(table: list[Row], rates: list[float]) -> Figure:
    made, panels = plots.figure(3, height=4, sharey=True)
    names = list(dict.fromkeys(row["method"] for row in table if row["rounds"])) or ["none"]
    for axes, (x, cost) in zip(panels, _COSTS.items(), strict=True):
        for number, rate in enumerate(rates):
            rows = [row for row in table if row["rounds"] and row["loss"] == rate]
            places = [names.index(row["method"]) + 0.22 * (number - 1) for row in rows]
            look: plots.Look = {"color": plots.colour(number), "label": f"{rate:.0%}"}
            axes.barh(places, [row[cost] for row in rows], 0.22, **look)
        axes.set(xlabel="rounds" if x == "round" else X_AXES[x].title)
        axes.grid(False, axis="y")
    panels[0].set_yticks(range(len(names)), names)
    panels[0].invert_yaxis()
    made.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper", title="loss")
    return made


def _draw_curves(result: Sweep, x: str) -> Figure:
    made = result.plot(x=x, panels=_LOSS)
    made.set_size_inches(12, 4.4)
    for axes, rate in zip(made.axes, result.vary[_LOSS], strict=True):
        axes.set(title=f"{rate:.0%} of messages lost", ylim=(_TARGET_DB - 5, 20))
        plots.log_scale(axes, "x")
    return made
