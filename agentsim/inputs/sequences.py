"""Sequences from files and arrays, checked against the graph they are to run on."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from agentsim.graphs.graph import Graph
from agentsim.inputs.files import check_format, numeric, read_arrays
from agentsim.mixing.sequence import FORMAT, TOLERANCE, MixingSequence
from agentsim.support import limits
from agentsim.support.errors import InputError, blame
from agentsim.support.types import Array


def load_sequence(file: str | os.PathLike[str]) -> MixingSequence:
    """From an `.npz` file. Whether it fits a graph is checked when a scenario uses it."""
    path = Path(file)
    arrays = read_arrays(path)
    check_format(arrays["format"].tolist() if "format" in arrays else 1, FORMAT, path)
    rule = str(arrays.get("rule", "file"))
    with blame(path):
        if "indices" in arrays:
            return MixingSequence.of(rule, _from_entries(arrays))
        return from_array(numeric(arrays, "" if "" in arrays else "matrices"), rule)


def from_array(matrices: Array, rule: str = "file") -> MixingSequence:
    stack = matrices[None] if matrices.ndim == 2 else matrices
    if stack.ndim != 3 or stack.shape[1] != stack.shape[2] or not stack.size:
        raise InputError(f"the matrices have shape {matrices.shape}; it must be tau x K x K.")
    limits.check(len(stack), limits.TAU, "matrices")
    return MixingSequence.of(rule, stack)


def check_fits(sequence: MixingSequence, graph: Graph) -> None:
    """Matrices, rows and columns are counted from 0 in the messages, as NumPy does."""
    if sequence.agents != graph.size:
        raise InputError(
            f"the matrices have shape {(sequence.tau, sequence.agents, sequence.agents)}, but "
            f"{graph.name} has {graph.size} agents. Design a sequence for this graph."
        )
    allowed = graph.adjacency + sparse.eye_array(graph.size)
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
        for number, matrix in enumerate(sequence.sparse_matrices):
            sums = matrix.sum(axis=axis)
            worst = abs(sums - 1).argmax()
            if abs(sums[worst] - 1) > TOLERANCE:
                raise InputError(
                    f"{line} {worst} of matrix {number} sums to {sums[worst]:.12g}, not to one. "
                    "Rows and columns must all sum to one; store the weights in double precision."
                )
    if not sequence.connects:
        raise InputError(
            "the sequence never connects the agents: however often it is repeated, they do not "
            "come to agree. Give weight to edges that join all agents, and some to the diagonal."
        )


def _from_entries(arrays: dict[str, Array]) -> list[Any]:
    shape, indices, weights = (numeric(arrays, n) for n in ("shape", "indices", "weights"))
    try:
        tau, size, _ = map(int, shape)
        limits.check(tau, limits.TAU, "matrices")
        limits.check(size, limits.AGENTS, "agents")
        number, row, column = indices.astype(np.int64).T
        stack = sparse.csr_array((weights, (number * size + row, column)), shape=(tau * size, size))
        return [stack[j * size : (j + 1) * size] for j in range(max(1, tau))]
    except InputError:
        raise
    except (ValueError, TypeError):
        raise InputError("'indices' and 'weights' do not fit the shape. Save it again.") from None
