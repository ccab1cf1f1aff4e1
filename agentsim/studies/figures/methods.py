"""All methods on one problem, each at its best, as links lose more."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from agentsim.reports import plots
from agentsim.reports.sweep_plots import shortfall
from agentsim.storage.sweep_result import Sweep
from agentsim.studies.figures.study import Panel, Study, curve_rows
from agentsim.support.types import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PANELS = ("methods-by-round", "methods-by-bytes", "methods-by-gradients")
_LOSS = "faults.drop.rate"
_TARGET_DB = -100
_RESENDING = ("extra", "exact-diffusion", "nids", "led")
_OTHERS = ("aug-dgm", "diging", "next", "push-pull", "momentum-tracking", "gt-saga", "admm")
_BIASED = ("atc-diffusion", "dgd", "momentum-diffusion", "clipped-gossip")


def methods(study: Study) -> list[Panel]:
    keys = {"topology.graph": "ring:16", "mixing.rule": "metropolis", "stop_at_db": _TARGET_DB - 10}
    keys |= {"problem.heterogeneity": 1.0, "problem.batch": "full", "rounds": study.size(1500, 10)}
    rates = study.size([0.0, 0.1, 0.3], [0.1])
    result = study.sweep(
        keys, {_LOSS: rates}, 4, _TARGET_DB, settings=_settings(study), tune_trials=study.size(2, 1)
    )
    table = [_quoted(row, tuned) for row, tuned in zip(result.settings, result.tuned, strict=True)]
    data = [
        point
        for row in result.settings
        for point in curve_rows(result, row["setting"], method=row["name"], loss=row[_LOSS])
    ]
    captions = (
        "Least squares with unlike data on the 16-ring, with Metropolis weights and full gradients; "
        "gt-saga samples 4 of 30 rows. Each method is tuned for each loss rate on other trials, and "
        f"stops 10 dB past the target of {_TARGET_DB} dB. * marks those that are exact only under "
        "retransmit, and run under it: its waits take no rounds, but show in the bytes.",
        "The same by bytes, with messages sent again.",
        "The same by passes over an agent's data. ADMM's local solve counts as one, though it "
        "costs more.",
    )
    costs = {"round": "rounds", "bytes": "megabytes", "gradients": "gradients"}
    return [
        Panel(name, _figure(result, x), caption, data, [_only(row, costs[x]) for row in table])
        for name, x, caption in zip(PANELS, costs, captions, strict=True)
    ]


def _settings(study: Study) -> dict[str, Row]:
    def grid(low: float, high: float, apart: float) -> list[float]:
        values = np.exp(np.arange(np.log(low), np.log(high), np.log(apart)))
        return [float(f"{value:.2g}") for value in study.size(values, values[:1])]

    steps, small = (
        {"algorithm.step": grid(0.01, 0.8, 1.25)},
        {"algorithm.step": grid(1e-3, 0.03, 1.6)},
    )
    momenta = {"algorithm.options.momentum": study.size([0.1, 0.3, 0.5, 0.7], [0.5])}
    own: dict[str, Row] = {
        "admm": {
            "algorithm.options.penalty": grid(0.25, 4, 1.4),
            "algorithm.options.relaxation": study.size([0.5, 0.9, 1.0], [0.5]),
        },
        "led": {"algorithm.step": grid(0.004, 0.2, 1.25)},
        "gt-saga": {"algorithm.step": grid(0.006, 0.04, 1.25)},
        "momentum-tracking": {"algorithm.step": grid(0.005, 0.08, 1.25)} | momenta,
        "momentum-diffusion": {"algorithm.step": grid(1e-4, 3e-3, 1.6)},
    }
    settings = {}
    for name in (*_OTHERS, *_RESENDING, *_BIASED):
        keys: Row = {
            "algorithm.name": name,
            "tune": own.get(name, small if name in _BIASED else steps),
        }
        keys |= {"algorithm.on_loss": "retransmit"} if name in _RESENDING else {}
        keys |= {"problem.batch": 4} if name == "gt-saga" else {}
        settings[name + " *" * (name in _RESENDING)] = keys
    return settings


def _quoted(row: Row, tuned: Row) -> Row:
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


def _only(row: Row, cost: str) -> Row:
    names = ("method", "loss", cost, *(("error_db", "tuned") if cost == "rounds" else ()))
    return {name: row[name] for name in names}


def _figure(result: Sweep, x: str) -> Figure:
    made = result.plot(x=x, panels=_LOSS)
    made.set_size_inches(12, 4.4)
    for axes, rate in zip(made.axes, result.vary[_LOSS], strict=True):
        axes.set(title=f"{rate:.0%} of messages lost", ylim=(_TARGET_DB - 5, 20))
        plots.log_scale(axes, "x")
    return made
