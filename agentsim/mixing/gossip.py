"""Randomized gossip: a new matrix in every round."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from agentsim.graphs.graph import Graph
from agentsim.mixing.sequence import MixingSequence, from_edge_weights
from agentsim.mixing.static import metropolis_weights
from agentsim.support import streams
from agentsim.support.types import Array, Sparse

NAMES = ("random-matching", "random-subgraph")
_SAMPLE = 32

Draw = Callable[[int], Sparse]
"""From a round to its matrix."""


def drawer(rule: str, graph: Graph, chance: float, *seeds: int | str) -> Draw:
    """Metropolis weights on the edges drawn, which on a matching are halves."""

    def draw(round: int) -> Sparse:
        random = streams.generator(*seeds, "gossip", round)
        if rule == "random-matching":
            edges = _matching(random.permutation(graph.edges))
        else:
            edges = graph.edges[random.random(len(graph.edges)) < chance]
        weights = metropolis_weights(replace(graph, edges=edges))
        return from_edge_weights(graph.size, edges, weights)

    return draw


def sample(rule: str, graph: Graph, chance: float, seed: int) -> MixingSequence:
    """Typical rounds, in which every edge is used if that takes no more than a thousand."""
    draw, matrices, total = drawer(rule, graph, chance, seed, "sample"), [], 0 * graph.adjacency
    for round in range(1, 1001):
        matrices.append(draw(round))
        total += matrices[-1]
        if round >= _SAMPLE and total.nnz == graph.adjacency.nnz + graph.size:
            break
    return MixingSequence.of(rule, matrices)


def mean(typical: MixingSequence) -> MixingSequence:
    """What is stored, and what tau and epsilon are given of."""
    return MixingSequence.of(typical.rule, [sum(typical.sparse_matrices) / typical.tau])


def _matching(edges: Array) -> Array:
    """Each edge in turn is taken if both of its ends are free."""
    taken, busy = [], set[int]()
    for number, ends in enumerate(edges.tolist()):
        if busy.isdisjoint(ends):
            busy.update(ends)
            taken.append(number)
    return np.asarray(edges[taken])
