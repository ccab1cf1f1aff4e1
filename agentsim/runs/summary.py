"""What a run amounts to."""

from agentsim.coordinator.coordinator import Coordinator
from agentsim.coordinator.metrics import decibels
from agentsim.diagnosis.diagnosis import standing_warnings
from agentsim.diagnosis.ending import Ending
from agentsim.storage.run_data import FORMAT
from agentsim.storage.summary import FaultWindow, Summary
from agentsim.support import plugins
from agentsim.support.log import Event
from agentsim.support.version import VERSION


def summarise(
    coordinator: Coordinator, ending: Ending, engine: str, seconds: float, events: list[Event]
) -> Summary:
    setup, members = coordinator.setup, coordinator.members
    scenario, data = setup.scenario, setup.problem.data

    evaluator = setup.evaluator
    problem, counts = setup.problem, coordinator.ledger.now.counts
    level, start = (float(decibels(e)) for e in (coordinator.msd, coordinator.start_msd))
    outages, compress = coordinator.outages, scenario.network.compress
    if compress is not None and plugins.is_own(compress):
        compress = plugins.short_name(compress)
    summary: Summary = {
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
        "learning": learning._asdict() if (learning := setup.sequence.learning) else None,
        "problem": setup.kind.describe(problem),
        "algorithm": plugins.short_name(scenario.algorithm.name),
        "step": setup.step,
        "uses_step": setup.uses_step,
        "on_loss": scenario.algorithm.on_loss,
        "compress": compress,
        "engine": engine,
        "clock": scenario.network.clock,
        "rounds": coordinator.round,
        "metrics_every": scenario.metrics_every,
        "measured_round": coordinator.measured_totals.round,
        "msd_db": level if evaluator.known else None,
        "start_msd_db": start if evaluator.known else None,
        "stopped": coordinator.watcher.stopped,
        "last": dict(coordinator.more),
        "test": setup.evaluator.test(coordinator.mean_model),
        "virtual_seconds": coordinator.ledger.now.time,
        "wall_seconds": seconds,
        "messages": coordinator.messages,
        "bytes_sent": int(coordinator.ledger.now.counts.bytes),
        "fault_windows": [
            FaultWindow(kind=w.kind, start=w.start, until=w.until) for w in setup.faults.windows
        ],
        "liars": sorted(setup.faults.liars),
        "links_given_up": outages.spells,
        "sat_out": [outages.sat_out[k] for k in range(setup.graph.size)] if outages.sat_out else [],
        "features": data.feature_names,
        "classes": data.classes,
        "warnings": standing_warnings(events, ending.judgement),
        "verdict": ending.verdict,
    }
    if setup.tick and (updates := coordinator.updates):
        summary["tick"], summary["updates"] = setup.tick, updates.counts
        summary["mean_age"], summary["oldest_age"] = updates.mean_ages, updates.oldest_ages
    if sites := evaluator.by_site(coordinator.mean_model):
        summary["sites"] = sites
    if setup.score:
        summary["score"] = setup.score
    if not evaluator.known:
        summary["stationarity_db"], summary["start_stationarity_db"] = level, start
    if counts.gradient_rows >= 0:
        summary["gradient_evaluations"] = float(counts.gradient_rows / problem.rows)
        summary["local_solves"] = float(counts.solves / setup.graph.size)
    return summary
