"""What a run amounts to."""

from agentsim.inputs import plugins
from agentsim.roles.coordinator import Coordinator
from agentsim.roles.metrics import decibels
from agentsim.runs.ending import Ending
from agentsim.storage.result import FORMAT
from agentsim.storage.summary import FaultWindow, Summary
from agentsim.support.log import Event
from agentsim.support.version import VERSION


def summarise(
    coordinator: Coordinator, ending: Ending, engine: str, seconds: float, events: list[Event]
) -> Summary:
    setup, members = coordinator.setup, coordinator.members
    scenario, data = setup.scenario, setup.problem.data
    warnings = [event["event"] for event in events if event["level"] == "warning"]
    return {
        "format": FORMAT,
        "agentsim": VERSION,
        "status": ending.status,
        "message": ending.message,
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
        "metrics_every": scenario.metrics_every,
        "measured_round": coordinator.measured.round,
        "msd_db": float(decibels(coordinator.msd)),
        "start_msd_db": float(decibels(coordinator.start_msd)),
        "test": setup.problem.test(coordinator.vectors[members, 0].mean(axis=0)),
        "virtual_seconds": coordinator.ledger.now.time,
        "wall_seconds": seconds,
        "messages": coordinator.messages,
        "bytes_sent": int(coordinator.ledger.now.counts.bytes),
        "fault_windows": [
            FaultWindow(kind=w.kind, start=w.start, until=w.until) for w in setup.faults.windows
        ],
        "features": data.feature_names,
        "classes": data.classes,
        "warnings": list(dict.fromkeys(warnings)),
    }
