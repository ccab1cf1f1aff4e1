"""What a scenario runs, in words."""

from agentsim.faults.base import Fault
from agentsim.reports.titles import method_title
from agentsim.scenario.setup import Setup
from agentsim.storage.scenario_files import table_of
from agentsim.support import plugins
from agentsim.support.errors import count, listing


def describe_setup(setup: Setup) -> dict[str, str]:
    scenario, graph = setup.scenario, setup.graph
    return {
        "graph": f"{graph.name}: {count(graph.size, 'agent')}, {count(len(graph.edges), 'edge')}",
        "mixing": f"{setup.sequence.rule}, tau {setup.sequence.tau}",
        "problem": setup.kind.describe(setup.problem),
        "method": method_title(plugins.short_name(scenario.algorithm.name)),
        "faults": " and ".join(map(_fault, scenario.faults)) or "none",
        "loss policy": scenario.algorithm.on_loss,
        "rounds": f"{scenario.rounds:,}",
    }


def _fault(fault: Fault) -> str:
    """Such as `drop (rate 0.1)`."""
    keys = {key: value for key, value in table_of(fault).items() if value is not False}
    kind = plugins.short_name(keys.pop("kind"))
    shown = listing(f"{key} {_value(value)}" for key, value in keys.items())
    return f"{kind} ({shown})" if shown else kind


def _value(value: object) -> str:
    text = plugins.short_name(value) if callable(value) else str(value)
    return text if len(text) <= 40 else f"\u2026{text[-39:]}"
