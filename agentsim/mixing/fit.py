"""Whether a sequence that the user gives can run on a graph."""

from scipy import sparse

from agentsim.graphs.graph import Graph
from agentsim.mixing.sequence import TOLERANCE, MixingSequence
from agentsim.support.errors import InputError


def check_fits(sequence: MixingSequence, graph: Graph, stochastic: str | None = None) -> None:
    """Raise an `InputError` if the sequence cannot run on the graph. The messages count matrices,
    rows and columns from 0, as NumPy does. `stochastic` is that key of `[mixing]`."""
    if sequence.agents != graph.size:
        raise InputError(
            f"the matrices have shape {(sequence.tau, sequence.agents, sequence.agents)}, but "
            f"{graph.name} has {graph.size} agents. Design a sequence for this graph."
        )
    allowed = graph.hears + sparse.eye_array(graph.size)
    for number, matrix in enumerate(sequence.sparse_matrices):
        stray = (matrix - matrix.multiply(allowed)).tocoo()
        if stray.count_nonzero():
            worst = abs(stray.data).argmax()
            raise InputError(
                f"matrix {number} has the weight {stray.data[worst]:g} at [{stray.row[worst]}, "
                f"{stray.col[worst]}], but the graph has no edge between those agents. Set it to "
                "0, or check that the agents are in the same order."
            )
    for axis, line in ((1, "row"), (0, "column")):
        if stochastic not in (None, f"{line}s"):
            continue
        matrices = sequence.sparse_matrices if line == "row" else sequence.tracker_matrices
        for number, matrix in enumerate(matrices):
            sums = matrix.sum(axis=axis)
            worst = abs(sums - 1).argmax()
            if abs(sums[worst] - 1) > TOLERANCE:
                raise InputError(
                    f"{line} {worst} of matrix {number} sums to {sums[worst]:.12g}, not to one. "
                    + _remedy(sequence, line, stochastic)
                )
    if not sequence.connects:
        raise InputError(
            "the sequence never connects the agents: however often it is repeated, they do not "
            "come to agree. Give weight to edges that join all agents, and some to the diagonal."
        )


def _remedy(sequence: MixingSequence, line: str, stochastic: str | None) -> str:
    other = "rows" if line == "column" else "columns"
    if not (sequence.keeps_agreement if other == "rows" else sequence.keeps_sums):
        which = f"The {stochastic}" if stochastic else "Rows and columns"
        return f"{which} must all sum to one; give weights three decimals or more."
    if stochastic:
        return f"The {other} do. Entry [k, l] is what k takes from l: is the matrix transposed?"
    return f'If only the {other} are meant to, set mixing.stochastic = "{other}".'
