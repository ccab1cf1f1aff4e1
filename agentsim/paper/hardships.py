"""Experiments with dead links, slow agents, compression and lying agents, all at 10% loss."""

from __future__ import annotations

from agentsim.paper.study import Panel, Study, curve_rows
from agentsim.reports import plots
from agentsim.reports.sweep_curves import draw_curve
from agentsim.reports.sweep_text import shortfall
from agentsim.reports.titles import X_AXES, error_title
from agentsim.support.types import Row

PANELS = ("dead-links", "slow-agents", "compression", "liars")
_GRAPHS = ("hypercube:16", "ring:16")
_COMMON = {"problem.heterogeneity": 1.0, "problem.batch": "full", "stop_at_db": -205}
_LOSS = {"kind": "drop", "rate": 0.1}
_QUOTED = (
    "step",
    "diverged",
    "steady_msd_db",
    "rounds_to_target",
    "seconds_to_target",
    "bytes_to_target",
)


def hardships(study: Study) -> list[Panel]:
    return [_dead_links(study), _slow_agents(study), _compression(study), _liars(study)]


def _dead_links(study: Study) -> Panel:
    dead = {"kind": "outage", "links": [[0, 1]], "rounds": [30]}
    timeout = {"network.link_timeout": 20}
    settings: dict[str, Row] = {
        "no dead link": {},
        "dead, no timeout": {"faults": [_LOSS, dead], "rounds": study.size(600, 40)},
        "dead, timeout 20": {"faults": [_LOSS, dead]} | timeout,
        "dead one way, timeout 20": {"faults": [_LOSS, dead | {"one_way": True}]} | timeout,
    }
    caption = "One link dies for good in round 30. Aug-DGM, exact sequences, the automatic step."
    return _panel(study, PANELS[0], settings, {"rounds": 3000}, "round", caption)


def _slow_agents(study: Study) -> Panel:
    all_work = {"kind": "compute", "time": "10ms"}
    slow = [_LOSS, all_work, {"kind": "compute", "time": "90ms", "agents": [0]}]
    settings: dict[str, Row] = {
        "none slow": {"faults": [_LOSS, all_work]},
        "one slow, waiting": {"faults": slow},
        "one slow, deadline": {"faults": slow, "network.deadline": "5ms"},
        "all asleep half the time": {"faults": [_LOSS, all_work, {"kind": "sleep", "rate": 0.5}]},
    }
    caption = (
        "A gradient takes 10 ms, and 100 ms at the slow agent. The deadline of 5 ms makes a round "
        "10 ms. Aug-DGM, exact sequences, step 0.05 on the hypercube and 0.02 on the ring."
    )
    steps = dict(zip(_GRAPHS, (0.05, 0.02), strict=True))
    return _panel(study, PANELS[1], settings, {"rounds": 8000}, "time", caption, steps)


def _compression(study: Study) -> Panel:
    names = ("float32", "8bit", "4bit", "2bit", "top:25%")
    settings: dict[str, Row] = {"float64": {}} | {
        name: {"network.compress": name} for name in names
    }
    keys = {"rounds": 6000, "problem.features": study.size(200, 8), "problem.samples": 100}
    caption = (
        "200 features and 100 rows an agent. Bytes include acknowledgements. Aug-DGM, exact "
        "sequences, the automatic step."
    )
    return _panel(study, PANELS[2], settings, keys, "bytes", caption)


def _liars(study: Study) -> Panel:
    lying = {"faults": [_LOSS, {"kind": "lie", "agents": [0]}]}
    clipping = {"algorithm.name": "clipped-gossip"}
    alike = {"problem.heterogeneity": 0.0}
    settings: dict[str, Row] = {
        "aug-dgm, one liar": lying,
        "clipped-gossip, one liar": lying | clipping,
        "clipped-gossip, none": clipping,
        "aug-dgm, one liar, like data": lying | alike,
        "clipped-gossip, one liar, like data": lying | clipping | alike,
    }
    keys = {"rounds": 1500, "mixing.rule": "metropolis", "algorithm.step": 0.01}
    caption = (
        "One agent flips the sign of all that it sends; the error is that of the others. "
        "Metropolis weights and step 0.01."
    )
    return _panel(study, PANELS[3], settings, keys, "round", caption)


def _panel(
    study: Study,
    name: str,
    settings: dict[str, Row],
    keys: Row,
    x: str,
    caption: str,
    steps: dict[str, float] | None = None,
) -> Panel:
    made, panels = plots.figure(len(_GRAPHS))
    data, table = [], []
    for axes, graph in zip(panels, _GRAPHS, strict=True):
        given: Row = {**_COMMON, "faults": [_LOSS], "mixing.rule": "exact", "topology.graph": graph}
        given |= keys
        given["rounds"] = study.size(keys["rounds"], 40)
        if steps:
            given["algorithm.step"] = steps[graph]
        result = study.sweep(given, {}, 4, -100, settings=settings)
        for number, row in enumerate(result.settings):
            draw_curve(axes, result.curves[number], row["name"], number, x=x)
            data += curve_rows(result, number, graph=graph, case=row["name"])
            table.append({"graph": graph, "case": row["name"]} | {n: row[n] for n in _QUOTED})
        short = [row["name"] + shortfall(row) for row in result.settings if shortfall(row)]
        axes.set(
            title=", ".join([graph, *short]),
            xlabel=X_AXES[x].title,
            ylabel=f"{error_title(known=True)} (dB)",
        )
    plots.legend(panels)
    common = (
        " Full gradients, 10% loss, and unless stated unlike data. The target is -100 dB; trials "
        "stop at -205 dB."
    )
    return Panel(name, made, caption + common, data, table)
