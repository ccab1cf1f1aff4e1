"""What a run amounts to: `summary.json`, the warnings that explain it, and the lines to show."""

from typing import Any

from agentsim.engines.coordinator import Coordinator
from agentsim.engines.metrics import decibels
from agentsim.network.tally import MISHAPS
from agentsim.results.result import FORMAT
from agentsim.support import log, plugins, units
from agentsim.support.errors import count
from agentsim.support.version import VERSION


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
    remedies = [f"an algorithm.step below {setup.step / 2:.2g}"]
    if _naive_under_loss(coordinator):
        remedies.insert(0, 'algorithm.on_loss = "running-sum"')
    elif setup.sequence.tau > 1:
        remedies.append('mixing.rule = "metropolis"')
    return (
        f"the run diverged after {count(coordinator.round, 'round')}. Try {', or '.join(remedies)}."
        " `agentsim analyze` shows the largest stable step."
    )


def diagnose(coordinator: Coordinator) -> None:
    """Warn of whatever kept a finished run from the optimum."""
    setup, messages = coordinator.setup, _messages(coordinator)
    lost = messages["dropped"] + messages["corrupted"]
    if messages["sent"] and not messages["delivered"]:
        if messages["late"] or lost < messages["sent"]:
            log.warn(
                "No message arrived in time: network.deadline "
                f"({setup.scenario.network.deadline}) is shorter than every delay. Lengthen it."
            )
        else:
            log.warn("Every message was lost (100% loss): each agent learned from its own data.")
        return
    if _naive_under_loss(coordinator):
        log.warn(
            f"{count(lost + messages['late'], 'message')} went missing under on_loss = "
            f'"{setup.scenario.algorithm.on_loss}", which breaks gradient tracking for good: see '
            'tracking_error. "running-sum" does not.'
        )
    for kind, _, until in setup.faults.windows:
        if kind == "partition" and (until is None or until > coordinator.round):
            log.warn("The partition had not healed when the run ended.")
    for k, status in coordinator.membership.down.items():
        if k in coordinator.members:
            log.warn(f"Agent {setup.graph.labels[k]} was still {status} when the run ended.")
    if coordinator.round >= 100 and coordinator.msd > 10 * coordinator.start_msd + 1:
        log.warn("The error ended well above its start. Lower algorithm.step.")


def describe(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """The summary in a few labelled lines, for the terminal and the report."""
    s, messages = summary, summary["messages"]
    fates = [f"{messages[k]:,} {k}" for k in ("sent", *MISHAPS, "refused") if messages[k]]
    network = f"{s['graph']}: {count(s['agents'], 'agent')}, {count(s['edges'], 'edge')}"
    clock = f"{units.show_seconds(s['virtual_seconds'])} virtual, " * (s["clock"] == "virtual")
    lines = [
        ("status", f"{s['status']} after {count(s['rounds'], 'round')}"),
        ("error", f"{s['msd_db']:.1f} dB mean square deviation from the optimum"),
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


def _naive_under_loss(coordinator: Coordinator) -> bool:
    messages = _messages(coordinator)
    return (
        coordinator.setup.scenario.algorithm.on_loss in ("self", "zero", "stale")
        and messages["dropped"] + messages["late"] + messages["corrupted"] > 0
        and set(coordinator.setup.exchanges) != {"model"}
    )
