"""Randomized gossip: a new matrix in every round."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from agentsim.graphs.graph import Graph
from agentsim.mixing.sequence import MixingSequence, from_edge_weights
from agentsim.support import streams
from agentsim.support.types import Array, Sparse

NAMES = ("random-matching", "random-subgraph")
_SAMPLE = 32

Draw = Callable[[int], Sparse]
"""A function from a round's number to its mixing matrix."""


def drawer(rule: str, graph: Graph, chance: float, *seeds: int | str, damping: float = 1.0) -> Draw:
    own = streams_of([seeds])

    def draw(round: int) -> Sparse:
        weights = damping * edge_weights(rule, graph, chance, own, round)[:, 0]
        return from_edge_weights(graph.size, graph.edges[weights > 0], weights[weights > 0])

    return draw


def streams_of(trials: Iterable[tuple[int | str, ...]]) -> Array:
    """The key of each trial's random stream for gossip, from that trial's seeds."""
    return np.array([streams.key(*seeds, "gossip") for seeds in trials], dtype=np.uint64)


def edge_weights(rule: str, graph: Graph, chance: float, trials: Array, round: int) -> Array:
    """The weights of one round, as an array of edges x trials. The edges that are drawn get
    Metropolis weights, which on a matching are 1/2, and the others get 0."""
    counters = np.arange(len(graph.edges), dtype=np.uint64) + np.uint64(round << 24)
    numbers = streams.uniform(trials, counters[:, None]).ravel()
    # The trials' graphs are taken as the parts of one.
    ends = (graph.edges.T[:, :, None] * len(trials) + np.arange(len(trials))).reshape(2, -1)
    agents = graph.size * len(trials)
    drawn = _matching(ends, numbers, agents) if rule == "random-matching" else numbers < chance
    degrees = np.bincount(ends[:, drawn].ravel(), minlength=agents)
    return np.asarray(drawn / (1 + degrees[ends].max(axis=0))).reshape(-1, len(trials))


def sample(rule: str, graph: Graph, chance: float, seed: int) -> MixingSequence:
    """The matrices of some typical rounds: enough to use every edge, but at most a thousand."""
    draw = drawer(rule, graph, chance, seed, "sample")
    matrices = []
    total = 0 * graph.adjacency
    for round in range(1, 1001):
        matrices.append(draw(round))
        total += matrices[-1]
        if round >= _SAMPLE and total.nnz == graph.adjacency.nnz + graph.size:
            break
    return MixingSequence.of(rule, matrices)


def mean(typical: MixingSequence) -> MixingSequence:
    """The mean of the sampled matrices, as a sequence of length one. A run stores this, and reports
    its tau and epsilon."""
    one = MixingSequence.of(typical.rule, [sum(typical.sparse_matrices) / typical.tau])
    return replace(one, damping=typical.damping)


def _matching(ends: Array, turns: Array, agents: int) -> Array:
    """Which edges are in a greedy matching. In the order of `turns`, an edge is taken if both of
    its ends are free. All edges that come first at both of their ends are taken at once."""
    taken = np.zeros(len(turns), bool)
    busy = np.zeros(agents, bool)
    left = np.arange(len(turns))
    while len(left):
        low, high = ends[:, left]
        turn = turns[left]
        first = np.ones(agents)
        np.minimum.at(first, low, turn)
        np.minimum.at(first, high, turn)
        now = (first[low] == turn) & (first[high] == turn)
        taken[left[now]] = busy[low[now]] = busy[high[now]] = True
        left = left[~(busy[low] | busy[high])]
    return taken
