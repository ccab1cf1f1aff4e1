"""From a rule's name to a sequence for a graph."""

import math
from collections.abc import Callable

from agentsim.graphs.graph import Graph
from agentsim.mixing.exact import exact, exact_tau, hyper_cuboid, one_peer_exponential
from agentsim.mixing.sequence import DIRECTED, UNIFORM, MixingSequence
from agentsim.mixing.spectral import spectral
from agentsim.mixing.static import directed, fdla, metropolis, none, uniform
from agentsim.support import log

RULES: dict[str, Callable[[Graph], MixingSequence]] = {
    "exact": exact,
    "metropolis": metropolis,
    "spectral": spectral,
    "fdla": fdla,
    "one-peer-exponential": one_peer_exponential,
    "hyper-cuboid": hyper_cuboid,
    DIRECTED: directed,
    UNIFORM: uniform,
    "none": none,
}
"""The rules that need nothing but the graph."""

CONTACTS = "contacts"
ONE_WAY = (DIRECTED, UNIFORM, CONTACTS, "none")
"""The rules that can serve a directed graph."""
_SHORT = 8


def choose_rule(graph: Graph) -> tuple[str, str]:
    """The default rule for a graph, and the reason in words. The exact sequence is chosen if it is
    short. Over a long period the agents drift apart, the step must shrink, and Metropolis weights
    do better."""
    if graph.directed:
        return DIRECTED, "some links go one way"
    tau = exact_tau(graph)
    if tau is None:
        rule, reason = "metropolis", "no exact sequence is known for this graph"
    elif tau > max(_SHORT, math.log2(graph.size)):
        rule, reason = "metropolis", f"the exact sequence is long (tau {tau})"
    else:
        rule, reason = "exact", f"this graph has a short exact sequence (tau {tau})"
    return rule, reason


def warn_of_assumptions(sequence: MixingSequence) -> None:
    met = sequence.assumptions()
    if not met["spectral_radius_one"]:
        log.warn(
            f"The sequence breaks Assumption 3: a matrix has norm {sequence.largest_norm:.3g}, "
            "above one. Expect a small step.",
            unless_exact=True,
        )
    if not met["symmetric"]:
        log.note("The sequence is not symmetric, so Assumption 3 and Theorem 1 do not cover it.")
    if sequence.rule == "spectral" and sequence.epsilon > 1e-6:
        log.warn(f"Rounding spoils the spectral sequence: epsilon is {sequence.epsilon:.3g}.")
