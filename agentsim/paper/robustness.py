"""What the paper leaves out: lost and late messages."""

from __future__ import annotations

from typing import TYPE_CHECKING

from agentsim.inputs.graphs.source import load_graph
from agentsim.mixing.exact import exact
from agentsim.mixing.learned import learn
from agentsim.mixing.static import metropolis
from agentsim.network.loss_policies import POLICIES
from agentsim.paper import hardships
from agentsim.paper.study import Panel, Study, quoted
from agentsim.reports import plots
from agentsim.reports.sweep_points import draw_points
from agentsim.support.types import Keyword, Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PANELS = ("policies", "sequences", "deadlines", *hardships.PANELS)
_CROSSES = " A cross: some trials diverged."
_UNLIKE = {"problem.heterogeneity": 1.0}
_FULL = _UNLIKE | {"problem.batch": "full"}


def robustness(study: Study) -> list[Panel]:
    return [_policies(study), _sequences(study), _deadlines(study), *hardships.hardships(study)]


def _rates(study: Study) -> list[float]:
    return [0.0, 0.3] if study.quick else [0.0, 0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5]


def _by_loss(
    axes: Axes, rows: list[Row], column: str, name: str, number: int, **look: Keyword
) -> None:
    x = [100 * row["faults.drop.rate"] for row in rows]
    draw_points(axes, x, rows, column, name, number, **look)
    axes.set(xlabel="messages lost (%)")


def _policies(study: Study) -> Panel:
    made, panels = plots.figure(2)
    kinds: dict[str, tuple[Row, int]] = {
        "full gradients, unlike data": (_FULL, 400),
        "one-sample gradients": ({"algorithm.step": 0.005}, 2000),
    }
    data, policies = [], tuple(POLICIES)
    for axes, (title, (keys, length)) in zip(panels, kinds.items(), strict=True):
        for number, policy in enumerate(policies):
            # Loss slows running sums down, so they get longer to settle.
            rounds = study.size(length * (5 if policy == "running-sum" else 1), 30)
            given = keys | {
                "topology.graph": "hypercube:16",
                "algorithm.on_loss": policy,
                "rounds": rounds,
            }
            rows = study.sweep(given, {"faults.drop.rate": _rates(study)}, 4).settings
            hollow = {"fillstyle": "none", "markersize": 7, "linestyle": ":"} if number == 1 else {}
            _by_loss(axes, rows, "steady_msd_db", policy, number, **hollow)
            data += [
                quoted(r, case=title, on_loss=policy, loss=r["faults.drop.rate"]) for r in rows
            ]
        axes.set(title=title, ylabel="steady-state error (dB)")
    panels[0].plot([], [], "kx", markersize=9, label="diverged")
    plots.legend(panels)
    caption = (
        "Each policy on the 16-hypercube with its exact sequence. Left: the automatic step. Right: "
        "step 0.005. The target is -20 dB."
    )
    table = [row for row in data if row["loss"] in (0, 0.01, 0.1, 0.3, 0.5)]
    return Panel("policies", made, caption + _CROSSES, data, table)


def _sequences(study: Study) -> Panel:
    graph = load_graph("ring:16")
    sequences = {
        "exact, tau 8": exact(graph),
        "Metropolis": metropolis(graph),
        "learned, tau 4": learn(graph, 4, effort=study.size(1, 0.02), progress=study.show),
    }
    made, panels = plots.figure(2)
    kinds: dict[str, tuple[Row, int, str, str]] = {
        "full gradients, unlike data": (_FULL, 3000, "rounds_to_target", "rounds to -100 dB"),
        "one-sample gradients": (
            {"algorithm.step": 0.003},
            10_000,
            "steady_msd_db",
            "steady-state error (dB)",
        ),
    }
    data = []
    for axes, (title, (keys, length, column, measure)) in zip(panels, kinds.items(), strict=True):
        common = {"topology.graph": graph.name, "rounds": study.size(length, 30)}
        vary = {"mixing.file": sequences.values(), "faults.drop.rate": _rates(study)}
        result, each = study.sweep(common | keys, vary, 16, -100), len(_rates(study))
        for number, name in enumerate(sequences):
            rows = result.settings[number * each :][:each]
            _by_loss(axes, rows, column, name, number)
            data += [quoted(r, case=title, sequence=name, loss=r["faults.drop.rate"]) for r in rows]
        axes.set(title=title, ylabel=measure)
    plots.legend(panels)
    caption = (
        "Three sequences on the 16-ring under running-sum. Left: each at its automatic step; runs "
        "last 3,000 rounds. Right: all at step 0.003. The target is "
        "-100 dB."
    )
    table = [row for row in data if row["loss"] in (0, 0.1, 0.3, 0.5)]
    return Panel("sequences", made, caption + _CROSSES, data, table)


def _deadlines(study: Study) -> Panel:
    lengths = [20, 100] if study.quick else [12, 15, 18, 22, 27, 35, 50, 70, 100, 150]
    keys = _FULL | {"topology.graph": "hypercube:16", "rounds": study.size(600, 30)}
    keys |= {"faults.delay.time": "20ms", "faults.delay.distribution": "pareto"}
    vary = {"network.deadline": [*(f"{length}ms" for length in lengths), None]}
    result = study.sweep(keys, vary, 8, -100)
    *rows, waiting = result.settings
    made, panels = plots.figure(2)
    for axes, unit in zip(panels, ("seconds", "rounds"), strict=True):
        column = f"{unit}_to_target"
        draw_points(axes, lengths, rows, column, "with a deadline", 0)
        if waiting[column]:
            axes.axhline(waiting[column], label="waiting for every message", **plots.line(1))
        axes.set(xlabel="deadline (ms)", ylabel=f"{unit} to -100 dB", ylim=(0, None))
        axes.set_xlim(lengths[0] / 1.2, lengths[-1] * 1.2)
        plots.log_scale(axes, "x")
    panels[0].legend()
    table = []
    for row in result.settings:
        own = [trial for trial in result.rows if trial["setting"] == row["setting"]]
        late = sum(t["messages_missed"] for t in own) / sum(t["messages_sent"] for t in own)
        names = ("trials", "diverged", "reached_target", "rounds_to_target", "seconds_to_target")
        table.append(
            {"deadline": row["network.deadline"], "late": late} | {n: row[n] for n in names}
        )
    caption = (
        "Virtual time to -100 dB under Pareto delays (mean 20 ms, shape 3, least 14 ms), on "
        "the 16-hypercube with running-sum, full gradients, unlike data and the automatic step. "
        "Medians, with their 95% intervals."
    )
    return Panel("deadlines", made, caption, table, table)
