"""What a run amounts to: `summary.json`, the warnings that explain it, and the lines to show."""

import math
from typing import Any

from agentsim.inputs import plugins
from agentsim.network.tally import MISHAPS, carried, missed
from agentsim.roles.coordinator import Coordinator
from agentsim.roles.metrics import decibels
from agentsim.scenario.build import Setup
from agentsim.storage.result import FORMAT, link_columns
from agentsim.support import log, units
from agentsim.support.errors import count, listing
from agentsim.support.types import Array
from agentsim.support.version import VERSION

_STRANDED = (
    "What is sent into a dead link is missed until it heals, so the agents stay off the optimum."
)


def summarise(
    coordinator: Coordinator, status: str, message: str | None, engine: str, seconds: float
) -> dict[str, Any]:
    setup, members = coordinator.setup, coordinator.members
    scenario, data = setup.scenario, setup.problem.data
    return {
        "format": FORMAT,
        "agentsim": VERSION,
        "status": status,
        "message": message,
        "graph": setup.graph.name,
        "agents": setup.graph.size,
        "edges": len(setup.graph.edges),
        "departed": sorted(set(range(setup.graph.size)) - set(members)),
        "rule": setup.sequence.rule,
        "tau": setup.sequence.tau,
        "epsilon": setup.sequence.epsilon,
        "algorithm": plugins.short_name(scenario.algorithm.name),
        "step": setup.step,
        "on_loss": scenario.algorithm.on_loss,
        "engine": engine,
        "clock": scenario.network.clock,
        "rounds": coordinator.round,
        "msd_db": float(decibels(coordinator.msd)),
        "start_msd_db": float(decibels(coordinator.start_msd)),
        "test": setup.problem.test(coordinator.vectors[members, 0].mean(axis=0)),
        "virtual_seconds": coordinator.time,
        "wall_seconds": seconds,
        "messages": _messages(coordinator),
        "bytes_sent": coordinator.bytes,
        "fault_windows": [window._asdict() for window in setup.faults.windows],
        "features": data.feature_names,
        "classes": data.classes,
    }


def divergence_advice(coordinator: Coordinator) -> str:
    setup = coordinator.setup
    remedies = [f"an algorithm.step well below {setup.step:g}"]
    if _breaks_tracking(setup, _messages(coordinator)):
        remedies.insert(0, 'algorithm.on_loss = "running-sum"')
    elif setup.problem.batch:
        remedies.append("a larger problem.batch")
    elif setup.sequence.tau > 1:
        remedies.append('mixing.rule = "metropolis"')
    return (
        f"the run diverged after {count(coordinator.round, 'round')}. Try {', or '.join(remedies)}."
        ' The step "auto" is stable on good links.'
    )


def diagnose(coordinator: Coordinator, earlier_links: dict[str, Array]) -> None:
    """Warn of whatever kept a finished run from the optimum. `earlier_links` are the links'
    totals some time before the end."""
    setup, start = coordinator.setup, coordinator.start_msd
    found = network_warnings(setup, _messages(coordinator))
    if not found and (dead := _dead_links(coordinator, earlier_links)):
        found.append(f"Towards the end, nothing came in time from {listing(dead, 4)}. {_STRANDED}")
    for k, status in coordinator.membership.down.items():
        if k in coordinator.members:
            found.append(f"Agent {setup.graph.labels[k]} was still {status} when the run ended.")
    if coordinator.round >= 100 and coordinator.msd > 10 * start + 1:
        found.append("The error ended well above its start. Lower algorithm.step.")
    for message in found:
        log.warn(message)
    if not found and coordinator.round >= 1000 and coordinator.msd > start / 10:
        log.note(
            "The error is not yet 10 dB below its start. More rounds, a larger problem.batch or "
            "problem.l2, or standardised features may help; `agentsim analyze` gives the rate."
        )


