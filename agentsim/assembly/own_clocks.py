"""Whether a scenario suits agents on their own clocks, and how long its rounds then are."""

import numpy as np

from agentsim.algorithms.inspection.traits import MethodTraits
from agentsim.faults.plan import FaultPlan
from agentsim.problems.evaluator import Evaluator
from agentsim.scenario.settings import NetworkSection, Scenario
from agentsim.support import log, plugins, units
from agentsim.support.errors import InputError
from agentsim.support.types import Array

_WALL_TICK = 0.1
"""The least that is chosen on the wall clock, where each round costs the peers a report."""
_MOST_UPDATES = 100_000
"""Of one agent in a round. A run can be stopped only between rounds."""
_ALIKE = 1.05
"""Agents whose speeds are within this factor count as equally fast."""


def check_keys(scenario: Scenario) -> None:
    """Refuse what has no meaning without common rounds."""
    network, mixing = scenario.network, scenario.mixing
    if network.sync:
        if network.tick:
            log.note("network.tick has no effect without network.sync = false.")
        return
    if network.deadline:
        raise _refusal("network.deadline", "nobody waits, so nothing is late", "Remove the key")
    if scenario.algorithm.policy.needs_rounds:
        reason = f'no message is due at any time, as "{scenario.algorithm.on_loss}" assumes'
        raise _refusal("algorithm.on_loss", reason, 'Use "running-sum"')
    for place, fault in enumerate(scenario.faults):
        if fault.needs_rounds:
            reason = f"there are no common rounds for the fault {fault.kind}"
            raise _refusal(f"faults[{place}]", reason, "Use compute with a jitter, or crash")
    if mixing.is_random:
        reason = f"the agents could not agree on each round's draw of {mixing.rule}"
        raise _refusal("mixing.rule", reason, 'Use "metropolis"')
    if mixing.is_timed and not isinstance(scenario.topology.graph, list):
        reason = "each agent would go through the trace of contacts at its own speed"
        raise _refusal("mixing.rule", reason, "Use a fixed graph, with the fault trace")


def check_problem(scenario: Scenario, evaluator: Evaluator, traits: MethodTraits) -> None:
    if scenario.network.sync:
        return
    if evaluator.moves:
        reason = "a cost that changes with the round would be another for each agent"
        raise _refusal("problem", reason, "Use one that stands still")
    if traits.uses_step and scenario.algorithm.step == "auto":
        raise InputError(
            "algorithm.step: on own clocks no step is known to be safe, as that depends on the "
            "speeds and delays. Give a number, such as a third of what `auto` picks with "
            "network.sync = true, or tune it in a sweep."
        )


def with_tick(
    scenario: Scenario, traits: MethodTraits, faults: FaultPlan, agents: int
) -> NetworkSection:
    """The section with `tick` decided. What will go wrong with the method is said here."""
    network = scenario.network
    if network.sync:
        return network
    is_wall = network.clock == "wall"
    times = _update_times(faults, agents, scenario.rounds) * max(1, traits.evaluations)
    if not (is_wall or times.all()):
        raise InputError(
            f"network.sync: the updates of agent {np.argwhere(times == 0)[0, 1]} would take no "
            "time. Give all agents a compute fault that lasts, as with faults.compute.time = 1s."
        )
    if network.tick is None:
        seconds = max(float(times[0].max()), _WALL_TICK * is_wall)
        network = network.model_copy(update={"tick": f"{seconds:.6g}s"})
        log.note(f"Tick: {units.show_seconds(seconds)}, chosen automatically.")
    assert network.tick
    if not is_wall and units.seconds(network.tick) > _MOST_UPDATES * max(times.min(), 1e-9):
        raise InputError(
            f"network.tick: an agent would make over {_MOST_UPDATES:,} updates in one round. "
            "Shorten it, and raise rounds."
        )
    if not is_wall and times.min() < 1e-6:
        raise InputError("faults: on own clocks, a compute time must be a microsecond or more.")
    are_alike = not is_wall and bool((times.max(axis=1) <= _ALIKE * times.min(axis=1)).all())
    _warn_of_method(scenario, traits, are_alike=are_alike)
    return network


def _update_times(faults: FaultPlan, agents: int, rounds: int) -> Array:
    """The mean seconds of each agent's gradient: a row for round 1, and for each later change."""
    changes = {round for each in faults.slowness for round in (each.start, each.until or 1)}
    firsts = sorted({1} | {round for round in changes if round <= rounds})
    times = np.zeros((len(firsts), agents))
    for row, round in zip(times, firsts, strict=True):
        for each in faults.slowness:
            if each.is_on(round):
                row[slice(None) if each.agents is None else each.agents] += each.seconds
    return times


def _warn_of_method(scenario: Scenario, traits: MethodTraits, *, are_alike: bool) -> None:
    name, declared = plugins.short_name(scenario.algorithm.name), traits.declared
    if declared.needs_every_message:
        warning = f"{name} needs common rounds, and on own clocks it will miss the optimum."
    elif are_alike or not traits.takes_gradients:
        return
    elif not (traits.tracks or declared.needs_every_link):
        will = "will" if declared.biased else "may"
        warning = f"{name} has no tracker, so it {will} go to an optimum weighted by speed."
    elif scenario.algorithm.schedule != "constant":
        log.warn(
            "Each agent follows algorithm.schedule by its own count, so slow agents keep larger "
            'steps, and their costs count for more. Use algorithm.schedule = "constant".',
            unless_exact=True,
        )
        return
    else:
        return
    log.warn(
        f"{warning} Tracking methods, such as aug-dgm, and admm stay exact.", unless_exact=True
    )


def _refusal(key: str, reason: str, remedy: str) -> InputError:
    return InputError(f"{key}: with network.sync = false, {reason}. {remedy}.")
