"""What the batch engine cannot run."""

import numpy as np

from agentsim.algorithms.local_play import BoundAlgorithm
from agentsim.engines.batch.gradient import goes_node_by_node, is_as_alone
from agentsim.engines.batch.methods import array_form
from agentsim.scenario.setup import Setup
from agentsim.support import plugins
from agentsim.support.errors import InputError


def obstacle(setup: Setup) -> str | None:
    network = setup.scenario.network
    if network.clock == "wall":
        return "the wall clock"
    if not network.sync:
        return "agents on their own clocks"
    if setup.scenario.problem.private:
        return "private sites"
    if network.trace:
        return "a trace of messages"
    for fault in setup.faults.injectors:
        if fault.effects.sees_honest:
            return "an attack that sees the honest vectors"
        if not fault.effects.on_arrays:
            return f"your injector {plugins.short_name(fault.source)!r}"
    return _in_costs(setup) or _in_algorithm(setup)


def require(setup: Setup) -> None:
    if reason := obstacle(setup):
        raise InputError(f"the batch engine cannot run {reason}. Use --engine asyncio.")


def _in_costs(setup: Setup) -> str | None:
    problem = setup.problem
    if problem.cost.remembers and (setup.faults.absences or setup.faults.slowness):
        return "agents that sit rounds out, with a cost that keeps a state such as a spectral norm"
    if problem.cost.moves and "prox" in setup.method.traits.uses:
        return "local solves of a cost that changes with the round"
    if goes_node_by_node(problem):
        return None
    if not all(cost.on_blocks for cost in problem.costs):
        return "a cost of your own that does not declare `on_blocks`"
    if not setup.kind.same_costs_in_all_trials:
        return "costs that a function makes anew for each trial"
    if not (problem.cost.pools or is_as_alone(setup)):
        return "a cost that declares `on_blocks`, but whose gradient differs on a block"
    return None


def _in_algorithm(setup: Setup) -> str | None:
    if array_form(setup.algorithm):
        return None
    if not setup.method.on_blocks:
        return "an algorithm that does not work on blocks of agents and trials"
    if (setup.faults.absences or setup.faults.slowness) and not _is_all_in_rows(setup):
        return (
            "agents that sit rounds out, with an algorithm that keeps something for all agents "
            "together, such as a count on itself or in its state"
        )
    return None


def _is_all_in_rows(setup: Setup) -> bool:
    """Whether each agent's part of the state can be kept while the others go on."""
    state = BoundAlgorithm(setup.algorithm).start(
        np.zeros((2, 3, setup.problem.size)), np.ones_like, 0.1
    )
    return not setup.method.traits.attributes and all(np.shape(f)[:2] == (2, 3) for f in state)
