"""From a scenario's faults to their plan."""

from collections import Counter
from collections.abc import Sequence

from agentsim.faults.base import FaultContext
from agentsim.faults.plan import FaultPlan, Window
from agentsim.graphs.graph import Graph
from agentsim.network.injectors import InjectorSpec
from agentsim.scenario.settings import Scenario
from agentsim.support import log, plugins, units
from agentsim.support.errors import InputError, blame

_LEAST_UPDATE_TIME = 0.001
"""Assumed on the wall clock, where a gradient needs no `compute` time."""


def plan_faults(
    scenario: Scenario, graph: Graph, tau: int, exchanges: int, earlier: Sequence[InjectorSpec] = ()
) -> FaultPlan:
    """`earlier` are the injectors of a run under way, of which only the ends may have changed."""
    deadline = scenario.network.deadline
    slot = units.seconds(deadline) if deadline else None
    context = FaultContext(graph, tau, exchanges, slot, scenario.algorithm.policy.waits)
    if not scenario.network.sync:
        computing = sum(fault.gradient_seconds for fault in scenario.faults)
        context = context._replace(update_time=computing or _LEAST_UPDATE_TIME)
    plan = FaultPlan(earlier={injector.name: injector for injector in earlier})
    plan.loses_messages = not scenario.network.sync
    seen = Counter[str]()
    for position, fault in enumerate(scenario.faults):
        kind = plugins.short_name(fault.kind)
        with blame(f"faults[{position}]"):
            # Counted within its kind, so that a fault of another kind changes none of its draws.
            fault.add_to(plan, context, f"{kind}/{seen[kind]}")
        seen[kind] += 1
        if fault.rounds:
            _add_window(plan, Window(kind, *fault.window), announced=fault.announced)
        if (start := fault.window[0]) > scenario.rounds:
            log.note(f"faults[{position}] starts in round {start}, after the run has ended.")
    with blame("problem.dishonest"):
        plan.liars.update(map(graph.agent, scenario.problem.dishonest))
    if len(plan.liars) == graph.size:
        key = "problem.dishonest" if scenario.problem.dishonest else "faults"
        raise InputError(f"{key}: every agent lies, so no error can be measured. Name fewer.")
    if graph.links and not any(fault.uses_link_values for fault in scenario.faults):
        log.note(f'The link values of {graph.name} have no effect without the fault "graph".')
    return plan


def _add_window(plan: FaultPlan, window: Window, *, announced: bool) -> None:
    plan.windows.append(window)
    if announced:
        plan.notices.setdefault(window.start, []).append(f"Fault begins: {window.kind}.")
    if announced and window.until:
        plan.notices.setdefault(window.until, []).append(f"Fault ends: {window.kind}.")
