"""A small neural network on Fashion-MNIST, with heterogeneous data and lost messages."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from agentsim.inputs.data import idx
from agentsim.paper.study import Panel, Study, curve_rows
from agentsim.reports import plots
from agentsim.reports.sweep_curves import draw_curve
from agentsim.reports.sweep_text import shortfall
from agentsim.reports.titles import X_AXES
from agentsim.support.errors import InputError
from agentsim.support.types import FilePath, Row

if TYPE_CHECKING:
    from torch import nn

PANELS = ("fashion-mnist",)
DEBIAN = Path("/usr/share/datasets/fashion-mnist")
_AGENTS = 16
_BATCH = 32
_TRIALS = 3
KEYS: Row = {
    "topology.graph": f"hypercube:{_AGENTS}",
    "mixing.rule": "exact",
    "problem.kind": "torch",
    "problem.options": {"model": f"{__name__}:perceptron"},
    "problem.split": "dirichlet",
    "problem.alpha": 0.1,
    "problem.batch": _BATCH,
    "algorithm.step": 0.1,
    "faults": [{"kind": "drop", "rate": 0.1}],
}
_CENTRAL = "centralised SGD"
_SETTINGS: dict[str, Row] = {
    _CENTRAL: {
        "topology.graph": "complete:1",
        "algorithm.name": "dgd",
        "problem.batch": _AGENTS * _BATCH,
        "faults": [],
    },
    "Aug-DGM": {},
    "Aug-DGM, 4bit": {"network.compress": "4bit"},
    "diffusion": {"algorithm.name": "atc-diffusion"},
    "Aug-DGM, naive policy": {"algorithm.on_loss": "self"},
}


def perceptron() -> nn.Module:
    from torch import nn

    return nn.Sequential(nn.Flatten(), nn.Linear(784, 64), nn.ReLU(), nn.Linear(64, 10))


def folder_of(data: FilePath | None) -> Path:
    if data is None and not DEBIAN.is_dir():
        raise InputError(
            "Fashion-MNIST is not installed. Run `apt install dataset-fashion-mnist`, or name the "
            "folder of its four IDX files with --data."
        )
    folder = DEBIAN if data is None else Path(data)
    if not folder.is_dir() or len(idx.members(folder)) < 4:
        raise InputError(f"{folder} must be the folder of four IDX files, with the test set's.")
    return folder


def fashion_mnist(study: Study) -> list[Panel]:
    rounds = study.size(2000, 10)
    keys = KEYS | {"rounds": rounds, "problem.data": study.data}
    result = study.sweep(keys, {}, _TRIALS, settings=_SETTINGS)
    made, (by_round, by_bytes) = plots.figure(2)
    data: list[Row] = []
    table: list[Row] = []
    for number, row in enumerate(result.settings):
        name, curve = row["name"], result.curves[number]
        own = [each for each in result.rows if each["name"] == name]
        scores = np.array([each["test_accuracy"] for each in own])
        behind = 100 * (table[0]["test_accuracy"] - scores.mean()) if table else 0.0
        table.append(
            {
                "case": name,
                "trials": len(own),
                "diverged": row["diverged"],
                "samples": rounds * _AGENTS * _BATCH,
                "test_accuracy": float(scores.mean()),
                "lowest": float(scores.min()),
                "highest": float(scores.max()),
                "points_behind": behind,
                "gigabytes": float(curve["bytes"][-1] / 1e9) if row["done"] else None,
            }
        )
        data += curve_rows(result, number, case=name)
        draw_curve(by_round, curve, name + shortfall(row), number, "test_accuracy")
        if name != _CENTRAL:
            draw_curve(by_bytes, curve, name, number, "test_accuracy", "bytes")
    by_round.set(xlabel=X_AXES["round"].title, ylabel="test accuracy")
    by_bytes.set(xlabel=X_AXES["bytes"].title, ylim=by_round.get_ylim())
    plots.log_scale(by_bytes, "x")
    plots.legend([by_round])
    caption = (
        "The mean model of a 784-64-10 network on the exact 16-hypercube: Dirichlet 0.1, 10% loss, "
        "batch 32 and step 0.1. Centralised SGD draws 512 rows a round. The table counts a trial "
        "that diverged as it was last measured. Fashion-MNIST is by Zalando Research."
    )
    return [Panel(PANELS[0], made, caption, data, table)]
