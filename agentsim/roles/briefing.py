"""From a built scenario to what the agents are told."""

from agentsim.inputs import plugins
from agentsim.network.links import LinkRules
from agentsim.problems.costs import Softmax
from agentsim.roles.protocol import Brief, Holding, Part
from agentsim.scenario.build import Setup
from agentsim.support import units
from agentsim.support.types import Own, Tables

RETRY_AFTER = "200ms"
"""Linux's least TCP retransmission timeout."""


def brief(setup: Setup) -> Brief:
    scenario, problem, network = setup.scenario, setup.problem, setup.scenario.network
    retransmit = scenario.algorithm.on_loss == "retransmit"
    kind = "softmax" if isinstance(problem.cost, Softmax) else scenario.problem.kind
    return Brief(
        algorithm=Part(scenario.algorithm.name, scenario.algorithm.options),
        cost=Part(kind, scenario.problem.options),
        size=problem.size,
        step=setup.step,
        l2=problem.l2,
        batch=problem.batch,
        seed=scenario.seed,
        on_loss=scenario.algorithm.on_loss,
        exchanges=setup.exchanges,
        wall_clock=network.clock == "wall",
        rules=LinkRules(
            trial=scenario.trial,
            deadline=None if retransmit else setup.deadline,
            tries=network.max_tries if retransmit else None,
            retry_after=units.seconds(network.retry_after or network.deadline or RETRY_AFTER),
            trace=network.trace,
        ),
        faults=setup.faults.injectors,
    )


def holdings(setup: Setup, agents: range) -> dict[int, Holding]:
    return {k: Holding(*setup.problem.data.shards[k], setup.problem.scales[k]) for k in agents}


def portable(brief: Brief) -> Brief:
    """The brief with the user's objects as import paths, since no code or pickle is ever sent."""

    def named(thing: Own, options: Tables) -> Part:
        if isinstance(thing, str):
            return Part(thing, options)
        reference, own = plugins.describe(thing)
        plugins.check_importable(reference)
        return Part(reference, own | options)

    faults = []
    for fault in brief.faults:
        injector, options = named(fault.injector, fault.options)
        faults.append(fault._replace(injector=injector, options=options))
    return brief._replace(algorithm=named(*brief.algorithm), cost=named(*brief.cost), faults=faults)
