"""Methods that do not run on the scenario's network: the centralized one, and those for trees."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, shortest_path

from agentsim.algorithms.interface import Traits
from agentsim.graphs.graph import Graph, edge_array
from agentsim.mixing.sequence import MixingSequence
from agentsim.mixing.static import metropolis
from agentsim.scenario.settings import MixingSection, NetworkSection, Scenario
from agentsim.support import limits, log
from agentsim.support.errors import InputError, listing
from agentsim.support.types import Tables

_ROOTS_TRIED = 64


class OwnNetwork(NamedTuple):
    scenario: Scenario
    """Without the keys that do not apply."""
    graph: Graph
    sequence: MixingSequence


def own_network(scenario: Scenario, graph: Graph, traits: Traits) -> OwnNetwork | None:
    if not traits.has_own_network:
        return None
    if traits.centralized:
        return _centralized(scenario, graph)
    if graph.contacts is not None:
        raise InputError("algorithm.name: this method needs one fixed tree, and the graph changes.")
    if len(graph.edges) >= graph.size:
        graph = _spanning_tree(graph)
        edges = listing(f"{graph.labels[a]}-{graph.labels[b]}" for a, b in graph.edges)
        log.note(f"The method runs on a spanning tree, with the edges {edges}.")
    if scenario.mixing.model_fields_set and scenario.mixing != MixingSection(rule="metropolis"):
        log.note(
            "The method uses every link of its tree in every round, so [mixing] has no effect."
        )
    return OwnNetwork(
        scenario.model_copy(update={"mixing": MixingSection()}), graph, metropolis(graph)
    )


def _centralized(scenario: Scenario, graph: Graph) -> OwnNetwork:
    """On a complete graph, Metropolis weights give the mean in one exchange."""
    remedy = 'Use one agent with all the data, as topology.graph = "complete:1".'
    limits.check(
        graph.size * (graph.size - 1) // 2, limits.EDGES, "pairs of agents to average", remedy
    )
    computing = [fault for fault in scenario.faults if fault.gradient_seconds]
    has_more = len(computing) < len(scenario.faults) or scenario.problem.dishonest
    if has_more or scenario.network.model_fields_set:
        log.note(
            "The centralized baseline has no network, so [network] and all faults but compute "
            "have no effect."
        )
    edges = edge_array(itertools.combinations(range(graph.size), 2))
    complete = Graph("no network", graph.labels, edges)
    keys: Tables = {"faults": computing, "network": NetworkSection()}
    keys["mixing"] = _for_rereading(scenario)
    keys["problem"] = scenario.problem.model_copy(update={"dishonest": []})
    return OwnNetwork(scenario.model_copy(update=keys), complete, metropolis(complete))


def _for_rereading(scenario: Scenario) -> MixingSection:
    """A graph that changes cannot be read without its rule."""
    return scenario.mixing if scenario.mixing.is_timed else MixingSection()


def _spanning_tree(graph: Graph) -> Graph:
    """Breadth first from the most central agent, which keeps it shallow."""
    tried = np.unique(np.linspace(0, graph.size - 1, _ROOTS_TRIED).astype(int))
    farthest = shortest_path(graph.adjacency, unweighted=True, indices=tried).max(axis=1)
    order, parents = breadth_first_order(graph.adjacency, tried[farthest.argmin()])
    edges = edge_array((child, parents[child]) for child in order[1:])
    kept = set(map(tuple, edges.tolist()))
    links = {link: values for link, values in graph.links.items() if (min(link), max(link)) in kept}
    return replace(graph, name=f"a spanning tree of {graph.name}", edges=edges, links=links)
