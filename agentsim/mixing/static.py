"""One matrix, used in every round."""

import numpy as np
from scipy import sparse

from agentsim.graphs.graph import Graph
from agentsim.mixing.sequence import DIRECTED, UNIFORM, MixingSequence, from_edge_weights
from agentsim.support import limits
from agentsim.support.errors import RunError, missing_extra
from agentsim.support.types import Array


def metropolis_weights(graph: Graph) -> Array:
    """1 / (1 + max(d_k, d_l)) for each edge."""
    degrees = np.bincount(graph.edges.ravel(), minlength=graph.size)
    weights: Array = 1 / (1 + degrees[graph.edges].max(axis=1))
    return weights


def metropolis(graph: Graph) -> MixingSequence:
    matrix = from_edge_weights(graph.size, graph.edges, metropolis_weights(graph))
    return MixingSequence.of("metropolis", [matrix])


def directed(graph: Graph) -> MixingSequence:
    """Each agent gives the same weight to itself and to every agent that can send to it."""
    used = graph.hears + sparse.eye_array(graph.size)
    return MixingSequence.of(DIRECTED, [sparse.diags_array(1 / used.sum(axis=1)) @ used])


def uniform(graph: Graph) -> MixingSequence:
    """1 / (degree + 1). It is what `directed` gives on a graph whose links go both ways."""
    return MixingSequence.of(UNIFORM, directed(graph).sparse_matrices)


def none(graph: Graph) -> MixingSequence:
    """No cooperation."""
    return MixingSequence.of("none", [sparse.eye_array(graph.size)])


def fdla(graph: Graph) -> MixingSequence:
    """Fastest distributed linear averaging (Xiao and Boyd, 2004): the symmetric matrix on the
    graph with the least |A - 11'/K|, from a semidefinite program."""
    size, edges = graph.size, graph.edges
    limits.check(size, limits.FDLA_AGENTS, "agents for fdla", 'Use the rule "metropolis".')
    try:
        import cvxpy
    except ImportError:
        raise missing_extra("fdla", "fdla") from None
    if size == 1:
        return MixingSequence.of("fdla", [np.eye(1)])
    identity = sparse.eye_array(size, format="csc")
    incidence = identity[:, edges[:, 0]] - identity[:, edges[:, 1]]
    weights, bound = cvxpy.Variable(len(edges)), cvxpy.Variable()
    error = np.eye(size) - 1 / size - incidence @ cvxpy.diag(weights) @ incidence.T
    limit = bound * np.eye(size)
    problem = cvxpy.Problem(cvxpy.Minimize(bound), [error << limit, error >> -limit])
    # The interior-point method's time grows with K^6, so larger graphs go to a first-order one.
    options = {"solver": "CLARABEL"} if size <= 40 else {"solver": "SCS", "eps": 1e-6}
    problem.solve(**options)
    if weights.value is None:
        raise RunError(f'the fdla solver ended as {problem.status}. Use the rule "metropolis".')
    return MixingSequence.of("fdla", [from_edge_weights(size, edges, weights.value)])


def with_equal_weights(sequence: MixingSequence) -> MixingSequence:
    """The rule `directed`, on the links that each matrix uses."""
    used = (
        (abs(m) + sparse.eye_array(sequence.agents) != 0).astype(float)
        for m in sequence.sparse_matrices
    )
    return MixingSequence.of(DIRECTED, (sparse.diags_array(1 / m.sum(axis=1)) @ m for m in used))