def _dead_links(coordinator: Coordinator, earlier: dict[str, Array]) -> list[str]:
    def tallies(links: dict[str, Array]) -> dict[tuple[int, int], tuple[int, int]]:
        ends = zip(links["sender"].tolist(), links["receiver"].tolist(), strict=True)
        total = carried(links)
        return dict(zip(ends, zip(total, total - missed(links), strict=True), strict=True))

    labels, before, dead = coordinator.setup.graph.labels, tallies(earlier), []
    for (a, b), (total, delivered) in tallies(link_columns(coordinator.link_totals())).items():
        total_before, delivered_before = before.get((a, b), (0, 0))
        if delivered == delivered_before and total - total_before >= 40:
            dead.append(f"{labels[a]} to {labels[b]}")
    return dead


def network_warnings(setup: Setup, messages: dict[str, int]) -> list[str]:
    scenario, found = setup.scenario, []
    if messages["sent"] and not messages["delivered"]:
        if messages["late"] or missed(messages) < messages["sent"]:
            return [
                f"No message arrived in time: network.deadline ({scenario.network.deadline}) is "
                "shorter than every delay. Lengthen it."
            ]
        return ["Every message was lost (100% loss): each agent learned from its own data."]
    if _breaks_tracking(setup, messages):
        found.append(
            f'Under on_loss = "{scenario.algorithm.on_loss}", a missing message or an agent that '
            'leaves breaks gradient tracking for good: see tracking_error. Use "running-sum".'
        )
    for fault in setup.faults.injectors:
        cuts = fault.injector == "drop" and fault.options["rate"] == 1
        if cuts and fault.start <= scenario.rounds < (fault.until or math.inf):
            found.append(f"The {fault.name.split('/')[0]} had not healed by the end. {_STRANDED}")
    return found


def describe(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """The summary in a few labelled lines, for the terminal and the report."""
    s, messages = summary, summary["messages"]
    fates = [f"{messages[k]:,} {k}" for k in ("sent", *MISHAPS, "refused") if messages[k]]
    network = f"{s['graph']}: {count(s['agents'], 'agent')}, {count(s['edges'], 'edge')}"
    clock = f"{units.show_seconds(s['virtual_seconds'])} virtual, " * (s["clock"] == "virtual")
    lines = [
        ("status", f"{s['status']} after {count(s['rounds'], 'round')}"),
        ("error", f"{s['msd_db']:.1f} dB mean square deviation, from {s['start_msd_db']:.1f} dB"),
        ("network", network + f"; {len(s['departed']):,} left" * bool(s["departed"])),
        ("mixing", f"{s['rule']}, tau {s['tau']}, epsilon {show_epsilon(s['epsilon'])}"),
        ("algorithm", f"{s['algorithm']}, step {s['step']:g}, {s['on_loss']}"),
        ("messages", f"{', '.join(fates) or 'none'}; {units.show_bytes(s['bytes_sent'])}"),
        ("time", f"{clock}{units.show_seconds(s['wall_seconds'])} real ({s['engine']})"),
    ]
    if test := s["test"]:
        accuracy = f", accuracy {test['accuracy']:.1%}" if "accuracy" in test else ""
        loss = "not finite" if test["loss"] is None else f"{test['loss']:.4g}"
        lines.insert(2, ("held out", f"loss {loss}{accuracy} on {count(test['rows'], 'row')}"))
    return lines


def show_epsilon(epsilon: float | None) -> str:
    return "not finite" if epsilon is None else f"{round(epsilon, 13):.4g}"


def _messages(coordinator: Coordinator) -> dict[str, int]:
    fates = dict(zip(MISHAPS, coordinator.totals, strict=True))
    return {
        "sent": coordinator.sent,
        "delivered": coordinator.delivered,
        **fates,
        "refused": coordinator.refused,
    }


def _breaks_tracking(setup: Setup, messages: dict[str, int]) -> bool:
    scenario = setup.scenario
    left = any(c.start <= scenario.rounds and not c.keeps_state for c in setup.faults.crashes)
    return (
        scenario.algorithm.on_loss in ("self", "zero", "stale")
        and (left or missed(messages) > 0)
        and set(setup.exchanges) != {"model"}
    )
