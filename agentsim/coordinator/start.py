"""Where the agents are before the first round."""

import numpy as np

from agentsim.agents.agent import Agent
from agentsim.agents.host import Host
from agentsim.coordinator import briefing
from agentsim.coordinator.membership_tracker import MembershipTracker
from agentsim.coordinator.watcher import errors_of
from agentsim.scenario.setup import Setup
from agentsim.support import plugins
from agentsim.support.copies import copy_of
from agentsim.support.plugins import Part
from agentsim.support.types import Array


def start_models(setup: Setup) -> Array:
    """A user's `start` may move the models that it is given. In a private run, that is not seen."""
    if setup.scenario.problem.private or not plugins.is_own(setup.scenario.algorithm.name):
        return setup.problem.start
    return np.array([agent.state.model for agent in started_agents(setup).values()])


def started_agents(setup: Setup) -> dict[int, Agent]:
    """Agents that are only to be looked at. They share nothing with those of a run."""
    config = briefing.config(setup)
    config = config._replace(algorithm=Part(copy_of(setup.algorithm), {}))
    host = Host(config, briefing.agent_data(setup, range(setup.graph.size)), {})
    change = MembershipTracker(setup.graph, setup.sequence, [], setup.draw).update(1, ())
    assert change
    host.obey(1, change.assignments())
    return host.agents


def start_error(setup: Setup) -> float:
    setup.problem.move_to(0)
    models = start_models(setup)[setup.honest]
    return errors_of(models, setup.evaluator, setup.optimum, setup.honest).error
