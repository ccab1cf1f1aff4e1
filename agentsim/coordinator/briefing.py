"""From a built scenario to what the agents are told."""

import numpy as np

from agentsim.agents.protocol import AgentData, RunConfig
from agentsim.coordinator.out_of_step import mending_of
from agentsim.coordinator.portable import portable_cost
from agentsim.network.loss_policies import policies_of
from agentsim.network.per_agent.links import LinkRules
from agentsim.problems import rows
from agentsim.scenario.setup import Setup
from agentsim.support import units
from agentsim.support.plugins import Part

RETRY_AFTER = "200ms"
"""Linux's least TCP retransmission timeout."""


def config(setup: Setup) -> RunConfig:
    scenario, problem, network = setup.scenario, setup.problem, setup.scenario.network
    retransmit = scenario.algorithm.policy.waits
    mending = mending_of(setup)
    return RunConfig(
        algorithm=Part(scenario.algorithm.name, scenario.algorithm.options),
        lends_algorithm=not setup.method.traits.remembers,
        cost=setup.kind.recipe(problem, scenario.trial),
        shares_cost=problem.costs[0] is problem.costs[-1],
        schedule=Part(
            scenario.algorithm.schedule, {"schedule_rounds": scenario.algorithm.schedule_rounds}
        ),
        agents=setup.graph.size,
        size=problem.size,
        step=setup.step,
        l2=problem.l2,
        regulariser=problem.regulariser.keys,
        batch=problem.batch,
        seed=scenario.seed,
        policies=[
            policies_of(each, scenario.algorithm.on_loss, mending.late_models)
            for each in setup.exchanges
        ],
        exchanges=setup.exchanges,
        longest=4 * max(problem.size, setup.method.traits.longest) + 1024,
        needs_agent=_needs_agent(setup),
        algorithm_is_own=setup.method.traits.is_own,
        wall_clock=network.clock == "wall",
        rules=LinkRules(
            trial=scenario.trial,
            deadline=None if retransmit else setup.deadline,
            tries=network.max_tries if retransmit else None,
            retry_after=units.seconds(network.retry_after or network.deadline or RETRY_AFTER),
            trace=network.trace,
            timeout=network.link_timeout,
        ),
        faults=setup.faults.injectors,
        slowness=setup.faults.slowness,
        every_phase=mending.every_phase,
        compressor=None if network.compress is None else Part(network.compress, network.options),
        liars=sorted(setup.faults.liars),
        tick=setup.tick,
    )


def _needs_agent(setup: Setup) -> bool:
    """A built-in method that asks `agent` only to project is faster without it."""
    traits = setup.method.traits
    return traits.is_own or bool(setup.problem.regulariser or traits.uses - {"grad", "project"})


def agent_data(setup: Setup, agents: range, *, portable: bool = False) -> dict[int, AgentData]:
    problem, found = setup.problem, {}
    for k in agents:
        own = setup.kind.recipe_of_agent(problem, k)
        if own and portable:
            own = portable_cost(own, arrays=True)
        start = problem.start[k] if problem.start[k].any() else None
        near = setup.graph.receivers[k]
        stays_away = portable and setup.scenario.problem.private
        features, targets = (
            (np.zeros((0, 0)), np.zeros(0)) if stays_away else setup.evaluator.shard(k)
        )
        matrix, centre = rows.parts(features)
        found[k] = AgentData(matrix, targets, problem.scales[k], start, near, own, centre)
    return found
