"""Mixing sequences from files and arrays."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from agentsim.inputs import arrays as array_files
from agentsim.inputs.arrays import Arrays, numeric
from agentsim.inputs.delimited import Rows, split_rows
from agentsim.inputs.files import Content, read_content, suffix
from agentsim.inputs.matrix_tables import Gap, Square, is_stochastic, squares
from agentsim.inputs.parquet import from_parquet
from agentsim.inputs.workbooks import read_sheet
from agentsim.mixing.rounding import unrounded
from agentsim.mixing.sequence import FORMAT, Learning, MixingSequence
from agentsim.support import limits, log
from agentsim.support.errors import InputError, blame, listing
from agentsim.support.names import fold, words
from agentsim.support.types import Array, Sparse
from agentsim.support.version import check_format


def load_sequence(file: str | os.PathLike[str]) -> MixingSequence:
    """Read a stored sequence. Whether it fits a graph is checked when a scenario uses it.

    - `file`: one that `save` wrote, or any file of weight matrices.

    >>> agentsim.design("ring:4").save("ring.npz")
    >>> agentsim.load_sequence("ring.npz").matrices.shape
    (2, 4, 4)
    """
    return given_sequence(os.fspath(file))


def given_sequence(given: object, labels: Sequence[str] = ()) -> MixingSequence:
    """The sequence in a file, an array or a list of matrices. A table that names its rows by the
    agents' `labels` is put in the order of those labels."""
    if isinstance(given, MixingSequence):
        return given
    if isinstance(given, str):
        with blame(given):
            return unrounded(_read(read_content(Path(given)), labels))
    if sparse.issparse(given):
        return unrounded(_from_matrices([given]))
    if isinstance(given, list) and given and all(map(sparse.issparse, given)):
        return unrounded(_from_matrices(given))
    try:
        matrices = np.asarray(given)
    except ValueError:
        raise InputError("the matrices differ in shape; each must be K x K.") from None
    return unrounded(_from_stack(numeric({"matrices": matrices}, "matrices")))


def _read(content: Content, labels: Sequence[str]) -> MixingSequence:
    name = content.path.name
    if content.kind == "workbook":
        return _from_table(read_sheet(content), name, labels)
    if content.kind == "parquet":
        return _from_table(from_parquet(content.data).to_rows(), name, labels)
    if content.kind == "text" and suffix(content.path) not in (".npy", ".npz"):
        if array_files.is_matrix_market(text := content.text()):
            return _from_matrices([array_files.matrix_market(text)])
        return _from_table(split_rows(text), name, labels)
    arrays = array_files.arrays_of(content)
    check_format(arrays["format"].tolist() if "format" in arrays else 1, FORMAT, content.path)
    rule = str(arrays.get("rule", "file"))
    if "indices" in arrays:
        return _as_stored(MixingSequence.of(rule, _from_entries(arrays)), arrays)
    if "matrices" in arrays:
        stack = _from_stack(numeric(arrays, "matrices"), rule, matlab=content.kind == "matlab")
        return _as_stored(stack, arrays)
    chosen = _weights_among(arrays)
    if len(arrays) > 1:
        log.note(f"{name}: the weights are {listing(map(repr, chosen))}, of {len(arrays)} arrays.")
    if len(chosen) == 1 and not sparse.issparse(arrays[chosen[0]]):
        return _from_stack(numeric(arrays, chosen[0]), matlab=content.kind == "matlab")
    return _from_matrices([arrays[each] for each in chosen])


def _as_stored(sequence: MixingSequence, arrays: Arrays) -> MixingSequence:
    """With what agentsim's own files say beside the matrices."""
    if "format" in arrays and np.shape(arrays.get("damping", [])) == ():
        sequence = replace(sequence, damping=float(numeric(arrays, "damping").item()))
    is_own = "format" in arrays and np.shape(arrays.get("learning", ())) == (len(Learning._fields),)
    if not (is_own and np.isfinite(figures := numeric(arrays, "learning")).all()):
        return sequence
    exchanges, messages, size, seconds = figures.tolist()
    return replace(sequence, learning=Learning(int(exchanges), int(messages), int(size), seconds))


