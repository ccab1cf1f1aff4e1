"""Graphs from adjacency matrices: every entry that is not zero is an edge."""

import io
from collections.abc import Hashable
from pathlib import Path

import numpy as np
from scipy import sparse

from agentsim.inputs.files import read_arrays, read_bytes
from agentsim.inputs.graphs.assemble import Attributes, Parsed
from agentsim.support import limits
from agentsim.support.errors import InputError, listing
from agentsim.support.types import Sparse

_USUAL_NAMES = ("adjacency", "adj", "a", "w")


def from_matrix(matrix: Sparse, labels: list[str] | None = None) -> Parsed:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "biuf":
        raise InputError(f"an adjacency matrix is square and real; this has shape {matrix.shape}.")
    limits.check(matrix.shape[0], limits.AGENTS, "agents")
    filled = matrix.nnz if sparse.issparse(matrix) else np.count_nonzero(matrix)
    limits.check(max(0, filled - matrix.shape[0]) // 2, limits.EDGES, "edges")
    if not np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all():
        raise InputError("the matrix has entries that are not finite. Write 0 for no edge.")
    entries = sparse.csr_array(matrix != 0)
    rows, columns = sparse.triu(entries + entries.T).nonzero()
    nodes: dict[Hashable, Attributes] = {
        k: {"label": labels[k]} if labels else {} for k in range(matrix.shape[0])
    }
    return nodes, [(a, b, {}) for a, b in zip(rows.tolist(), columns.tolist(), strict=True)]


def from_numpy(path: Path) -> Parsed:
    arrays = read_arrays(path)
    return from_matrix(arrays[_choose({name: a.shape for name, a in arrays.items()})])


def from_matlab(path: Path) -> Parsed:
    from scipy.io import loadmat, whosmat

    data = read_bytes(path)
    try:
        listed = whosmat(io.BytesIO(data))
        if [name for name, _, _ in listed] == ["Problem"]:  # the SuiteSparse collection's form
            return from_matrix(loadmat(io.BytesIO(data))["Problem"]["A"][0, 0])
        shapes = {name: shape for name, shape, _ in listed}
        name = _choose(shapes)
        if (name, shapes[name], "sparse") not in listed:
            limits.check(shapes[name][0] ** 2, 10**8, "matrix entries", "Save it as sparse.")
        return from_matrix(loadmat(io.BytesIO(data), variable_names=[name])[name])
    except InputError:
        raise
    except Exception:  # SciPy raises errors of many kinds on a damaged file
        raise InputError("not a readable MATLAB file. Save it with save(..., '-v7').") from None


def from_matrix_market(text: str) -> Parsed:
    from scipy.io import mminfo, mmread

    data = (text.strip() + "\n").encode()
    try:
        rows, columns, entries, *_ = mminfo(io.BytesIO(data))
        limits.check(max(rows, columns), limits.AGENTS, "agents")
        limits.check(entries, limits.TABLE_CELLS, "matrix entries")
        return from_matrix(mmread(io.BytesIO(data), spmatrix=False))
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise InputError(f"not valid Matrix Market: {error}") from None


def _choose(shapes: dict[str, tuple[int, ...]]) -> str:
    square = [name for name, s in shapes.items() if len(s) == 2 and s[0] == s[1] > 1]
    for candidates in (list(shapes), square, [n for n in square if n.lower() in _USUAL_NAMES]):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(f"it holds the arrays {listing(shapes)}. Name the matrix 'adjacency'.")