def _weights_among(arrays: Arrays) -> list[str]:
    """The names of the arrays that hold the weights: one array, or several numbered ones, such as
    W1, W2 and W3."""
    found = [
        n for n, a in arrays.items() if a.ndim > 1 and a.dtype.kind in "biuf" and min(a.shape) > 1
    ]
    if len(found) > 1:
        found = [name for name in found if arrays[name].ndim > 2 or is_stochastic(arrays[name])]
    found = found or list(arrays)
    parts = [words(name) for name in found]
    if len(found) == 1:
        return found
    if found and all(
        each and each[-1].isdecimal() and each[:-1] == parts[0][:-1] for each in parts
    ):
        return sorted(found, key=lambda name: int(words(name)[-1]))
    raise InputError(
        f"it holds the arrays {listing(map(repr, arrays))}. Name the weights 'matrices'."
    )


def _from_table(rows: Rows, name: str, labels: Sequence[str]) -> MixingSequence:
    width = len(rows.cells[0])
    if width > 1 and len(rows.cells) > width and not len(rows.cells) % width:
        starts = range(0, len(rows.cells), width)
        blocks = [Rows(rows.cells[k : k + width], rows.lines[k : k + width], "") for k in starts]
        stack = [_square(block) for block in blocks]
        log.note(f"{name}: read as {len(stack)} matrices of {width} x {width}, one below another.")
        return _from_matrices([square.values for square in stack])
    square = _square(rows)
    values = square.values
    size = len(values)
    manner = list(square.manner)
    own = [fold(label) for label in square.labels or ()]
    wanted = [fold(label) for label in labels]
    if own != wanted and sorted(own) == sorted(wanted):
        order = [own.index(label) for label in wanted]
        values = values[np.ix_(order, order)]
        manner.append("put in the order of the graph's labels")
    log.note(f"{name}: read as a {size} x {size} matrix of weights ({', '.join(manner)}).")
    return _from_matrices([values])


def _square(rows: Rows) -> Square:
    found = list(squares(rows))
    fitting = [each for each in found if isinstance(each, Square)]
    if fitting:
        return max(fitting, key=lambda square: is_stochastic(square.values))
    gap = next((each for each in found if isinstance(each, Gap)), Gap("it is not square"))
    remedy = "" if gap.telling else ". Write K rows of K weights."
    raise InputError(gap.reason + remedy)


def _from_stack(matrices: Array, rule: str = "file", *, matlab: bool = False) -> MixingSequence:
    stack = matrices[None] if matrices.ndim == 2 else matrices
    if stack.ndim == 3 and stack.shape[0] == stack.shape[1] and stack.size:
        # MATLAB counts the matrices along the last axis. A cube is told by its sums.
        last = np.moveaxis(stack, 2, 0)
        if stack.shape[1] != stack.shape[2] or (matlab and all(map(is_stochastic, last))):
            stack = last
    if stack.ndim != 3 or stack.shape[1] != stack.shape[2] or not stack.size:
        raise InputError(f"the matrices have shape {matrices.shape}; it must be tau x K x K.")
    return _from_matrices(list(stack), rule)


def _from_matrices(matrices: list[Array | Sparse], rule: str = "file") -> MixingSequence:
    limits.check(len(matrices), limits.TAU, "matrices")
    size = matrices[0].shape[0]
    limits.check(size, limits.AGENTS, "agents")
    if any(matrix.shape != (size, size) or matrix.dtype.kind not in "biuf" for matrix in matrices):
        raise InputError("the matrices must be real, and each K x K.")
    sequence = MixingSequence.of(rule, matrices)
    if not all(np.isfinite(matrix.data).all() for matrix in sequence.sparse_matrices):
        raise InputError("the weights must be finite numbers. Write 0 where there is no edge.")
    return sequence


def _from_entries(arrays: Arrays) -> list[Sparse]:
    shape = numeric(arrays, "shape")
    indices = numeric(arrays, "indices")
    weights = numeric(arrays, "weights")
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
